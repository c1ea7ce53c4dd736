"""One consumer group's records, as batches whose offsets are committed only once they are acknowledged.

It stands in for Faust's own consumer, which takes one message at a time, acknowledges a message whose
agent raised, and ends the worker when a commit fails.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition

from streams.kafka.arrival_order import NO_LIMIT, ArrivalOrder
from streams.kafka.batch import Batch, Log
from streams.kafka.clients import KAFKA_ERRORS, REQUEST_SECONDS, open_consumer
from streams.kafka.offsets import committed_offsets
from streams.kafka.pace import Pace
from streams.messages.dead_letters import Record
from streams.settings import Settings

log = logging.getLogger(__name__)

_COMMIT_SECONDS = 0.5
# How long the other partitions wait for one that has a backlog and brings nothing.
_STALL_SECONDS = 2.0
_REFILL_BELOW = 2000
# A fetch can return while a producer's request has reached only some of its partitions.
_LINGER_SECONDS = 0.05


@dataclass(slots=True)
class _Assignment:
    """All that the feed knows between two rebalances."""

    started: bool = False
    # True once what was fetched must be dropped, to start over from the committed offsets.
    outdated: bool = False
    logs: dict[TopicPartition, Log] = field(default_factory=dict)
    # The offset after the last record that was fetched, and after the last that went into a batch.
    fetched: dict[TopicPartition, int] = field(default_factory=dict)
    handed: dict[TopicPartition, int] = field(default_factory=dict)
    uncommitted: dict[TopicPartition, int] = field(default_factory=dict)
    order: ArrivalOrder = field(default_factory=ArrivalOrder)
    pace: Pace | None = None
    # Since when records have been held and none handed on, or 0 while a batch is out.
    flowed_at: float = 0.0
    # The ends of the registry topic when it was last found applied, and whether to look again.
    registry_ends: dict[TopicPartition, int] = field(default_factory=dict)
    registry_in_doubt: bool = True


class Feed(ConsumerRebalanceListener):  # type: ignore[misc]
    """While a `registry` topic has records that the group has not applied, the other topics wait."""

    def __init__(self, consumer: AIOKafkaConsumer, topics: list[str], patience_seconds: float) -> None:
        self._consumer, self._topics, self._patience_seconds = consumer, topics, patience_seconds
        self._registry = ""
        self._onlooker: AIOKafkaConsumer = None
        self._assignment: _Assignment | None = None
        self._in_flight: tuple[Batch, _Assignment] | None = None
        self._commit_after = 0.0

    @property
    def joined(self) -> bool:
        return self._assignment is not None and self._assignment.started

    def wait_for(self, registry: str, onlooker: AIOKafkaConsumer) -> None:
        """`onlooker` asks for end offsets on a connection of its own, where no fetch is ahead of it."""
        self._registry, self._onlooker = registry, onlooker

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._assignment = _Assignment()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        assignment, self._assignment = self._assignment, None
        if self._in_flight:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._in_flight[0].acknowledged.wait(), self._patience_seconds)
        await self._commit(assignment)

    async def next_batch(self, wait_seconds: float) -> Batch:
        """Call it only once the last batch is acknowledged."""
        self._note_acknowledged()
        if (assignment := self._assignment) and assignment.outdated:
            await self._commit(assignment)
            if self._assignment is assignment:
                self._assignment = _Assignment()
        assignment = self._assignment
        try:
            async with asyncio.timeout(REQUEST_SECONDS if assignment else 0.1):
                if assignment:
                    batch = await self._fetch(assignment, wait_seconds)
                else:
                    # This shows the consumer that we are alive, and raises what keeps it from joining.
                    await self._consumer.getmany(timeout_ms=100)
        except Exception as error:
            # What a rebalance cuts short is done again from the committed offsets.
            if self._assignment is assignment and (assignment or not isinstance(error, TimeoutError)):
                raise
        if assignment is None or assignment.outdated or self._assignment is not assignment:
            return Batch()
        self._in_flight = batch, assignment
        return batch

    async def commit(self) -> None:
        await self._commit(self._assignment)

    def _note_acknowledged(self) -> None:
        if self._in_flight and self._in_flight[0].acknowledged.is_set():
            (batch, assignment), self._in_flight = self._in_flight, None
            offsets = batch.read_again or {each: last + 1 for each, last in batch.last_offsets.items()}
            assignment.uncommitted |= {TopicPartition(*each): at for each, at in offsets.items()}
            assignment.outdated |= bool(batch.read_again)

    async def _commit(self, assignment: _Assignment | None) -> None:
        """A failure is left for the next try. At worst, the records are read again."""
        self._note_acknowledged()
        self._commit_after = time.monotonic() + _COMMIT_SECONDS
        if assignment and (offsets := dict(assignment.uncommitted)):
            with suppress(*KAFKA_ERRORS):
                named = {
                    each: OffsetAndMetadata(at, assignment.logs[each].metadata)
                    for each, at in offsets.items()
                }
                await asyncio.wait_for(self._consumer.commit(named), self._patience_seconds)
                assignment.uncommitted = dict(assignment.uncommitted.items() - offsets.items())

    async def _start(self, assignment: _Assignment) -> None:
        """Seeking undoes whatever a poll that overlapped the rebalance has consumed."""
        partitions = list(self._consumer.assignment())
        committed = await committed_offsets(self._consumer, partitions)
        if fresh := [each for each in partitions if each not in committed]:
            log.debug("no committed offset for %s", fresh)
            await self._consumer.seek_to_beginning(*fresh)
        for partition in partitions:
            offset, metadata = committed.get(partition) or (await self._consumer.position(partition), "")
            self._consumer.seek(partition, offset)
            assignment.fetched[partition] = assignment.handed[partition] = offset
            known = Log.from_metadata(metadata or "")
            assignment.logs[partition] = known or Log.new(offset)
            if not known:
                assignment.uncommitted[partition] = offset
        await self._commit(assignment)
        if self._registry:
            others = [
                partition
                for topic in self._topics
                for number in self._consumer.partitions_for_topic(topic) or ()
                if topic != self._registry and (partition := TopicPartition(topic, number)) not in partitions
            ]
            assignment.pace = Pace(self._onlooker, self._consumer, others, 6 * self._patience_seconds)
        assignment.started = True

    async def _fetch(self, assignment: _Assignment, wait_seconds: float) -> Batch:
        if not assignment.started:
            await self._start(assignment)
        # The time that the agent took is no stall.
        assignment.flowed_at = assignment.flowed_at or time.monotonic()
        if time.monotonic() > self._commit_after:
            await self._commit(assignment)
        order = assignment.order
        registry = [each for each in assignment.logs if each.topic == self._registry]
        others = [each for each in assignment.logs if each.topic != self._registry]

        # The registry's records are all handed on at once, ahead of the others.
        wanted = [] if order.has_ready else [each for each in others if order.held(each) < _REFILL_BELOW]
        idle = not order.has_ready and not any(map(order.held, others))
        fetched = await self._poll(assignment, registry + wanted, wait_seconds if idle else 0)
        records = [record for each in registry for record in fetched.pop(each, ())]
        order.add(fetched)
        if not order.has_ready:
            await self._release(assignment, others)
        if records:
            self._commit_after = 0.0
        elif order.has_ready and await self._registry_is_applied(assignment):
            records, assignment.flowed_at = await self._take(assignment), 0.0
        elif not idle:
            await asyncio.sleep(0.005)
        batch = await self._batch_of(records, assignment)
        batch.hurry = order.has_ready or any(map(order.held, others))
        return batch

    async def _take(self, assignment: _Assignment) -> list[Record]:
        upcoming = assignment.order.upcoming()
        count = await assignment.pace.admit(upcoming) if assignment.pace else len(upcoming)
        if count < len(upcoming):
            # The other workers may be waiting for these.
            self._commit_after = 0.0
        return assignment.order.take(count)

    async def _release(self, assignment: _Assignment, partitions: list[TopicPartition]) -> None:
        order, until = assignment.order, NO_LIMIT
        unfinished = [each for each in partitions if await self._unfetched(each) != 0]
        # Only the feed of readings has a registry, and only there does the order over partitions matter.
        if self._registry and not unfinished and (newest := order.newest_held) is not None:
            until = newest
            await asyncio.sleep(_LINGER_SECONDS)
            wanted = [each for each in partitions if order.held(each) < _REFILL_BELOW]
            order.add(await self._poll(assignment, wanted, 0))
            unfinished = [each for each in partitions if await self._unfetched(each) != 0]
        if time.monotonic() - assignment.flowed_at > _STALL_SECONDS:
            unfinished = [each for each in unfinished if order.held(each)]
        order.release(unfinished, until)
        assignment.registry_in_doubt = True
        if not order.has_ready and not any(map(order.held, partitions)):
            assignment.flowed_at = time.monotonic()

    async def _poll(
        self, assignment: _Assignment, partitions: list[TopicPartition], wait_seconds: float
    ) -> dict[TopicPartition, list[Record]]:
        if not partitions:
            await asyncio.sleep(wait_seconds)
            return {}
        fetched: dict[TopicPartition, list[Record]] = await self._consumer.getmany(
            *partitions, timeout_ms=int(1000 * wait_seconds)
        )
        for partition, records in fetched.items():
            if records[0].offset < assignment.fetched[partition]:
                # The log was made anew or cut short, so its offsets no longer mean what they did.
                log.warning("%s:%d starts again at offset %d", *partition, records[0].offset)
                assignment.logs[partition] = Log.new(records[0].offset)
                assignment.uncommitted[partition], assignment.outdated = records[0].offset, True
            assignment.fetched[partition] = records[-1].offset + 1
        return fetched

    async def _unfetched(self, partition: TopicPartition) -> int | None:
        end = self._consumer.highwater(partition)
        return None if end is None else max(0, int(end - await self._consumer.position(partition)))

    async def _registry_is_applied(self, assignment: _Assignment) -> bool:
        """Asked after the readings were fetched, so a meter that was registered first is known first."""
        if not self._registry or not assignment.registry_in_doubt:
            return True
        numbers = self._consumer.partitions_for_topic(self._registry) or ()
        ends = await self._onlooker.end_offsets([TopicPartition(self._registry, each) for each in numbers])
        for partition, end in ends.items() - assignment.registry_ends.items():
            if partition in assignment.logs:
                applied = await self._consumer.position(partition)
            else:
                # Its owner commits up to the last record, and a transaction ends with one offset more.
                applied = await self._consumer.committed(partition) or 0
                applied += time.monotonic() - assignment.flowed_at > _STALL_SECONDS
            if applied < end:
                return False
        assignment.registry_ends, assignment.registry_in_doubt = ends, False
        return True

    async def _batch_of(self, records: list[Record], assignment: _Assignment) -> Batch:
        batch = Batch(records, dict(assignment.logs), dict(assignment.handed))
        batch.last_offsets = {(record.topic, record.partition): record.offset for record in records}
        for partition, last in batch.last_offsets.items():
            assignment.handed[TopicPartition(*partition)] = last + 1
        for partition in assignment.logs:
            unfetched = await self._unfetched(partition)
            held = assignment.fetched[partition] - assignment.handed[partition]
            batch.backlog[partition] = None if unfetched is None else unfetched + held
        for topic in self._topics:
            batch.partition_counts[topic] = len(self._consumer.partitions_for_topic(topic) or ())
        return batch


@asynccontextmanager
async def open_feed(
    settings: Settings, group: str, topics: list[str], registry: str | None = None
) -> AsyncIterator[Feed]:
    session_ms = int(1000 * settings.session_timeout)
    async with AsyncExitStack() as opened:
        consumer = await opened.enter_async_context(
            open_consumer(
                settings,
                group_id=group,
                session_timeout_ms=session_ms,
                rebalance_timeout_ms=session_ms,
                heartbeat_interval_ms=min(1000, session_ms // 4),
                request_timeout_ms=session_ms + 1000 * REQUEST_SECONDS,
                # A fetch for idle partitions holds up the next one for busy partitions this long.
                fetch_max_wait_ms=100,
                retry_backoff_ms=50,
                max_partition_fetch_bytes=256 * 1024,
            )
        )
        feed = Feed(consumer, topics, settings.session_timeout / 3)
        if registry:
            feed.wait_for(registry, await opened.enter_async_context(open_consumer(settings)))
        consumer.subscribe(topics, listener=feed)
        try:
            yield feed
        finally:
            await feed.commit()
