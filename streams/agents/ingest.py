"""The ingest agent: readings and all else about meters in; anomalies, dead letters and closed days out."""

import asyncio
import logging
import time

from forecasting.steps.live import Taken
from streams import metrics
from streams.agents.context import Context
from streams.agents.gap_reports import log_gaps
from streams.kafka.batch import Batch, Partition
from streams.kafka.clients import REQUEST_SECONDS
from streams.kafka.offsets import first_offsets
from streams.kafka.schema_registry import SchemaRegistry
from streams.messages.topics import INGEST_TOPICS, READING_TOPICS, Topic
from streams.processing.accounting import Accounting
from streams.processing.arrivals import Arrivals
from streams.processing.decoding import decode_reading_records, decode_registry_records
from streams.processing.dispatching import route_dispatches, take_dispatches
from streams.processing.fleet_time import SharedClock
from streams.processing.kernel import Kernel
from streams.processing.taking import Taking, take_arrivals, take_fleet_time
from streams.processing.weather import decode_weather_records, settled_for_all, take_weather
from streams.rules import rules_of
from streams.store import outbox
from streams.store.applied import Marks, WritesLost, lost_from
from streams.store.flags import explain_flags
from streams.store.keys import Shard
from streams.store.live_records import due_meters
from streams.store.losses import note_loss

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.5
# For a while after a meter was found urgent, its limits are looked for more often.
_URGENT_SECONDS, _URGENT_SWEEP_SECONDS = 3.0, 0.1
_DUE_A_SHARD = 64


class IngestAgent:
    role = "ingest"
    group_suffix = ""
    topics: tuple[Topic, ...] = INGEST_TOPICS
    registries: tuple[Topic, ...] = tuple(each for each in topics if each not in READING_TOPICS.values())

    def __init__(self, context: Context) -> None:
        self.context, self.store, self.rules = context, context.store, rules_of(context.settings)
        self._minutes_of = {context.topic(topic): minutes for minutes, topic in READING_TOPICS.items()}
        self._fleet = SharedClock(self.store, self.rules, list(self._minutes_of))
        url = context.settings.schema_registry
        self._schemas = SchemaRegistry(context.settings, url.get_secret_value()) if url else None
        self._kernel = Kernel()
        self._decoded: tuple[Batch, Arrivals] | None = None
        self._sweep_after = self._check_after = self._urgent_until = 0.0
        self._fleet_time = 0

    async def handle(self, batch: Batch) -> None:
        try:
            if batch.spans:
                await self._take(batch)
        except WritesLost:
            # Another look may find nothing lost, and then the batch itself must come again.
            batch.read_again = batch.starts | await self._lost_from(batch)
            return
        if batch.logs and time.monotonic() > self._check_after:
            await self._check_for_crashes(batch)
            await self._explain_flags(batch)
        if batch.logs and not batch.read_again and time.monotonic() > self._sweep_after:
            await self._sweep(batch)

    async def _take(self, batch: Batch) -> None:
        """Decode, load, step, commit, publish."""
        arrivals, marks = await self._decode(batch), Marks(batch)
        taking = Taking(self.store, self.rules, arrivals.meters_of_every_shard())
        accounting = Accounting(batch, arrivals)
        settled = await settled_for_all(self.store, self._fleet_time) if arrivals.weather else 0
        while taking.pending:
            await marks.load(self.store, taking.pending)
            await accounting.load(self.store, marks)
            ordinary = self._kernel.readings_for(arrivals, marks)
            for lot in taking.lots():
                shards = await taking.load(lot, ordinary)
                for shard in shards:
                    if arrivals.weather:
                        outcomes = await take_weather(self.store, shard, arrivals, marks, settled)
                    elif arrivals.orders:
                        outcomes = take_dispatches(shard, arrivals, marks)
                    else:
                        outcomes = take_arrivals(shard, arrivals, marks)
                    accounting.enter(shard, outcomes)
                await taking.commit(shards)
        log_gaps(accounting.found)
        await self._publish(taking)
        await self.context.deliver(arrivals.dead_letters)
        self._decoded = None
        if batch.records:
            metrics.READING_DELAY.observe(max(0, time.time() - batch.records[0].timestamp / 1000))

    async def _sweep(self, batch: Batch) -> None:
        """The same steps for meters that may have fallen silent, or whose forecast came after readings."""
        now = time.monotonic()
        self._sweep_after = now + (_URGENT_SWEEP_SECONDS if now < self._urgent_until else _SWEEP_SECONDS)
        fleet_time = self._fleet_time = await self._fleet.exchange(batch)
        due = await due_meters(self.store, self._owned_shards(batch), fleet_time, _DUE_A_SHARD)
        taking = Taking(self.store, self.rules, due)
        while taking.pending:
            shards = await taking.load()
            for shard in shards:
                take_fleet_time(shard, fleet_time)
            await taking.commit(shards)
        await self._publish(taking)
        if any(len(own) == _DUE_A_SHARD for own in due.values()):
            batch.hurry, self._sweep_after = True, 0.0

    async def _decode(self, batch: Batch) -> Arrivals:
        """Once a batch, however often it is tried, so that the fleet's clock counts each message once."""
        await self._fleet.start()
        if not self._decoded or self._decoded[0] is not batch:
            count = len(self.store.shards)
            if batch.records and batch.records[0].topic in self._minutes_of:
                records = await self._schemas.as_json(batch.records) if self._schemas else batch.records
                arrivals = decode_reading_records(
                    records, count, self._minutes_of, self._fleet.clock, time.time()
                )
                self._fleet.note(arrivals)
            elif batch.records and batch.records[0].topic == self.context.topic(Topic.WEATHER):
                arrivals = decode_weather_records(batch.records, count, time.time())
            elif batch.records and batch.records[0].topic == self.context.topic(Topic.DISPATCHES):
                arrivals = await route_dispatches(self.store, batch.records)
            else:
                arrivals = decode_registry_records(batch.records, count)
            self._decoded = batch, arrivals
        return self._decoded[1]

    async def _publish(self, taking: Taking) -> None:
        for taken in taking.events.values():
            metrics.count_taken(taken)
        await self.context.flush(taking.to_publish)
        await self._wake_forecasters(taking.events)

    async def _wake_forecasters(self, events: dict[int, Taken]) -> None:
        """Delivery is not awaited: the days are in Redis, where forecast agents also look by themselves.

        A message's key, if it has one, is a meter whose close is urgent.
        """
        wakes: set[tuple[int, bytes | None]] = {(shard, None) for shard, own in events.items() if own.updates}
        if urgent := {(shard, each.encode()) for shard, own in events.items() for each in own.urgent}:
            self._urgent_until = time.monotonic() + _URGENT_SECONDS
        if wakes := wakes | urgent:
            producer, topic = self.context.producer, self.context.topic(Topic.CLOSED_DAYS)
            async with asyncio.timeout(REQUEST_SECONDS):
                count = len(await producer.partitions_for(topic))
                for partition, key in {(shard % count, key) for shard, key in wakes}:
                    delivery = await producer.send(topic, b"{}", key, partition=partition)
                    delivery.add_done_callback(lambda done: done.cancelled() or done.exception())

    async def _check_for_crashes(self, batch: Batch) -> None:
        """Even with no input: Redis may have lost writes, and a dead worker may have left messages unsent."""
        if lost := await self._lost_from(batch):
            batch.read_again = batch.starts | lost
        await self.context.flush(await outbox.unsent(self.store, self._owned_shards(batch)))
        self._check_after = time.monotonic() + outbox.CHECK_SECONDS

    async def _explain_flags(self, batch: Batch) -> None:
        to_publish, more = await explain_flags(self.store, self._owned_shards(batch))
        await self.context.flush(to_publish)
        if more:
            batch.hurry, self._check_after = True, 0.0

    async def _lost_from(self, batch: Batch) -> dict[Partition, int]:
        if lost := await lost_from(self.store, batch):
            # What Kafka has deleted is reported as expired when the feed gets there.
            kept = await first_offsets(self.context.settings, lost)
            count = sum(len(range(max(at, kept[each]), batch.starts[each])) for each, at in lost.items())
            plan = f"reading {count} messages again from Kafka" if count else "Kafka has none of them left"
            log.warning("Redis at %s has lost writes: %s", self.store.address, plan)
            await note_loss(self.store)
        return lost

    def queues(self, batch: Batch) -> list[str]:
        return [shard.outbox for shard in self._owned_shards(batch)]

    def _owned_shards(self, batch: Batch) -> list[Shard]:
        return [
            self.store.shards[each]
            for each in batch.owned(self.context.topic(Topic.READINGS_30), len(self.store.shards))
        ]
