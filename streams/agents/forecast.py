"""The forecast agent: closed days in, from its shards' queues; forecasts and anomalies out."""

import time
from collections import deque

from forecasting.models.catalog import model_named
from streams import metrics
from streams.agents.context import Context
from streams.kafka.batch import Batch
from streams.messages.topics import Topic
from streams.processing.closing import Closer, Done
from streams.processing.training import teach_pool
from streams.rules import rules_of
from streams.store import outbox
from streams.store.histories import UPDATES_A_SHARD, QueueFront
from streams.store.keys import Shard
from streams.store.pool import StoredPool
from streams.store.queues import queue_lengths

# Urgent meters wait for a step's end. So for a while after one, a step takes fewer updates if it would
# be longer than this, as it is where roles share a process. Small steps cost more CPU a meter.
_STEP_SECONDS, _URGENT_SECONDS = 0.25, 10.0
_FEWEST_UPDATES_A_STEP = 48
_URGENT_SHARDS_A_STEP = 16
_COUNT_SECONDS = 1.0


class ForecastAgent:
    role = "forecast"
    group_suffix = "-forecast"
    topics: tuple[Topic, ...] = (Topic.CLOSED_DAYS,)
    registries: tuple[Topic, ...] = ()

    def __init__(self, context: Context) -> None:
        self.context, self.store = context, context.store
        self._closer = Closer(context.store, model_named(context.settings.model), rules_of(context.settings))
        self._pool = StoredPool(context.store)
        # Shards take turns, so that none waits for another's whole backlog.
        self._next_shard = 0
        # In their turn: the shards that have work, and how many entries.
        self._waiting: deque[tuple[Shard, int]] = deque()
        self._updates_a_step, self._entries_a_step = UPDATES_A_SHARD, _FEWEST_UPDATES_A_STEP
        # Meters whose next flag may wait for their close. Only time is lost if this is.
        self._urgent: dict[Shard, set[str]] = {}
        self._count_after = self._check_after = self._urgent_until = 0.0

    async def handle(self, batch: Batch) -> None:
        """One step for urgent meters and one for the queues' fronts. Then the feed may have news."""
        shards = self._owned_shards(batch)
        if urgent := self._take_urgent(batch, shards):
            self._urgent_until = time.monotonic() + _URGENT_SECONDS
            await self._finish(await self._closer.close_urgent(urgent, await self._pool.current()))
            batch.hurry = True
        if not self._waiting or time.monotonic() > self._count_after:
            await self._count_waiting(shards)
        if step := self._next_step(shards):
            pool, started = await self._pool.current(), time.monotonic()
            done = await self._closer.close(step, pool, self._entries_a_step, self._updates_a_step)
            self._size_steps(done.fronts, time.monotonic() - started)
            await self._finish(done)
            self._next_shard, batch.hurry = (
                (done.fronts[-1].shard if done.fronts else step[-1]).number + 1,
                True,
            )
        if time.monotonic() > self._check_after:
            await self.context.flush(await outbox.unsent(self.store, shards))
            self._check_after = time.monotonic() + outbox.CHECK_SECONDS

    async def _count_waiting(self, shards: list[Shard]) -> None:
        count = len(self.store.shards)
        shards = sorted(shards, key=lambda each: (each.number - self._next_shard) % count)
        lengths = await queue_lengths(self.store, (shard.updates for shard in shards))
        metrics.WAITING_UPDATES.set(sum(lengths))
        self._waiting = deque(each for each in zip(shards, lengths, strict=True) if each[1])
        self._count_after = time.monotonic() + _COUNT_SECONDS

    def _next_step(self, owned: list[Shard]) -> list[Shard]:
        step, entries = [], 0
        while self._waiting and entries < self._entries_a_step:
            shard, length = self._waiting.popleft()
            if shard in owned:
                step.append(shard)
                entries += length
        return step

    def _size_steps(self, fronts: list[QueueFront], seconds: float) -> None:
        """By the last one. An entry holds several updates in a burst, and one in a trickle."""
        if updates := sum(len(own) for front in fronts for own in front.updates.values()):
            hurried = time.monotonic() < self._urgent_until
            fitting = int(updates * _STEP_SECONDS / seconds) if hurried else UPDATES_A_SHARD
            self._updates_a_step = min(max(fitting, _FEWEST_UPDATES_A_STEP), UPDATES_A_SHARD)
            entries = sum(len(front.entry_ids) for front in fronts)
            self._entries_a_step = -(-self._updates_a_step * entries // updates)

    def _take_urgent(self, batch: Batch, owned: list[Shard]) -> dict[Shard, set[str]]:
        for record in batch.records:
            if record.key:
                meter_id = record.key.decode(errors="replace")
                self._urgent.setdefault(self.store.shard_of(meter_id), set()).add(meter_id)
        first = {shard: self._urgent.pop(shard) for shard in list(self._urgent)[:_URGENT_SHARDS_A_STEP]}
        return {shard: meter_ids for shard, meter_ids in first.items() if shard in owned}

    async def _finish(self, done: Done) -> None:
        for front in done.fronts:
            metrics.count_closed(front.events)
        await self.context.flush(done.to_publish)
        if self.context.settings.train_pool:
            await teach_pool(self._pool, [sample for front in done.fronts for sample in front.events.samples])

    def queues(self, batch: Batch) -> list[str]:
        return [shard.updates for shard in self._owned_shards(batch)]

    def _owned_shards(self, batch: Batch) -> list[Shard]:
        return [
            self.store.shards[each]
            for each in batch.owned(self.context.topic(Topic.CLOSED_DAYS), len(self.store.shards))
        ]
