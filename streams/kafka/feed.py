"""One consumer group's records, as batches whose offsets are committed only once they are acknowledged.

It stands in for Faust's own consumer, which takes one message at a time, acknowledges a message whose
agent raised, and ends the worker when a commit fails.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from aiokafka.errors import NoOffsetForPartitionError, OffsetOutOfRangeError

from streams.kafka.assignment import Assignment
from streams.kafka.batch import Batch, Partition
from streams.kafka.clients import KAFKA_ERRORS, REQUEST_SECONDS, open_consumer
from streams.kafka.registry_wait import Registries
from streams.kafka.transactions import READ_COMMITTED
from streams.settings import Settings

_COMMIT_SECONDS = 0.5


class Feed(ConsumerRebalanceListener):  # type: ignore[misc]
    """Records of the other topics wait until the group has applied the earlier ones of the `registries`."""

    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        topics: list[str],
        patience_seconds: float,
        registries: Registries | None = None,
        joins_late: bool = False,
    ) -> None:
        self._consumer, self._topics, self._patience_seconds = consumer, topics, patience_seconds
        self._registries, self._joins_late = registries, joins_late
        self._assignment: Assignment | None = None
        self._in_flight: tuple[Batch, Assignment] | None = None
        self._commit_after = 0.0

    @property
    def joined(self) -> bool:
        return self._assignment is not None and self._assignment.started

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._start_over()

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
                self._start_over()
        assignment = self._assignment
        try:
            async with asyncio.timeout(REQUEST_SECONDS if assignment else 0.1):
                if assignment:
                    batch = await self._fetch(assignment, wait_seconds)
                else:
                    # This shows the consumer that we are alive, and raises what keeps it from joining.
                    with suppress(NoOffsetForPartitionError, OffsetOutOfRangeError):
                        await self._consumer.getmany(timeout_ms=100)
        except Exception as error:
            # What a rebalance cuts short is done again from the committed offsets.
            if self._assignment is assignment and (assignment or not isinstance(error, TimeoutError)):
                raise
        if assignment is None or assignment.outdated or self._assignment is not assignment:
            return Batch()
        self._in_flight = batch, assignment
        batch.keep_commits = partial(self._keep_commits, assignment, batch.starts)
        return batch

    async def commit(self) -> None:
        await self._commit(self._assignment)

    def _start_over(self) -> None:
        self._assignment = Assignment(self._consumer, self._topics, self._registries)

    async def _fetch(self, assignment: Assignment, wait_seconds: float) -> Batch:
        if not assignment.started:
            await assignment.start(6 * self._patience_seconds, self._joins_late)
        if assignment.awaited or time.monotonic() > self._commit_after:
            await self._commit(assignment)
        return await assignment.next_batch(wait_seconds)

    async def _keep_commits(
        self, assignment: Assignment, starts: dict[Partition, int], counts: dict[Partition, int]
    ) -> bool:
        for each, commits in counts.items():
            cursor = assignment.cursors[partition := TopicPartition(*each)]
            if cursor.log.commits != commits:
                cursor.log = cursor.log._replace(commits=commits)
                assignment.uncommitted.setdefault(partition, starts[partition])
        await self._commit(assignment)
        return assignment.uncommitted.keys().isdisjoint(counts)

    def _note_acknowledged(self) -> None:
        if self._in_flight and self._in_flight[0].acknowledged.is_set():
            (batch, assignment), self._in_flight = self._in_flight, None
            stops = {each: span.stop for each, span in batch.spans.items()}
            offsets = (
                batch.read_again
                or {each: batch.starts[each] for each in assignment.held} | stops | batch.held
            )
            assignment.held, assignment.full = set(batch.held), batch.full
            assignment.uncommitted |= {TopicPartition(*each): at for each, at in offsets.items()}
            assignment.outdated |= bool(batch.read_again)

    async def _commit(self, assignment: Assignment | None) -> None:
        """A failure is left for the next try. At worst, the records are read again."""
        self._note_acknowledged()
        self._commit_after = time.monotonic() + _COMMIT_SECONDS
        if assignment and (offsets := dict(assignment.uncommitted)):
            with suppress(*KAFKA_ERRORS):
                named = {
                    each: OffsetAndMetadata(at, assignment.cursors[each].log.metadata)
                    for each, at in offsets.items()
                }
                await asyncio.wait_for(self._consumer.commit(named), self._patience_seconds)
                assignment.uncommitted = dict(assignment.uncommitted.items() - offsets.items())


@asynccontextmanager
async def open_feed(
    settings: Settings,
    group: str,
    topics: list[str],
    registries: Collection[str] = (),
    joins_late: bool = False,
) -> AsyncIterator[Feed]:
    """If a new group `joins_late`, what Kafka had deleted by then is no gap."""
    session_ms = int(1000 * settings.session_timeout)
    async with AsyncExitStack() as opened:
        consumer = await opened.enter_async_context(
            open_consumer(
                settings,
                group_id=group,
                # Any other choice would pass over deleted records without a word.
                auto_offset_reset="none",
                **READ_COMMITTED,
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
        awaited = None
        if registries:
            onlooker = await opened.enter_async_context(open_consumer(settings, **READ_COMMITTED))
            awaited = Registries(list(registries), onlooker)
        feed = Feed(consumer, topics, settings.session_timeout / 3, awaited, joins_late)
        consumer.subscribe(topics, listener=feed)
        try:
            yield feed
        finally:
            await feed.commit()
