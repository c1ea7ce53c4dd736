"""Sorts a batch's readings by shard and meter."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from forecasting.arrays import Ints
from forecasting.meter.reading import Reading
from forecasting.meter.reading_table import Column, ReadingTable
from streams.messages.dead_letters import Record
from streams.store.keys import shards_of


class ShardReadings(Mapping[str, list[Reading]]):
    """By meter id, in the order in which they were sent. They become objects only when they are asked for."""

    def __init__(self, meter_ids: list[str], table: ReadingTable, bounds: Ints) -> None:
        """Meter n has the rows from `bounds[n]` up to `bounds[n + 1]`."""
        self.meter_ids, self.table, self.bounds = meter_ids, table, bounds

    def __iter__(self) -> Iterator[str]:
        return iter(self.meter_ids)

    def __len__(self) -> int:
        return len(self.meter_ids)

    def __getitem__(self, meter_id: str) -> list[Reading]:
        return self.table.readings(*self._spans[meter_id])

    @cached_property
    def _spans(self) -> dict[str, tuple[int, int]]:
        return dict(zip(self.meter_ids, pairwise(self.bounds.tolist()), strict=True))


def by_shard(
    meter_ids: list[str], table: ReadingTable, shard_count: int, record_of: Callable[[int], Record]
) -> dict[int, ShardReadings]:
    """`meter_ids` has one for each row."""
    if not meter_ids:
        return {}
    # A meter is known by its first row.
    first_rows: dict[str, int] = {}
    meters = np.fromiter(map(first_rows.setdefault, meter_ids, count()), np.int64, len(meter_ids))
    shards = shards_of(meter_ids, shard_count)
    order = np.argsort(shards * len(meters) + meters, kind="stable")
    table, meters = table.take(order), meters[order]
    is_first = np.diff(meters, prepend=-1) != 0
    bounds = np.append(np.flatnonzero(is_first), len(meters))

    goes_back = np.flatnonzero(~is_first[1:] & (np.diff(table.rows[:, Column.TIMESTAMP]) < 0))
    for meter in set(np.searchsorted(bounds, goes_back, side="right").tolist()):
        own = table.rows[bounds[meter - 1] : bounds[meter]]
        own[:] = _as_sent(own.tolist(), record_of)

    firsts = meters[is_first]
    names = list(map(meter_ids.__getitem__, firsts.tolist()))
    cuts = np.searchsorted(shards[firsts], np.arange(shard_count + 1)).tolist()
    return {
        number: ShardReadings(
            names[first:stop], table[bounds[first] : bounds[stop]], bounds[first : stop + 1] - bounds[first]
        )
        for number, (first, stop) in enumerate(pairwise(cuts))
        if first < stop
    }


def _as_sent(rows: list[list[float]], record_of: Callable[[int], Record]) -> list[list[float]]:
    """One meter's rows, merged over partitions. Each partition's own order holds.

    Kafka stamps whole milliseconds, and a producer can spread weeks of a meter over the partitions in one.
    Within it the readings' own time decides, or else days would be skipped and the window left behind.
    """
    by_partition: dict[tuple[str, int], list[list[float]]] = defaultdict(list)
    for row in rows:
        record = record_of(int(row[Column.ORIGIN]))
        by_partition[record.topic, record.partition].append(row)

    def sent_at(row: list[float]) -> tuple[int, float]:
        return record_of(int(row[Column.ORIGIN])).timestamp, row[Column.TIMESTAMP]

    return list(heapq.merge(*by_partition.values(), key=sent_at))
