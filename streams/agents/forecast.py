"""The forecast agent: closed days in, from its shards' queues; forecasts and anomalies out."""

import time

from forecasting.models.catalog import model_named
from streams import metrics
from streams.agents.context import Context
from streams.kafka.batch import Batch
from streams.messages.topics import Topic
from streams.processing.closing import Closer
from streams.processing.training import teach_pool
from streams.rules import rules_of
from streams.store import outbox
from streams.store.histories import ENTRIES_A_SHARD
from streams.store.keys import Shard
from streams.store.pool import StoredPool
from streams.store.queues import queue_lengths

# Then the agent goes back to its feed, which may have a rebalance or a stop waiting.
_TURN_SECONDS = 1.0
_ENTRIES_A_STEP = 2 * ENTRIES_A_SHARD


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
        self._check_after = 0.0

    async def handle(self, batch: Batch) -> None:
        count = len(self.store.shards)
        shards = sorted(self._owned_shards(batch), key=lambda each: (each.number - self._next_shard) % count)
        lengths = await queue_lengths(self.store, (shard.updates for shard in shards))
        metrics.WAITING_UPDATES.set(sum(lengths))
        until = time.monotonic() + _TURN_SECONDS
        for step in _in_steps(shards, lengths):
            closed, to_publish = await self._closer.close(step, await self._pool.current())
            for events in closed:
                metrics.count_closed(events)
            await self.context.flush(to_publish)
            if self.context.settings.train_pool:
                await teach_pool(self._pool, [sample for events in closed for sample in events.samples])
            self._next_shard, batch.hurry = step[-1].number + 1, True
            if time.monotonic() > until or self.context.stopping.is_set():
                return
        if time.monotonic() > self._check_after:
            await self.context.flush(await outbox.unsent(self.store, shards))
            self._check_after = time.monotonic() + outbox.CHECK_SECONDS

    def queues(self, batch: Batch) -> list[str]:
        return [shard.updates for shard in self._owned_shards(batch)]

    def _owned_shards(self, batch: Batch) -> list[Shard]:
        return [
            self.store.shards[each]
            for each in batch.owned(self.context.topic(Topic.CLOSED_DAYS), len(self.store.shards))
        ]


def _in_steps(shards: list[Shard], lengths: list[int]) -> list[list[Shard]]:
    """The shards that have work, in lots of about the same number of queue entries."""
    steps: list[list[Shard]] = []
    entries = _ENTRIES_A_STEP
    for shard, length in zip(shards, lengths, strict=True):
        if length:
            if entries >= _ENTRIES_A_STEP:
                steps.append([])
                entries = 0
            steps[-1].append(shard)
            entries += min(length, ENTRIES_A_SHARD)
    return steps
