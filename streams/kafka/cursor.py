"""How far one partition has been fetched and handed on. Its offsets may have gaps."""

from dataclasses import dataclass, field

from streams.kafka.batch import Log, Span
from streams.messages.dead_letters import Record


@dataclass(slots=True)
class Cursor:
    log: Log
    # All before `handed` has gone into a batch, and all before `fetched` has come from Kafka.
    handed: int
    fetched: int
    # What lies between the two.
    pending: list[Record] = field(default_factory=list)
    expired: list[range] = field(default_factory=list)
    announced: bool = False

    def expire(self, first_kept: int) -> None:
        self.expired.append(range(self.fetched, first_kept))
        self.fetched = first_kept

    def hand_on(self, count: int) -> Span | None:
        """So many records, and the gap after them. None if that is no news.

        The span goes up to the next record that waits. So a committed offset that is behind any other
        means that there is work to do, which is what the workers that wait for this one go by.
        """
        records = self.pending[:count]
        del self.pending[:count]
        stop = self.pending[0].offset if self.pending else self.fetched
        if stop == self.handed and self.announced:
            return None
        span = Span(self.handed, stop, records, [each for each in self.expired if each.start < stop])
        del self.expired[: len(span.expired)]
        self.handed, self.announced = stop, True
        return span
