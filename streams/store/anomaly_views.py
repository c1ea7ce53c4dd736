"""Reads the anomalies that are open, and the latest that were published."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from forecasting.anomalies.anomaly import Kind
from streams.messages.anomalies import AnomalyMessage
from streams.store.connection import Store
from streams.store.keys import Shard, shard_of
from streams.store.sorted_names import page_of_names

_decode = msgspec.json.Decoder(AnomalyMessage).decode


class Recent(NamedTuple):
    """They sort by when they were committed."""

    microseconds: int
    stored: bytes

    @property
    def message(self) -> AnomalyMessage:
        return _decode(self.stored)


async def open_anomalies(
    store: Store, kind: Kind | None, limit: int, after: str
) -> tuple[list[AnomalyMessage], str | None]:
    """A page by kind and then meter id, and the `after` of the next."""
    keys = [shard.open_index for shard in store.shards]
    fields, following = await page_of_names(store, keys, limit, after, f"{kind}:" if kind else "")
    stored = await store.run(
        ("HGET", store.shards[shard_of(field.partition(":")[2])].open_anomalies, field) for field in fields
    )
    return [_decode(each) for each in stored if each], following


async def open_anomalies_of(store: Store, meter_ids: Iterable[str]) -> list[list[AnomalyMessage]]:
    replies = await store.run(
        ("HMGET", store.shards[shard_of(each)].open_anomalies, *(f"{kind}:{each}" for kind in Kind))
        for each in meter_ids
    )
    return [[_decode(each) for each in reply if each] for reply in replies]


async def recent_anomalies(store: Store, shards: Iterable[Shard]) -> list[Recent]:
    """Newest first."""
    replies = await store.run(("ZRANGE", shard.recent_anomalies, 0, -1, "WITHSCORES") for shard in shards)
    return sorted(
        (
            Recent(int(float(at)), stored)
            for own in replies
            for stored, at in zip(own[::2], own[1::2], strict=True)
        ),
        reverse=True,
    )


async def recent_anomalies_of(store: Store, meter_id: str) -> list[Recent]:
    recent = await recent_anomalies(store, [store.shards[shard_of(meter_id)]])
    return [each for each in recent if each.message.meter_id == meter_id]
