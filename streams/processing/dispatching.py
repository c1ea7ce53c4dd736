"""Takes a batch of dispatches: finds each one's meters, and tells their live records."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.meter.calendar import EXACT_DAYS, iso_time
from forecasting.steps.dispatching import dispatch_meter, is_in_group, is_in_reach
from forecasting.steps.live import Live, new_live
from streams.messages.dead_letters import Record
from streams.messages.dispatches import Decoded, check_dispatch, dispatch_id_of, read_dispatch
from streams.messages.strict_json import MOST_ELEMENTS, Rejected
from streams.plain_text import listed, shown
from streams.processing.arrivals import Arrivals, Calling, Ordering
from streams.processing.taking import step_each
from streams.store.accounts import Outcome
from streams.store.applied import Marks
from streams.store.connection import Store
from streams.store.dispatches import stored_dispatch
from streams.store.live_records import LiveShard
from streams.store.members import lives_of, member, once_called, once_in_group, write_members

_METERS_A_LOOK = 2000


async def route_dispatches(store: Store, records: list[Record]) -> Arrivals:
    router = _Router(store, Arrivals(records, len(store.shards)))
    arrivals = router.arrivals
    for position, record in enumerate(records):
        first = position * MOST_ELEMENTS
        if record.value is None and record.key:
            try:
                await router.route(Decoded(dispatch_id_of(record.key.decode(errors="replace"))), first)
            except Rejected as rejected:
                arrivals.reject(first, rejected, whole=True)
            continue
        for origin, element in arrivals.split(first):
            try:
                await router.route(check_dispatch(read_dispatch(element), time.time()), origin)
            except Rejected as rejected:
                arrivals.reject(origin, rejected)
    return arrivals


class Reach(NamedTuple):
    """The meters that a dispatch can reach, how many it has in all, and its ids that are no meter's."""

    meter_ids: list[str]
    meters: int
    unknown: list[str]


async def meters_of(store: Store, sent: Decoded) -> Reach:
    """Raises if it reaches none."""
    assert sent.dispatch
    dispatch, group = sent.dispatch, sent.group
    named = await once_in_group(store, group) if group else list(sent.meter_ids)
    reached, count, unknown = [], 0, []
    for first in range(0, len(named), _METERS_A_LOOK):
        some = named[first : first + _METERS_A_LOOK]
        lives = await lives_of(store, some)
        if group:
            some = [each for each, live in lives.items() if is_in_group(live, group, dispatch.start)]
        else:
            unknown += [each for each in some if each not in lives]
            some = [each for each in some if each in lives]
        reached += [each for each in some if is_in_reach(lives[each], dispatch)]
        count += len(some)
    if unknown and not count:
        raise _unknown(unknown, "Nothing was recorded")
    if not count:
        cause = f"group: no meter is in {shown(group)} at {iso_time(dispatch.start)}"
        raise Rejected("unknown_group", f"{cause}. Check its path, or register its meters first")
    if not reached:
        cause = f"start: {iso_time(dispatch.start)} is before its meters' exact window"
        raise Rejected("too_old", f"{cause}, which is their last {EXACT_DAYS} days")
    return Reach(reached, count, unknown)


def _unknown(meter_ids: list[str], outcome: str) -> Rejected:
    cause = f"meter_ids: no meter {listed(meter_ids)} is stored"
    return Rejected("unknown_meter", f"{cause}. {outcome}. Check the ids, or register them first")


@dataclass(slots=True)
class _Router:
    store: Store
    arrivals: Arrivals
    # By dispatch id: the meters that it has had, with those of this batch.
    _called: dict[str, set[str]] = field(default_factory=dict)

    async def route(self, sent: Decoded, origin: int) -> None:
        name, dispatch = sent.dispatch_id, sent.dispatch
        try:
            meter_ids, count, unknown = await meters_of(self.store, sent) if dispatch else Reach([], 0, [])
        except Rejected as rejected:
            # After a rewind, or with a season's file, old dispatches come again as they were.
            known = await stored_dispatch(self.store, name) if rejected.reason == "too_old" else None
            if not (known and known.order and known.order.dispatch == dispatch and not known.cancelled):
                raise
            self.arrivals.settle(origin, Outcome.REPEAT, name)
            return
        if name not in self._called:
            self._called[name] = set(await once_called(self.store, name))
        self._call(list(self._called[name].difference(meter_ids)), name, None, origin)
        self._call(meter_ids, name, dispatch, origin)
        self._called[name].update(meter_ids)
        order = Order(dispatch, sent.group, count, sent.reduce_kw, sent.episode) if dispatch else None
        self.arrivals.orders.setdefault(self.arrivals.shard_of(name), {}).setdefault(name, []).append(
            Ordering(order, origin)
        )
        if unknown:
            raise _unknown(unknown, "It was recorded for the others")
        self.arrivals.settle(origin, Outcome.APPLIED, name)

    def _call(self, meter_ids: list[str], name: str, dispatch: Dispatch | None, origin: int) -> None:
        calling = Calling(name, dispatch, origin)
        for meter_id in meter_ids:
            self.arrivals.calls.setdefault(self.arrivals.shard_of(meter_id), {}).setdefault(
                meter_id, []
            ).append(calling)


def take_dispatches(loaded: LiveShard, arrivals: Arrivals, marks: Marks) -> dict[int, Outcome]:
    """Apply those that the shard has not had yet. Returns outcomes by origin."""
    number = loaded.shard.number
    applied = marks.advance(loaded.commit, loaded.shard)
    calls = arrivals.unapplied(arrivals.calls.get(number, {}), applied)

    def call(meter_id: str, live: Live) -> None:
        for each in calls[meter_id]:
            dispatch_meter(meter_id, live, each.dispatch_id, each.dispatch, loaded.taken)

    step_each(loaded, call)
    joined = {
        member(each.dispatch_id, meter_id) for meter_id, own in calls.items() for each in own if each.dispatch
    }
    write_members(loaded.commit, loaded.shard.called, joined)
    # A meter that was erased does not come back when its dispatch is cancelled.
    unheard = new_live(loaded.rules)
    loaded.lives = {meter_id: live for meter_id, live in loaded.lives.items() if live != unheard}
    for dispatch_id, own in arrivals.unapplied(arrivals.orders.get(number, {}), applied).items():
        loaded.taken.deltas.orders += [(dispatch_id, each.order) for each in own]
    return arrivals.outcomes.get(number, {})
