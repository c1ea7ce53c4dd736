"""The last record of each input partition that a shard has applied.

Applying a reading twice changes nothing, but applying it again after its correction would. These marks,
written with the meters, keep a redelivered batch or a worker that was frozen from doing that. They are
trusted only for the log that they name, and for records no newer than those that they were made from:
in any doubt a record is applied.
"""

from collections.abc import Sequence
from functools import cached_property

import msgspec

from streams.kafka.batch import Batch, Partition
from streams.messages.dead_letters import Record
from streams.store.commit import Command, Commit
from streams.store.keys import Shard
from streams.store.meters import readable
from streams.store.records import Codec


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
        self._fields = [f"{topic}:{number}" for topic, number in batch.last_offsets]
        self._newest_timestamp = max((record.timestamp for record in batch.records), default=0)
        # Most shards hold the same marks as one another.
        self._advanced: dict[tuple[bytes | None, ...], tuple[dict[Partition, Mark], list[str | bytes]]] = {}

    def load(self, shard: Shard) -> Command:
        return ("HMGET", shard.applied, *self._fields)

    def advance(self, commit: Commit, shard: Shard, stored: Sequence[bytes | None]) -> dict[Partition, Mark]:
        """Move the shard's marks past the batch, and return those that cover a part of it already."""
        key = tuple(stored)
        if key not in self._advanced:
            self._advanced[key] = self._compare(stored)
        overlapping, writes = self._advanced[key]
        commit.expect(shard.applied, self._fields, stored)
        commit.write_many("HSET", shard.applied, writes)
        return overlapping

    def _compare(self, stored: Sequence[bytes | None]) -> tuple[dict[Partition, Mark], list[str | bytes]]:
        overlapping = {}
        writes: list[str | bytes] = []
        for (partition, last), field, old in zip(
            self._batch.last_offsets.items(), self._fields, stored, strict=True
        ):
            new, mark = Mark(self._batch.logs[partition], last, self._newest_timestamp), readable(MARK, old)
            if mark and mark.log == new.log:
                if mark.offset >= self._first_offsets[partition]:
                    overlapping[partition] = mark
                new = Mark(new.log, max(last, mark.offset), max(new.newest_timestamp, mark.newest_timestamp))
            writes += (field, MARK.encode(new))
        return overlapping, writes

    @cached_property
    def _first_offsets(self) -> dict[Partition, int]:
        return {(record.topic, record.partition): record.offset for record in reversed(self._batch.records)}
