"""Reads and sums the deltas that wait in the shards."""

import asyncio
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from forecasting.groups.changes import Changes
from streams import metrics
from streams.store.connection import Entry, Store
from streams.store.group_deltas import Position, order_of, still_holds
from streams.store.meters import DELTAS
from streams.store.records import Corrupt

log = logging.getLogger(__name__)

# A batch stops reading at a time or a size, which bound its memory, its commits and its delay. A large
# fleet's may be larger, or it would end before it had all of a half-hour.
LARGEST_SIZE, _SIZE_A_PLACEMENT = 100_000, 2
_BYTES_A_READ = 16 << 20
# Stepping this many placements' groups takes seconds, for which the rest of a burst would have to wait. So
# reading goes on for as long as each pause brings some thousands of readings more.
_MANY_PLACEMENTS, _BURST_SECONDS = 5000, 30.0
_PAUSE_SECONDS, _BURST_BYTES = 0.4, 100_000


@dataclass(slots=True)
class Read:
    start: Position
    reached: Position
    summed: Changes = field(default_factory=Changes)
    # Whether deltas are left.
    more: bool = False
    # The wall times at which those were written that cannot be read.
    damaged_at: list[int] = field(default_factory=list)


class _Lost(Exception):
    """Some of what has been read is gone from Redis."""


class DeltaReader:
    def __init__(self, store: Store) -> None:
        self._store, self._entries_a_read = store, 4

    async def read(self, start: Position, stop: Position | None, seconds: float) -> Read:
        """From after `start`, through `stop` at most."""
        try:
            return await self._read(start, stop, seconds)
        except _Lost:
            return Read(start, start, more=True)

    async def _read(self, start: Position, stop: Position | None, seconds: float) -> Read:
        read, started = Read(start, start), time.monotonic()
        await self._read_on(read, stop, started + seconds)
        while not stop and read.summed.placements > _MANY_PLACEMENTS:
            await asyncio.sleep(_PAUSE_SECONDS * (not read.more))
            size = await self._read_on(read, None, started + _BURST_SECONDS)
            if read.more or size < _BURST_BYTES:
                break
        read.more |= stop is not None
        return read

    async def _read_on(self, read: Read, stop: Position | None, until: float) -> int:
        """Return the number of bytes."""
        summed, shards, reached, total = read.summed, self._store.shards, list(read.reached), 0
        while shards:
            if time.monotonic() > until or summed.size > LARGEST_SIZE + _SIZE_A_PLACEMENT * summed.placements:
                break
            count, after = self._entries_a_read, [reached[shard.number] for shard in shards]
            lots = await self._store.entries((shard.deltas for shard in shards), count, after)
            if stop:
                lasts = (order_of(stop[shard.number]) for shard in shards)
                lots = [
                    [each for each in own if order_of(each.id) <= last]
                    for own, last in zip(lots, lasts, strict=True)
                ]
            if not (sizes := [len(entry.value) for entries in lots for entry in entries]):
                shards = []
                break
            if not await still_holds(self._store, read.start, tuple(reached)):
                raise _Lost
            total += sum(sizes)
            await asyncio.to_thread(_add_all, read, chain.from_iterable(lots))
            for shard, entries in zip(shards, lots, strict=True):
                if entries:
                    reached[shard.number] = entries[-1].id
            shards = [shard for shard, entries in zip(shards, lots, strict=True) if len(entries) == count]
            self._entries_a_read = max(2, min(_BYTES_A_READ // (len(lots) * max(sizes)), 4 * count, 256))
        read.reached, read.more = tuple(reached), bool(shards)
        return total


def _add_all(read: Read, entries: Iterable[Entry]) -> None:
    for entry in entries:
        try:
            read.summed.add(DELTAS.decode(entry.value))
        except Corrupt as error:
            read.damaged_at.append(order_of(entry.id)[0] // 1000)
            metrics.METER_FAULTS.labels("corrupt_record").inc()
            log.error("some deltas are corrupt, and group totals lack what they held: %s", error)
