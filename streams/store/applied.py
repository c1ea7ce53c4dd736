"""The last offset of each input partition that a shard has dealt with, written with the shard's meters.

Applying a reading twice changes nothing, but applying it again after its correction would. The marks keep
a redelivered batch, or a worker that was frozen, from doing that. They count only for the log that they
name, and for records no newer than those that they were made from: in any doubt a record is applied.

Every batch moves the marks of every shard, over gaps in the offsets too. So a mark that is behind what Kafka
has had acknowledged shows that Redis has lost writes, and from where to read again.
"""

from collections.abc import Collection, Iterable, Sequence

import msgspec

from streams.kafka.batch import Batch, Log, Partition
from streams.messages.dead_letters import Record
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.keys import Shard
from streams.store.meters import readable
from streams.store.records import Codec


class WritesLost(Exception):
    """A shard lacks records that come before the batch."""


class Mark(msgspec.Struct, frozen=True, array_like=True):
    log: str
    offset: int
    newest_timestamp: int

    def covers(self, record: Record) -> bool:
        return record.offset <= self.offset and record.timestamp <= self.newest_timestamp


MARK = Codec(Mark)


class Marks:
    """The marks of one batch."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._fields = fields_of(batch.spans)
        # By shard number, as they were loaded last.
        self.stored: dict[int, tuple[bytes | None, ...]] = {}
        # Most shards hold the same marks as one another.
        self._advanced: dict[tuple[bytes | None, ...], tuple[dict[Partition, Mark], list[str | bytes]]] = {}

    async def load(self, store: Store, numbers: Collection[int]) -> None:
        """Of these shards. Raises WritesLost if one lacks what comes before the batch."""
        replies = await store.run(("HMGET", store.shards[each].applied, *self._fields) for each in numbers)
        self.stored = dict(zip(numbers, map(tuple, replies), strict=True))
        self._advanced = {each: self._compare(each) for each in set(self.stored.values())}

    def advance(self, commit: Commit, shard: Shard) -> dict[Partition, Mark]:
        """Move the shard's marks past the batch, and return those that cover a part of it already."""
        overlapping, writes = self._advanced[stored := self.stored[shard.number]]
        commit.expect(shard.applied, self._fields, stored)
        commit.write_many("HSET", shard.applied, writes)
        return overlapping

    def cover_any(self, number: int) -> bool:
        return bool(self._advanced[self.stored[number]][0])

    def _compare(self, stored: Sequence[bytes | None]) -> tuple[dict[Partition, Mark], list[str | bytes]]:
        batch, overlapping = self._batch, {}
        writes: list[str | bytes] = []
        for (partition, span), field, old in zip(batch.spans.items(), self._fields, stored, strict=True):
            mark = _mark(batch, partition, old)
            if mark.offset + 1 < batch.starts[partition]:
                raise WritesLost
            if mark.offset >= batch.starts[partition]:
                overlapping[partition] = mark
            newest_timestamp = max(batch.newest_timestamp, mark.newest_timestamp)
            new = Mark(mark.log, max(span.stop - 1, mark.offset), newest_timestamp)
            writes += (field, MARK.encode(new))
        return overlapping, writes


async def lost_from(store: Store, batch: Batch) -> dict[Partition, int]:
    """The owned partitions that must be read again, each with the offset of the first record that is lost."""
    fields = fields_of(batch.logs)
    replies = await store.run(("HMGET", shard.applied, *fields) for shard in store.shards)
    firsts = {
        partition: min(_mark(batch, partition, stored).offset for stored in set(of_shards)) + 1
        for partition, of_shards in zip(batch.logs, zip(*replies, strict=True), strict=True)
    }
    return {partition: first for partition, first in firsts.items() if first < batch.starts[partition]}


def next_offset(mark: Mark | None, log: Log) -> int:
    """The first that a shard with this mark lacks of this log."""
    return mark.offset + 1 if mark and mark.log == log.name else log.first_offset


def _mark(batch: Batch, partition: Partition, stored: bytes | None) -> Mark:
    log, mark = batch.logs[partition], readable(MARK, stored)
    return mark if mark and mark.log == log.name else Mark(log.name, log.first_offset - 1, 0)


def fields_of(partitions: Iterable[Partition]) -> list[str]:
    return [f"{topic}:{number}" for topic, number in partitions]
