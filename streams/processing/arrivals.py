"""What a batch of the ingest agent's records holds, by shard and meter."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.meter.reading import Reading
from forecasting.steps.registration import Registration
from streams import metrics
from streams.kafka.batch import Partition
from streams.messages.dead_letters import Record, dead_letter
from streams.messages.outputs import Outgoing
from streams.messages.strict_json import MOST_ELEMENTS, Rejected, check_limits, elements_of, is_array
from streams.messages.weather import Row
from streams.processing.shard_readings import ShardReadings
from streams.store.accounts import Outcome
from streams.store.applied import Mark
from streams.store.keys import shard_of


@dataclass(frozen=True, slots=True)
class Registering:
    registration: Registration
    origin: int


@dataclass(frozen=True, slots=True)
class WeatherRow:
    row: Row
    origin: int


@dataclass(frozen=True, slots=True)
class Calling:
    dispatch_id: str
    # None takes the meter out of it.
    dispatch: Dispatch | None
    origin: int


@dataclass(frozen=True, slots=True)
class Ordering:
    order: Order | None
    origin: int


Arrival = TypeVar("Arrival", Reading, Registering, WeatherRow, Calling, Ordering)
T = TypeVar("T")


@dataclass(slots=True)
class Arrivals:
    """An `origin` is a record's position in the batch times MOST_ELEMENTS, plus the element's in it."""

    records: list[Record]
    shard_count: int
    # By shard number, then meter id.
    readings: dict[int, ShardReadings] = field(default_factory=dict)
    registrations: dict[int, dict[str, list[Registering]]] = field(default_factory=dict)
    # By shard number, then station.
    weather: dict[int, dict[str, list[WeatherRow]]] = field(default_factory=dict)
    # By shard number, then meter id; and by shard number, then dispatch id.
    calls: dict[int, dict[str, list[Calling]]] = field(default_factory=dict)
    orders: dict[int, dict[str, list[Ordering]]] = field(default_factory=dict)
    # The time of each record's last reading, or 0.
    times: Floats = field(default_factory=lambda: np.zeros(0))
    dead_letters: list[Outgoing] = field(default_factory=list)
    # By shard number, then origin: what decoding has settled. With no meter id, it counts in the first shard.
    outcomes: dict[int, dict[int, Outcome]] = field(default_factory=dict)
    # By partition, then offset: the elements of each record that has more than one.
    array_sizes: dict[Partition, dict[int, int]] = field(default_factory=dict)
    _elements: dict[int, list[bytes]] = field(default_factory=dict)

    def shard_of(self, name: str) -> int:
        return shard_of(name, self.shard_count)

    def record_of(self, origin: int) -> Record:
        return self.records[origin // MOST_ELEMENTS]

    def origins(self, shard: int) -> Ints:
        """Those of its readings."""
        return self.readings[shard].table.origins if shard in self.readings else np.zeros(0, np.int64)

    def meters_of_every_shard(self) -> dict[int, Collection[str]]:
        """Shards with none are there too, as every batch moves the marks of every shard."""
        meters = self.readings or self.registrations or self.calls
        return {number: meters.get(number, ()) for number in range(self.shard_count)}

    def unapplied(
        self, by_meter: Mapping[str, list[Arrival]], applied: dict[Partition, Mark]
    ) -> Mapping[str, list[Arrival]]:
        """Without what these marks cover."""
        if not applied:
            return by_meter
        return {
            meter: [each for each in own if not self._is_covered(each.origin or 0, applied)]
            for meter, own in by_meter.items()
        }

    def covered(self, shard: int, applied: dict[Partition, Mark]) -> list[int]:
        """The origins of what `unapplied` leaves out of a shard's arrivals."""
        origins = [each.origin for own in self.registrations.get(shard, {}).values() for each in own]
        origins += self.origins(shard).tolist()
        return [origin for origin in origins if self._is_covered(origin, applied)]

    def _is_covered(self, origin: int, applied: dict[Partition, Mark]) -> bool:
        record = self.record_of(origin)
        mark = applied.get((record.topic, record.partition))
        return bool(mark and mark.covers(record))

    def dead_letter(self, origin: int, reason: str, message: str, whole: bool = False) -> Outgoing:
        position, element = divmod(origin, MOST_ELEMENTS)
        record = self.records[position]
        payload = record.value or b""
        metrics.DEAD_LETTERS.labels(reason).inc()
        metrics.READINGS.labels("dead_letter").inc()
        if whole or not is_array(payload):
            return dead_letter(record, reason, message, None, payload)
        if position not in self._elements:
            self._elements[position] = elements_of(payload)
        return dead_letter(record, reason, message, element, self._elements[position][element])

    def reject(self, origin: int, rejected: Rejected, whole: bool = False, meter_id: str = "") -> None:
        self.dead_letters.append(self.dead_letter(origin, rejected.reason, rejected.message, whole))
        self.settle(origin, Outcome.DEAD_LETTER, meter_id)

    def settle(self, origin: int, outcome: Outcome, meter_id: str = "") -> None:
        """In its meter's shard, so that it counts once even if another try decodes it otherwise."""
        self.outcomes.setdefault(self.shard_of(meter_id), {})[origin] = outcome

    def split(self, first: int) -> Iterator[tuple[int, bytes]]:
        """The elements of the record at this origin, each with its own."""
        return self.decoded(first, lambda record: elements_of(check_limits(record.value)))

    def decoded(
        self, first: int, decode: Callable[[Record], Sequence[T | Rejected]]
    ) -> Iterator[tuple[int, T]]:
        """What `decode` makes of them. Those that it rejects become dead letters, as may the whole record."""
        try:
            elements = decode(self.record_of(first))
        except Rejected as rejected:
            self.reject(first, rejected, whole=True)
            return
        if len(elements) != 1:
            self._note_array(first, len(elements))
        for origin, element in enumerate(elements, first):
            if isinstance(element, Rejected):
                self.reject(origin, element)
            else:
                yield origin, element

    def _note_array(self, origin: int, size: int) -> None:
        record = self.record_of(origin)
        if size:
            self.array_sizes.setdefault((record.topic, record.partition), {})[record.offset] = size
        else:
            self.settle(origin, Outcome.EMPTY)
