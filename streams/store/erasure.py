"""What the indexes and the quarantine hold of a meter, beyond the records that the steps erase."""

from forecasting.anomalies.anomaly import Kind
from streams.store.acknowledgements import write_acknowledgements
from streams.store.anomaly_views import open_anomalies_of, recent_anomalies_of
from streams.store.connection import Store
from streams.store.falls import fall_entries_of
from streams.store.flags import waiting_flags_of


async def erase_traces(store: Store, meter_id: str) -> bool:
    """Return whether it had quarantined records."""
    shard = store.shard_of(meter_id)
    kept = [
        field
        for field in await store.one("HKEYS", shard.quarantine)
        if field.decode().split(":", 2)[2] == meter_id
    ]
    recent = await recent_anomalies_of(store, meter_id)
    (flags,) = await open_anomalies_of(store, [meter_id])
    if flags := flags + [each.message for each in recent]:
        await write_acknowledgements(store, {each.episode: None for each in flags}, {})
    await store.run(
        [
            ("HDEL", shard.open_anomalies, *(f"{kind}:{meter_id}" for kind in Kind)),
            ("ZREM", shard.open_index, *(f"{kind}:{meter_id}" for kind in Kind)),
            ("ZREM", shard.open_ranks, *(f"{kind}:{meter_id}" for kind in Kind)),
            *(("ZREM", shard.recent_anomalies, each.stored) for each in recent),
            *(("ZREM", shard.unexplained, each) for each in await waiting_flags_of(store, shard, meter_id)),
            *(("ZREM", shard.falls, each) for each in await fall_entries_of(store, shard, meter_id)),
            ("ZREM", shard.due, meter_id),
            *(("HDEL", shard.quarantine, field) for field in kept),
        ]
    )
    return bool(kept)
