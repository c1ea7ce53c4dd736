"""Runs the pool keeper on the stored samples: load, step, and store."""

import asyncio
import logging
import time
from statistics import median_low

from forecasting.models.pool import sample_day, sample_place
from forecasting.steps.pool_keeper import PoolKeeper
from streams import metrics
from streams.store.pool import StoredPool

log = logging.getLogger(__name__)

# After a training, no worker starts another for this many times as long. In a replay, shards are weeks
# apart, and each would find a training due.
_REST = 8


async def teach_pool(stored: StoredPool, samples: list[bytes]) -> None:
    if not samples:
        return
    before = await stored.samples_at({*map(sample_place, samples)})
    keeper = PoolKeeper(await stored.current(), before.copy())
    keeper.keep(samples)
    new = {place: sample for place, sample in keeper.samples.items() if sample != before.get(place)}
    keeper.samples_since = await stored.add_samples(new, len(samples))

    day = median_low(map(sample_day, samples))
    if keeper.is_due(day) and await stored.claim_training():
        started = time.monotonic()
        keeper.pool, keeper.samples = await stored.current(fresh=True), await stored.all_samples()
        meters = await stored.count_meters()
        try:
            await asyncio.to_thread(keeper.train_if_due, day, meters)
        except Exception:
            metrics.METER_FAULTS.labels("training_raised").inc()
            log.exception("training the pooled model failed; the last one stays in use")
            return
        await stored.end_training(keeper.pool, _REST * (time.monotonic() - started))
