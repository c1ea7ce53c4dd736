"""Reads meters without changing them, for `export` and the API."""

import logging
from collections.abc import AsyncIterator, Collection

from forecasting.groups.placement import shares_of
from forecasting.meter.forecast import Forecast
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate, Live, Rules
from forecasting.steps.stored import Stored, stored_intervals
from streams.store.connection import Store
from streams.store.keys import Shard
from streams.store.meters import HISTORY, LIVE, UPDATES, readable

log = logging.getLogger(__name__)

_METERS_A_READ = 500


async def meter_ids(store: Store, shard: Shard) -> list[str]:
    return sorted(field.decode() for field in await store.one("HKEYS", shard.live))


async def stored_lives(store: Store, chosen: Collection[str]) -> list[bytes | None]:
    return await store.run(("HGET", store.shard_of(each).live, each) for each in chosen)


async def stored_history(store: Store, meter_id: str) -> bytes | None:
    stored: bytes | None = await store.one("HGET", store.shard_of(meter_id).history, meter_id)
    return stored


async def stored_histories(store: Store, shard: Shard, chosen: Collection[str]) -> list[bytes | None]:
    stored: list[bytes | None] = await store.one("HMGET", shard.history, *chosen)
    return stored


async def stored_meters(
    store: Store, shard: Shard, chosen: list[str], rules: Rules
) -> AsyncIterator[tuple[str, Stored]]:
    """A day moves from the live record through the queue to the history: so none is missed in that order."""
    for first in range(0, len(chosen), _METERS_A_READ):
        some = chosen[first : first + _METERS_A_READ]
        lives = await store.one("HMGET", shard.live, *some)
        waiting = await waiting_updates(store, shard, set(some))
        histories = await store.one("HMGET", shard.history, *some)
        for meter_id, live_record, history_record in zip(some, lives, histories, strict=True):
            live, history = _readable_records(meter_id, live_record, history_record)
            yield meter_id, stored_intervals(live, history, waiting.get(meter_id, ()), rules)


async def zones_in_group(store: Store, shard: Shard, chosen: list[str], group: str) -> dict[str, str]:
    """The zone of each of these meters that is in the group now."""
    zones = {}
    for first in range(0, len(chosen), _METERS_A_READ):
        some = chosen[first : first + _METERS_A_READ]
        for meter_id, record in zip(some, await store.one("HMGET", shard.live, *some), strict=True):
            if (live := readable(LIVE, record)) and any(
                each.group == group for each in shares_of(live.stays[-1][1])
            ):
                zones[meter_id] = live.zone
    return zones


async def stored_forecasts(
    store: Store, shard: Shard, chosen: list[str]
) -> AsyncIterator[tuple[str, Forecast]]:
    """The newest of each of these meters that has one."""
    for first in range(0, len(chosen), _METERS_A_READ):
        some = chosen[first : first + _METERS_A_READ]
        for meter_id, record in zip(some, await store.one("HMGET", shard.history, *some), strict=True):
            if (history := _readable_records(meter_id, None, record)[1]) and history.forecast:
                yield meter_id, history.forecast


async def waiting_updates(
    store: Store, shard: Shard, chosen: Collection[str]
) -> dict[str, list[HistoryUpdate]]:
    waiting: dict[str, list[HistoryUpdate]] = {}
    after = b"0-0"
    # For one meter, an entry that lacks the bytes of its id need not be decoded.
    only = next(iter(chosen)).encode() if len(chosen) == 1 else b""
    while entries := (await store.entries([shard.updates], 256, [after]))[0]:
        after = entries[-1].id
        for entry in (each for each in entries if only in each.value):
            for update in readable(UPDATES, entry.value) or ():
                if update.meter_id in chosen:
                    waiting.setdefault(update.meter_id, []).append(update)
    return waiting


async def all_records(store: Store) -> AsyncIterator[list[tuple[Live, History | None]]]:
    """Some hundreds of meters at a time. One with a corrupt record is left out, with a warning."""
    for shard in store.shards:
        every = await meter_ids(store, shard)
        for first in range(0, len(every), _METERS_A_READ):
            some = every[first : first + _METERS_A_READ]
            lives, histories = await store.run(("HMGET", key, *some) for key in (shard.live, shard.history))
            records = map(_readable_records, some, lives, histories)
            yield [(live, history) for live, history in records if live]


def _readable_records(
    meter_id: str, live_record: bytes | None, history_record: bytes | None
) -> tuple[Live | None, History | None]:
    live, history = readable(LIVE, live_record), readable(HISTORY, history_record)
    if (live_record and not live) or (history_record and not history):
        log.warning("a record of meter %r is corrupt, and is left out", meter_id)
    return live, history
