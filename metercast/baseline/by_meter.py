"""Settles an event meter by meter with the service's own close step, from files or from what Redis holds."""

from collections.abc import Iterable, Set
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice

from msgspec.structs import replace

from forecasting.demand_response.adjusted_forecast import needed_until
from forecasting.demand_response.dispatch import Dispatch, MethodKind
from forecasting.demand_response.settlement import Sums
from forecasting.errors import BadInput
from forecasting.meter.calendar import day_at, zone_named
from forecasting.meter.series import Series
from forecasting.models.catalog import model_named
from forecasting.steps.calls import Call, Calls
from forecasting.steps.close import close_days
from forecasting.steps.closing import Closed, Closing
from forecasting.steps.dispatching import dispatch_meter, is_in_reach
from forecasting.steps.live import Mode, Rules, Taken
from forecasting.steps.offline import OfflineFleet
from forecasting.weather.record import Stations
from streams.messages.settlements import SettlementMessage, meter_settlement, whole_settlement
from streams.plain_text import shown
from streams.rules import rules_of
from streams.settings import Settings
from streams.store.connection import Store
from streams.store.dispatches import stored_calls
from streams.store.keys import Shard
from streams.store.members import lives_of
from streams.store.meters import HISTORY, readable
from streams.store.pool import StoredPool
from streams.store.stations import StationCache
from streams.store.stored_meters import stored_histories, waiting_updates

# The models learn from these days before an event, and have those before them only as history.
_LEARNING_DAYS, _HISTORY_DAYS = 63, 210
_METERS_A_STEP = 256


@dataclass(slots=True)
class Settled:
    """`name` is the id of the recorded dispatch, or empty."""

    name: str
    dispatch: Dispatch
    calls: dict[str, Call | None] = field(default_factory=dict)

    def messages(self) -> tuple[SettlementMessage, list[SettlementMessage]]:
        """Of the whole, and of each meter that has ever been read."""
        sums, rows = Sums(), []
        for meter_id, call in sorted(self.calls.items()):
            if call and call.result:
                sums.add(call.result.sums())
                rows.append(meter_settlement(self.name, meter_id, self.dispatch, call.result, call.revision))
        if not rows:
            raise BadInput(
                "none of these meters has readings within five weeks of the event: check its dates"
            )
        return whole_settlement(self.name, self.dispatch, sums, len(self.calls), 0), rows


def from_series(
    fleet: Iterable[Series],
    dispatch: Dispatch,
    excluded: Set[int],
    model: str,
    rules: Rules,
    stations: Stations | None = None,
) -> Settled:
    """As if the readings had been streamed, with the same hours dispatched on the `excluded` days."""
    settled, meters = Settled("", dispatch), iter(fleet)
    day, last_day = (
        day_at(rules.timezone, each).day for each in (dispatch.start, needed_until(dispatch) - 1)
    )
    learning_from = day - _LEARNING_DAYS if dispatch.method.kind == MethodKind.FORECAST else last_day
    while some := list(islice(meters, _METERS_A_STEP)):
        offline, ids = OfflineFleet(model_named(model), rules), [each.meter_id for each in some]
        offline.stations = stations or {}
        for other in excluded - {day}:
            offline.dispatch(str(other), _moved(dispatch, other - day, rules.timezone), ids)
        offline.dispatch("", dispatch, ids)
        for each in range(day - _HISTORY_DAYS, last_day + 1):
            offline.run_day(some, each, Mode.WARM_UP if learning_from <= each < day else Mode.STORE)
        settled.calls |= {each: _call(offline.meters[each].calls, "") for each in ids}
    return settled


async def from_service(
    store: Store,
    settings: Settings,
    meter_ids: list[str],
    name: str,
    dispatch: Dispatch,
    excluded: Set[int],
    country: str | None,
) -> Settled:
    """A meter that the service has settled for just this dispatch has that result. Nothing is written."""
    settled = Settled(name, dispatch, dict.fromkeys(meter_ids))
    by_shard: dict[int, list[str]] = {}
    for meter_id in meter_ids:
        by_shard.setdefault(store.shard_of(meter_id).number, []).append(meter_id)
    work = _Recount(store, settings, settled, excluded, country, await StoredPool(store).current())
    for number, own in by_shard.items():
        for first in range(0, len(own), _METERS_A_STEP):
            await work.settle(store.shards[number], own[first : first + _METERS_A_STEP])
    return settled


@dataclass(slots=True)
class _Recount:
    store: Store
    settings: Settings
    settled: Settled
    excluded: Set[int]
    # It outranks the meters' own.
    country: str | None
    pool: bytes | None
    stations: StationCache = field(default_factory=StationCache)

    async def settle(self, shard: Shard, meter_ids: list[str]) -> None:
        store, name, dispatch = self.store, self.settled.name, self.settled.dispatch
        calls = dict(zip(meter_ids, await stored_calls(store, shard, meter_ids), strict=True))
        for meter_id, own in calls.items():
            if (
                not (self.excluded or self.country)
                and (call := _call(own, name))
                and call.result
                and call.dispatch == dispatch
            ):
                self.settled.calls[meter_id] = call
        if not (lives := await lives_of(store, [each for each in meter_ids if not self.settled.calls[each]])):
            return
        waiting, meters = await waiting_updates(store, shard, lives), []
        for (meter_id, live), stored in zip(
            lives.items(), await stored_histories(store, shard, lives), strict=True
        ):
            if not is_in_reach(live, dispatch):
                raise BadInput(
                    f"the event is before the exact window of meter {shown(meter_id)}: give a FILE"
                )
            live.country = self.country or live.country
            taken, day = Taken(), day_at(live.zone, dispatch.start).day
            for other in self.excluded - {day}:
                dispatch_meter(meter_id, live, f"\0{other}", _moved(dispatch, other - day, live.zone), taken)
            dispatch_meter(meter_id, live, name, dispatch, taken)
            # An event that is not over has a baseline all the same.
            last = taken.updates[-1]
            last.open_day, last.read_until = live.today, max(live.newest, dispatch.end)
            updates = [*waiting.get(meter_id, ()), *taken.updates]
            meters.append(
                Closing(meter_id, readable(HISTORY, stored), b"", updates, Closed(), calls[meter_id])
            )
        rules = rules_of(self.settings)
        named = {station for live in lives.values() if (station := live.station or rules.station)}
        close_days(
            meters, model_named(self.settings.model), self.pool, rules, await self.stations.load(store, named)
        )
        self.settled.calls |= {each.meter_id: _call(each.calls, name) for each in meters}


def _call(calls: Calls | None, name: str) -> Call | None:
    return calls.by_id.get(name) if calls else None


def _moved(dispatch: Dispatch, days: int, zone: str) -> Dispatch:
    """To the same hours of the wall clock on another day. It needs no forecast of its own."""
    start, end, until = (
        int((datetime.fromtimestamp(each, zone_named(zone)) + timedelta(days)).timestamp())
        for each in (dispatch.start, dispatch.end, dispatch.until)
    )
    return Dispatch(start, end, until, replace(dispatch.method, kind=MethodKind.MEDIAN))
