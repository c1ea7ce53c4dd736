"""Erases meters from Redis."""

from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules
from forecasting.steps.registration import forget_meter
from streams.processing.closing import Closer
from streams.processing.group_catch_up import catch_up
from streams.processing.taking import Taking
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.erasure import erase_traces
from streams.store.pool import StoredPool
from streams.store.stored_meters import stored_history, stored_lives


async def forget_meters(settings: Settings, rules: Rules, meter_ids: list[str]) -> dict[str, bool]:
    """Return whether anything was stored of each."""
    async with open_store(settings) as store:
        closer = Closer(store, model_named(settings.model), rules)
        found = {meter_id: await _forget(store, closer, meter_id, rules) for meter_id in meter_ids}
        # Groups hold the ids of their demand-response candidates, and no worker may be there to drop them.
        await catch_up(store, settings.timezone)
        return found


async def _forget(store: Store, closer: Closer, meter_id: str, rules: Rules) -> bool:
    """The erasure queues behind the meter's waiting days, so that none of them brings it back."""
    found = any([*await stored_lives(store, [meter_id]), await stored_history(store, meter_id)])
    taking = Taking(store, rules, {store.shard_of(meter_id).number: [meter_id]})
    while taking.pending:
        (loaded,) = await taking.load()
        forget_meter(meter_id, loaded.lives.pop(meter_id), loaded.taken)
        await taking.commit([loaded])
    await closer.catch_up([store.shard_of(meter_id)], await StoredPool(store).current())
    return await erase_traces(store, meter_id) or found
