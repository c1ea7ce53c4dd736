"""Merges fetched partitions into the order in which their records reached Kafka.

Without it, one partition of a backlog could run weeks ahead of another that holds the same meters.
"""

from collections.abc import Collection, Hashable, Mapping
from operator import attrgetter

import numpy as np

from forecasting.arrays import Ints
from streams.messages.dead_letters import Record

MOST_RECORDS = 30_000
MOST_BYTES = 2_500_000
NO_LIMIT = int(np.iinfo(np.int64).max)


class ArrivalOrder:
    def __init__(self) -> None:
        self._held: dict[Hashable, tuple[list[Record], Ints]] = {}
        self._ready: list[Record] = []

    @property
    def has_ready(self) -> bool:
        return bool(self._ready)

    @property
    def newest_held(self) -> int | None:
        return max((int(times[-1]) for _, times in self._held.values()), default=None)

    def held(self, partition: Hashable) -> int:
        return len(self._held[partition][0]) if partition in self._held else 0

    def add(self, fetched: Mapping[Hashable, list[Record]]) -> None:
        for partition, records in fetched.items():
            times = np.fromiter(map(attrgetter("timestamp"), records), np.int64, len(records))
            if partition in self._held:
                earlier, earlier_times = self._held[partition]
                records, times = earlier + records, np.concatenate([earlier_times, times])
            # Producers' clocks differ, and a partition's own order must hold whatever they say.
            self._held[partition] = records, np.maximum.accumulate(times)

    def release(self, unfinished: Collection[Hashable], until: int = NO_LIMIT) -> None:
        """Make ready what arrived before anything that the `unfinished` partitions have yet to bring."""
        if not self._held or any(partition not in self._held for partition in unfinished):
            return
        horizon = min([until, *(self._held[partition][1][-1] for partition in unfinished)])
        records: list[Record] = []
        arrivals = []
        for partition, (own, times) in list(self._held.items()):
            count = int(np.searchsorted(times, horizon, side="right"))
            records += own[:count]
            arrivals.append(times[:count])
            self._held[partition] = own[count:], times[count:]
            if count == len(own):
                del self._held[partition]
        order = np.argsort(np.concatenate(arrivals), kind="stable")
        self._ready += map(records.__getitem__, order.tolist())

    def upcoming(self) -> list[Record]:
        """The next batch: at least one record if any is ready, and within the limits otherwise."""
        sizes = np.cumsum([len(record.value or b"") for record in self._ready[:MOST_RECORDS]])
        return self._ready[: max(1, int(np.searchsorted(sizes, MOST_BYTES)))]

    def take(self, count: int) -> list[Record]:
        batch = self._ready[:count]
        del self._ready[:count]
        return batch
