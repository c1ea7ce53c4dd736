"""Loads whole meters into Redis through both steps. It is safe beside running workers."""

from dataclasses import dataclass, field

from forecasting.meter.series import Series
from forecasting.models.catalog import model_named
from forecasting.steps.importing import import_series
from metercast.terminal.running import run
from streams.processing.closing import Closer
from streams.processing.taking import Taking
from streams.rules import rules_of
from streams.settings import Settings
from streams.store.connection import open_store
from streams.store.live_records import LiveShard
from streams.store.pool import StoredPool


@dataclass(slots=True)
class Loaded:
    meters: int = 0
    readings: int = 0
    # The meter and the cause, for each run of readings that a step refused.
    refused: list[tuple[str, str]] = field(default_factory=list)


def load_history(fleet: list[Series], settings: Settings) -> Loaded:
    return run(_load(fleet, settings))


async def _load(fleet: list[Series], settings: Settings) -> Loaded:
    rules = rules_of(settings, importing=True)
    by_shard: dict[int, dict[str, Series]] = {}
    refused: dict[str, list[str]] = {}
    async with open_store(settings) as store:
        for series in fleet:
            by_shard.setdefault(store.shard_of(series.meter_id).number, {})[series.meter_id] = series
        taking = Taking(store, rules, by_shard)
        while taking.pending:
            shards = await taking.load()
            for shard in shards:
                refused |= _import_into(shard, by_shard[shard.shard.number])
            await taking.commit(shards)
        closer = Closer(store, model_named(settings.model), rules)
        await closer.catch_up(
            [store.shards[number] for number in by_shard], await StoredPool(store).current()
        )
    readings = sum(len(series.starts) for series in fleet)
    return Loaded(
        len(fleet), readings, [(meter_id, cause) for meter_id, causes in refused.items() for cause in causes]
    )


def _import_into(loaded: LiveShard, meters: dict[str, Series]) -> dict[str, list[str]]:
    """Return the causes of each meter's refusals."""
    refused = {}
    for meter_id, series in meters.items():
        import_series(series, loaded.lives[meter_id], loaded.rules, loaded.taken)
        refused[meter_id] = [refusal.message for refusal in loaded.taken.refusals]
        loaded.taken.refusals.clear()
    loaded.reschedule = set(loaded.lives)
    return refused
