"""What an agent is given."""

import asyncio
from dataclasses import dataclass, field

from streams.messages.dead_letters import Record

# (topic, partition number)
Partition = tuple[str, int]


@dataclass(slots=True)
class Batch:
    """Records in their order of arrival. When there are none, an empty batch comes as the agent's timer."""

    records: list[Record] = field(default_factory=list)
    # The partitions that this worker owns, each with a random name for its log. The name is kept in the
    # metadata of the committed offset, so it changes when the topic is made anew or the offsets are reset.
    logs: dict[Partition, str] = field(default_factory=dict)
    # The last offset of each partition in `records`.
    last_offsets: dict[Partition, int] = field(default_factory=dict)
    # Messages that wait behind this batch, in each owned partition. None is unknown.
    backlog: dict[Partition, int | None] = field(default_factory=dict)
    partition_counts: dict[str, int] = field(default_factory=dict)
    # An agent sets this if it has more to do, so that the next batch does not wait for records.
    hurry: bool = False
    acknowledged: asyncio.Event = field(default_factory=asyncio.Event)

    def owned(self, topic: str, count: int) -> list[int]:
        """This worker's part of `count` things, when they are shared out as a topic's partitions are."""
        partitions = self.partition_counts.get(topic)
        return [each for each in range(count) if partitions and (topic, each % partitions) in self.logs]
