"""Whole dispatches, which the group agent keeps, and their meters' results, which are in the shards."""

import logging
import time
from collections.abc import AsyncGenerator, Mapping, Sequence

from forecasting.demand_response.whole import News, Whole
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.steps.calls import Calls
from streams import metrics
from streams.messages.settlements import (
    SettlementMessage,
    meter_settlement,
    settlement_outgoing,
    whole_settlement,
)
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import GroupKeys
from streams.store.keys import Shard
from streams.store.members import once_called
from streams.store.meters import CALLS, readable
from streams.store.records import Codec

log = logging.getLogger(__name__)

_WHOLE = Codec(Whole)
_KEPT_DAYS = 400
_METERS_A_READ = 500


async def book_dispatches(
    store: Store, commit: Commit, news: Mapping[str, News], least_revision: int
) -> None:
    """Add to the groups' commit what these deltas change in the whole dispatches, and the messages."""
    if not news:
        return
    keys = GroupKeys(store.prefix)
    starts = [order.dispatch.start for own in news.values() for order in own.orders if order]
    oldest = min(time.time(), max(starts, default=0)) - _KEPT_DAYS * DAY_SECONDS
    records, expired = await store.run(
        [
            ("HMGET", keys.dispatches, *news),
            ("ZRANGEBYSCORE", keys.dispatch_index, 0, oldest, "LIMIT", 0, 1000),
        ]
    )
    commit.write_many("HDEL", keys.dispatches, expired)
    commit.write_many("ZREM", keys.dispatch_index, expired)
    for (dispatch_id, own), stored in zip(news.items(), records, strict=True):
        if not (whole := readable(_WHOLE, stored)) and stored:
            metrics.METER_FAULTS.labels("corrupt_record").inc()
            log.error(
                "the sums of dispatch %r are corrupt: cancel it, and send it under a new id", dispatch_id
            )
        whole = whole or Whole()
        if whole.book(own, least_revision) and (message := settlement_of(dispatch_id, whole)):
            commit.publish([settlement_outgoing(message)])
        if whole.order or whole.sums:
            commit.write("HSET", keys.dispatches, dispatch_id, _WHOLE.encode(whole))
        if whole.order:
            commit.write("ZADD", keys.dispatch_index, whole.order.dispatch.start, dispatch_id)


def settlement_of(dispatch_id: str, whole: Whole) -> SettlementMessage | None:
    """Its newest message, if it has had one."""
    if not whole.order or whole.revision < 0:
        return None
    return whole_settlement(
        dispatch_id, whole.order.dispatch, whole.result, whole.order.meters, whole.revision
    )


async def stored_dispatch(store: Store, dispatch_id: str) -> Whole | None:
    whole = readable(_WHOLE, await store.one("HGET", GroupKeys(store.prefix).dispatches, dispatch_id))
    return whole if whole and whole.order else None


async def list_dispatches(store: Store, first: int, count: int) -> dict[str, Whole]:
    """By their start, latest first, from the place `first` on."""
    names = await store.one("ZRANGE", GroupKeys(store.prefix).dispatch_index, first, first + count - 1, "REV")
    return await stored_wholes(store, names)


async def dispatches_starting(store: Store, since: int, until: int) -> dict[str, Whole]:
    return await stored_wholes(
        store, await store.one("ZRANGEBYSCORE", GroupKeys(store.prefix).dispatch_index, since, until)
    )


async def stored_wholes(store: Store, names: Sequence[str | bytes]) -> dict[str, Whole]:
    records = await store.one("HMGET", GroupKeys(store.prefix).dispatches, *names) if names else []
    return {
        name if isinstance(name, str) else name.decode(): whole
        for name, stored in zip(names, records, strict=True)
        if (whole := readable(_WHOLE, stored))
    }


async def meter_settlements(
    store: Store, dispatch_id: str, after: str | None = None
) -> AsyncGenerator[list[SettlementMessage], None]:
    """The newest result of each meter that has one: by shard, and then by id, from the one after `after`."""
    for shard in store.shards[0 if after is None else store.shard_of(after).number :]:
        while meter_ids := await once_called(store, dispatch_id, [shard], after, _METERS_A_READ):
            calls = await stored_calls(store, shard, meter_ids)
            yield [
                meter_settlement(dispatch_id, meter_id, call.dispatch, call.result, call.revision)
                for meter_id, own in zip(meter_ids, calls, strict=True)
                if own and (call := own.by_id.get(dispatch_id)) and call.result
            ]
            if len(meter_ids) < _METERS_A_READ:
                break
            after = meter_ids[-1]
        after = None


async def stored_calls(store: Store, shard: Shard, meter_ids: Sequence[str]) -> list[Calls | None]:
    return [readable(CALLS, each) for each in await store.one("HMGET", shard.calls, *meter_ids)]


async def all_calls(store: Store) -> AsyncGenerator[Calls, None]:
    for shard in store.shards:
        meter_ids = [each.decode() for each in await store.one("HKEYS", shard.calls)]
        for first in range(0, len(meter_ids), _METERS_A_READ):
            for calls in await stored_calls(store, shard, meter_ids[first : first + _METERS_A_READ]):
                if calls:
                    yield calls
