"""The partitions that a feed owns between two rebalances: fetches their records and makes batches of them."""

import asyncio
import logging
import time

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from streams.kafka.arrival_order import NO_LIMIT, ArrivalOrder, Arrived
from streams.kafka.batch import Batch, Log, Partition
from streams.kafka.cursor import Cursor
from streams.kafka.offsets import committed_offsets
from streams.kafka.pace import Pace
from streams.kafka.registry_wait import Registries, RegistryWait
from streams.kafka.transactions import readable_end
from streams.messages.dead_letters import Record
from streams.messages.topics import Topic

log = logging.getLogger(__name__)

# How long the other partitions wait for one that has a backlog and brings nothing.
_STALL_SECONDS = 2.0
_REFILL_BELOW = 3000
# A fetch can return while a producer's request has reached only some of its partitions.
_LINGER_SECONDS = 0.05
# Each batch of readings commits to every shard, which costs as much as a thousand readings do. So a steady
# stream, with batches of these sizes, gathers for a while. The agent still gets empty batches as its timer.
_STREAM_RECORDS, _GATHER_SECONDS, _TIMER_SECONDS = range(40, 3000), 0.2, 0.1
# One dispatch can reach every meter.
_DISPATCHES_A_BATCH = 16


class Assignment:
    def __init__(self, consumer: AIOKafkaConsumer, topics: list[str], registries: Registries | None) -> None:
        self.started = False
        # True once what was fetched must be dropped, to start over from the committed offsets.
        self.outdated = False
        # True if other workers may be waiting for the next commit.
        self.awaited = False
        self.cursors: dict[TopicPartition, Cursor] = {}
        self.uncommitted: dict[TopicPartition, int] = {}
        # As the last batch had them.
        self.held: set[Partition] = set()
        self.full: set[str] = set()
        self._consumer, self._topics, self._registries = consumer, topics, registries
        self._registry_wait = RegistryWait(registries, consumer) if registries else None
        # The first registry is that of the meters, whose groups a dispatch may name.
        self._meters_wait = registries and RegistryWait(
            registries._replace(topics=registries.topics[:1]), consumer
        )
        self._pace: Pace | None = None
        self._order = ArrivalOrder(())
        # The registries' partitions, whose records are handed on a topic at a time, and the others.
        self._first: list[TopicPartition] = []
        self._merged: list[TopicPartition] = []
        # Since when records have been held and none handed on, or 0 while a batch is out.
        self._flowed_at = self._gather_until = 0.0

    async def start(self, patience_seconds: float, joins_late: bool = False) -> None:
        """Seeking undoes whatever a poll that overlapped the rebalance has consumed."""
        partitions = list(self._consumer.assignment())
        committed = await committed_offsets(self._consumer, partitions)
        if fresh := [each for each in partitions if each not in committed]:
            log.debug("no committed offset for %s", fresh)
        firsts = await self._consumer.beginning_offsets(fresh) if fresh and joins_late else {}
        for partition in partitions:
            # Not from the first record that Kafka still has: those before it have expired, and must count.
            offset, metadata = committed.get(partition) or (firsts.get(partition, 0), "")
            self._consumer.seek(partition, offset)
            known = Log.from_metadata(metadata or "")
            self.cursors[partition] = Cursor(known or Log.new(offset), offset, offset)
            if not known:
                self.uncommitted[partition] = offset
        self._order = ArrivalOrder(self.cursors)
        registries = self._registries.topics if self._registries else []
        self._first = [each for topic in registries for each in partitions if each.topic == topic]
        self._merged = [each for each in partitions if each.topic not in registries]
        if self._registries:
            others = [
                partition
                for topic in self._topics
                for number in self._consumer.partitions_for_topic(topic) or ()
                if topic not in registries and (partition := TopicPartition(topic, number)) not in partitions
            ]
            self._pace = Pace(self._registries.onlooker, self._consumer, others, patience_seconds)
        self.started = self.awaited = True

    async def next_batch(self, wait_seconds: float) -> Batch:
        # They are still polled, as a consumer that does not poll would leave its group.
        paused = {each for each in self._merged if each.topic in self.full}
        self._consumer.resume(*self._consumer.paused() - paused)
        self._consumer.pause(*paused)
        # The time that the agent took is no stall.
        self._flowed_at, self.awaited = self._flowed_at or time.monotonic(), False
        if self._order.has_ready or self._order.held_in_all >= _STREAM_RECORDS.stop:
            self._gather_until = 0.0
        await asyncio.sleep(min(self._gather_until - time.monotonic(), _TIMER_SECONDS))
        wanted = [] if self._order.has_ready else self._running_low()
        idle, waiting = not self._has_work(), self._of_registries()
        await self._poll(
            wanted if waiting else self._first + wanted, wait_seconds if idle and not waiting else 0
        )
        if self._meters_wait and not waiting:
            self._meters_wait.begin()
        if not self._order.has_ready and time.monotonic() >= self._gather_until:
            await self._release()
        arrived = None
        # In turns, so that neither a backlog of readings nor a busy registry holds up the other.
        if not waiting and self._order.has_ready and await self._registry_is_applied():
            arrived, self._flowed_at = await self._take(), 0.0
        if not (arrived and arrived.records):
            arrived = self._order.describe(await self._next_of_registries())
        if not arrived.records and not idle:
            await asyncio.sleep(0.005)
        batch = self._batch_of(arrived)
        self.awaited |= any(each in batch.spans for each in self._first)
        return batch

    def _of_registries(self) -> list[Record]:
        """All that waits of the first of them that has any."""
        waiting = [each for each in self._first if self.cursors[each].pending]
        own = [each for each in waiting if each.topic == waiting[0].topic]
        return [record for each in own for record in self.cursors[each].pending]

    async def _next_of_registries(self) -> list[Record]:
        """Dispatches wait for the registrations before them, whichever worker has those."""
        records = self._of_registries()
        if not (self._meters_wait and records and records[0].topic.endswith(Topic.DISPATCHES)):
            return records
        if await self._meters_wait.is_over(self.cursors):
            return records[:_DISPATCHES_A_BATCH]
        await self._poll([each for each in self._first if each.topic != records[0].topic], _LINGER_SECONDS)
        return []

    def _has_work(self) -> bool:
        return any(self.cursors[each].pending for each in self._merged)

    def _running_low(self) -> list[TopicPartition]:
        return [each for each in self._merged if self._order.held(each) < _REFILL_BELOW]

    def _unfinished(self) -> list[TopicPartition]:
        return [each for each in self._merged if each.topic not in self.full and self._unfetched(each) != 0]

    def _unfetched(self, partition: TopicPartition) -> int | None:
        end = readable_end(self._consumer, partition)
        return None if end is None else max(0, end - self.cursors[partition].fetched)

    async def _registry_is_applied(self) -> bool:
        return not self._registry_wait or await self._registry_wait.is_over(self.cursors)

    async def _take(self) -> Arrived:
        upcoming = self._order.upcoming()
        count = await self._pace.admit(upcoming) if self._pace else len(upcoming)
        self.awaited |= count < len(upcoming)
        if not count and any(not self.cursors[each].pending for each in self._unfinished()):
            # A transaction that has ended since may have brought earlier records, for which the others wait.
            self._order = ArrivalOrder(self.cursors)
            self._order.add({each: [*own] for each in self._merged if (own := self.cursors[each].pending)})
        if self._registries and count in _STREAM_RECORDS:
            self._gather_until = time.monotonic() + _GATHER_SECONDS
        return self._order.take(count)

    async def _release(self) -> None:
        order, until, unfinished = self._order, NO_LIMIT, self._unfinished()
        # Only the feed of readings has registries, and only there does the order over partitions matter.
        if self._registries and not unfinished and (newest := order.newest_held) is not None:
            until = newest
            await asyncio.sleep(_LINGER_SECONDS)
            await self._poll(self._running_low(), 0)
            unfinished = self._unfinished()
        if time.monotonic() - self._flowed_at > _STALL_SECONDS:
            unfinished = [each for each in unfinished if order.held(each)]
        order.release(unfinished, until)
        if self._registry_wait:
            self._registry_wait.begin()
        if not self._has_work():
            self._flowed_at = time.monotonic()

    async def _poll(self, partitions: list[TopicPartition], wait_seconds: float) -> None:
        if not partitions:
            await asyncio.sleep(wait_seconds)
            return
        try:
            fetched = await self._consumer.getmany(*partitions, timeout_ms=int(1000 * wait_seconds))
        except OffsetOutOfRangeError as error:
            fetched = {}
            for partition, offset in error.args[0].items():
                await self._find_place(partition, offset)
        for partition in partitions:
            cursor = self.cursors[partition]
            cursor.pending += fetched.get(partition, ())
            # The position also passes markers and aborted records, which are never returned.
            cursor.fetched = await self._consumer.position(partition)
        self._order.add({each: own for each, own in fetched.items() if each not in self._first})

    async def _find_place(self, partition: TopicPartition, offset: int) -> None:
        """Kafka has no such offset: it has deleted it, or the log does not reach that far."""
        cursor = self.cursors[partition]
        (first_kept,) = (await self._consumer.beginning_offsets([partition])).values()
        if offset < first_kept:
            cursor.fetched = offset
            cursor.expire(first_kept)
            self._consumer.seek(partition, first_kept)
        else:
            # The log was made anew or cut short, so its offsets no longer mean what they did.
            log.warning("%s:%d starts again at offset %d", *partition, first_kept)
            cursor.log, self.uncommitted[partition], self.outdated = Log.new(0), 0, True

    def _batch_of(self, arrived: Arrived) -> Batch:
        batch = Batch(
            arrived.records, places=arrived.places, newest_timestamp=int(arrived.timestamps.max(initial=0))
        )
        counts = np.bincount(arrived.places, minlength=len(self.cursors)).tolist()
        for (partition, cursor), count in zip(self.cursors.items(), counts, strict=True):
            batch.logs[partition], batch.starts[partition] = cursor.log, cursor.handed
            unfetched = self._unfetched(partition)
            # Until a fetch has answered, the committed offset may be one that the log does not have.
            if unfetched is not None and (span := cursor.hand_on(count)):
                batch.spans[partition] = span
            batch.backlog[partition] = None if unfetched is None else unfetched + len(cursor.pending)
        for topic in self._topics:
            batch.partition_counts[topic] = len(self._consumer.partitions_for_topic(topic) or ())
        batch.hurry = self._has_work()
        return batch
