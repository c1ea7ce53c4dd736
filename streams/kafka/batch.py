"""What an agent is given."""

import asyncio
import re
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Ints
from streams.messages.dead_letters import Record

# (topic, partition number)
Partition = tuple[str, int]


class Log(NamedTuple):
    """A random name for a partition's log, and the offset at which it was given.

    It is kept in the metadata of the committed offset. So it changes when the topic is made anew or
    someone resets the offsets, and then offsets from before mean nothing.
    """

    name: str
    first_offset: int
    # How many commits the agent is known to have made in Redis, if it keeps that with `Batch.keep_commits`.
    commits: int = 0

    @classmethod
    def new(cls, first_offset: int) -> "Log":
        return cls(secrets.token_hex(4), first_offset)

    @classmethod
    def from_metadata(cls, metadata: str) -> "Log | None":
        found = re.fullmatch(r"([0-9a-f]+)@([0-9]+)(\+[0-9]+)?", metadata)
        return found and cls(found[1], int(found[2]), int(found[3] or 0))

    @property
    def metadata(self) -> str:
        return f"{self.name}@{self.first_offset}" + (f"+{self.commits}" if self.commits else "")


class Span(NamedTuple):
    """The offsets of one partition that a batch deals with: from `first`, up to but not including `stop`.

    Those that are neither a record's nor expired hold nothing to apply: a transaction's marker, an aborted
    record, or one that compaction removed.
    """

    first: int
    stop: int
    records: list[Record]
    # Kafka had deleted these when they were asked for.
    expired: list[range]


@dataclass(slots=True)
class Batch:
    """Records in their order of arrival. When there are none, an empty batch comes as the agent's timer."""

    records: list[Record] = field(default_factory=list)
    # The partitions that this worker owns, and the offset in each up to which all is acknowledged.
    logs: dict[Partition, Log] = field(default_factory=dict)
    starts: dict[Partition, int] = field(default_factory=dict)
    # Of the partitions that move on, with or without records, and of each once when it is assigned.
    spans: dict[Partition, Span] = field(default_factory=dict)
    # Of each record: its partition's place in `logs`. With the next, it spares a pass over the records.
    places: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    newest_timestamp: int = 0
    # Messages that wait behind this batch, in each owned partition. None is unknown. Markers and aborted
    # records count only until they are fetched, and what an open transaction holds back does not count.
    backlog: dict[Partition, int | None] = field(default_factory=dict)
    partition_counts: dict[str, int] = field(default_factory=dict)
    # An agent that keeps records to finish later sets the first such offset of each partition, and no offset
    # past it is committed. Of the topics that it names as `full`, no more is fetched.
    held: dict[Partition, int] = field(default_factory=dict)
    full: set[str] = field(default_factory=set)
    # An agent sets this if it has more to do, so that the next batch does not wait for records.
    hurry: bool = False
    # An agent sets this, in place of applying the batch, to go back to these offsets.
    read_again: dict[Partition, int] = field(default_factory=dict)
    # Commits owned partitions' `Log.commits` at once, and says whether Kafka has them.
    keep_commits: Callable[[dict[Partition, int]], Awaitable[bool]] | None = None
    acknowledged: asyncio.Event = field(default_factory=asyncio.Event)

    def owned(self, topic: str, count: int) -> list[int]:
        """This worker's part of `count` things, when they are shared out as a topic's partitions are."""
        partitions = self.partition_counts.get(topic)
        return [each for each in range(count) if partitions and (topic, each % partitions) in self.logs]
