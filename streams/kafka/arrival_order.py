"""Merges fetched partitions into the order in which their records reached Kafka.

Without it, one partition of a backlog could run weeks ahead of another that holds the same meters.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Ints
from streams.messages.dead_letters import Record

MOST_RECORDS = 30_000
MOST_BYTES = 2_500_000
NO_LIMIT = int(np.iinfo(np.int64).max)

# What is kept of each record in an array, as a pass over so many objects mostly waits for memory.
_ARRIVAL, _TIMESTAMP, _BYTES, _PLACE = _FACTS = range(4)
_NONE = np.zeros((0, len(_FACTS)), np.int64)


class Arrived(NamedTuple):
    records: list[Record]
    # Of each: its partition's place, and its timestamp.
    places: Ints
    timestamps: Ints


class ArrivalOrder:
    def __init__(self, partitions: Iterable[Hashable]) -> None:
        self.places = {partition: place for place, partition in enumerate(partitions)}
        self._held: dict[Hashable, tuple[list[Record], Ints]] = {}
        self._ready: list[Record] = []
        self._ready_facts = _NONE

    @property
    def has_ready(self) -> bool:
        return bool(self._ready)

    @property
    def newest_held(self) -> int | None:
        return max((int(facts[-1, _ARRIVAL]) for _, facts in self._held.values()), default=None)

    @property
    def held_in_all(self) -> int:
        return sum(len(own) for own, _ in self._held.values())

    def held(self, partition: Hashable) -> int:
        return len(self._held[partition][0]) if partition in self._held else 0

    def add(self, fetched: Mapping[Hashable, list[Record]]) -> None:
        for partition, records in fetched.items():
            new = np.full((len(records), len(_FACTS)), self.places[partition], np.int64)
            new[:, _TIMESTAMP] = [each.timestamp for each in records]
            new[:, _BYTES] = [len(each.value or b"") for each in records]
            new[:, _ARRIVAL] = new[:, _TIMESTAMP]
            own, facts = self._held.get(partition) or ([], _NONE)
            own += records
            facts = np.concatenate([facts, new])
            # Producers' clocks differ, and a partition's own order must hold whatever they say.
            facts[:, _ARRIVAL] = np.maximum.accumulate(facts[:, _ARRIVAL])
            self._held[partition] = own, facts

    def release(self, unfinished: Collection[Hashable], until: int = NO_LIMIT) -> None:
        """Make ready what arrived before anything that the `unfinished` partitions have yet to bring."""
        if not self._held or any(partition not in self._held for partition in unfinished):
            return
        horizon = min([until, *(self._held[partition][1][-1, _ARRIVAL] for partition in unfinished)])
        records: list[Record] = []
        released = []
        for partition, (own, facts) in list(self._held.items()):
            count = int(np.searchsorted(facts[:, _ARRIVAL], horizon, side="right"))
            records += own[:count]
            released.append(facts[:count])
            del own[:count]
            self._held[partition] = own, facts[count:]
            if not own:
                del self._held[partition]
        facts = np.concatenate(released)
        order = np.argsort(facts[:, _ARRIVAL], kind="stable")
        self._ready += map(records.__getitem__, order.tolist())
        self._ready_facts = np.concatenate([self._ready_facts, facts.take(order, axis=0)])

    def upcoming(self) -> list[Record]:
        """The next batch: at least one record if any is ready, and within the limits otherwise."""
        sizes = np.cumsum(self._ready_facts[:MOST_RECORDS, _BYTES])
        return self._ready[: max(1, int(np.searchsorted(sizes, MOST_BYTES)))]

    def take(self, count: int) -> Arrived:
        records, facts = self._ready[:count], self._ready_facts[:count]
        del self._ready[:count]
        self._ready_facts = self._ready_facts[count:]
        return Arrived(records, facts[:, _PLACE], facts[:, _TIMESTAMP])

    def describe(self, records: list[Record]) -> Arrived:
        """For records that were never added."""
        places = [self.places[each.topic, each.partition] for each in records]
        timestamps = [each.timestamp for each in records]
        return Arrived(records, np.array(places, np.int64), np.array(timestamps, np.int64))
