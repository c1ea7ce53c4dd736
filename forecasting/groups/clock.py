"""Walks a group through event time, period by period, for the nowcast and for demand response.

A period is finished when all meters have reported, or when a later period has readings and this one has
stopped filling. Until then it can start a trigger, but it teaches nothing and clears none. In a replay
the clock also waits for each day's forecasts, so that it decides as it would have live.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from operator import add

from forecasting.demand_response.deciding import Ahead, is_calm, respond
from forecasting.demand_response.hold import Level
from forecasting.demand_response.triggers import EXPECTED_HOURS, Trigger
from forecasting.groups import nowcast
from forecasting.groups.context import StepContext
from forecasting.groups.expected import Estimate, ExpectedLoad
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.records import Kind, Page, Wait, loads_page
from forecasting.meter.reading import DWH_PER_KWH

# A period has stopped filling after this long with no change. One with few meters, or one that never
# stops, is given the longer time.
QUIET_SECONDS, PATIENCE_SECONDS = 3.0, 10.0
_LEAST_SHARE = 0.2
# Readings this fresh are live, and wait for no forecast.
_LIVE_SECONDS = 3 * 3600
# An import teaches the nowcast no more than this.
_IMPORT_DAYS = 7
# The largest unsurprising reading fades by this much a period, and grows by at most this factor.
_LARGEST_KEPT, _LARGEST_GROWTH = 0.999, 1.5
_SHARE_PACE = 0.05


@dataclass(slots=True)
class Walk:
    # By period: the corrected next hours.
    next_kwh: dict[int, list[float]] = field(default_factory=dict)
    triggers: list[Trigger] = field(default_factory=list)
    least_number: int = 0
    # The wall time at which the clock should go on, even if nothing has changed.
    due: float | None = None
    # Whether it stands still for a forecast.
    awaits: bool = False


def notice_periods(pages: GroupPages, periods: list[int], context: StepContext) -> None:
    """Call it with the periods that have changed, in order."""
    clock, grid = pages.state.clock, pages.state.grid
    for period in reversed(periods):
        if period <= clock.frontier or _share(pages, period, context):
            clock.frontier = max(clock.frontier, period)
            break
    clock.settled = clock.settled or periods[0] - 1
    if periods[0] * grid.seconds < context.importing_until:
        imported = min(clock.frontier, context.importing_until // grid.seconds - 1)
        clock.imported = max(clock.imported, imported)
    if periods[-1] > clock.settled:
        unchanged = periods[bisect_right(periods, clock.settled)] - 1
        clock.filling.through, clock.ripe = min(clock.filling.through, unchanged), min(clock.ripe, unchanged)


def walk(pages: GroupPages, context: StepContext, changed: bool) -> Paged[Walk]:
    """`changed` says whether any load has, so that its message may need the next hours."""
    clock, expected_load, done = (
        pages.state.clock,
        ExpectedLoad(pages),
        Walk(least_number=context.least_number),
    )
    grid = pages.state.grid
    if context.wall_time - clock.filling.since >= QUIET_SECONDS or clock.filling.through <= clock.settled:
        clock.ripe = max(clock.ripe, clock.filling.through)
        clock.filling = Wait(context.wall_time, clock.frontier)
    if clock.settled < clock.imported:
        if context.importing_until and not context.final:
            # An import goes meter by meter, so no period is whole before its end.
            return done
        clock.settled = max(clock.settled, clock.imported - _IMPORT_DAYS * grid.block_periods)
        clock.ripe = max(clock.ripe, clock.imported)

    impatient = context.wall_time - clock.stuck.since >= PATIENCE_SECONDS
    first, periods_left = True, context.most_periods
    while clock.settled < clock.frontier and (usable := (yield from _next_usable(pages, context))):
        period, share = usable
        if not periods_left:
            done.due = context.wall_time
            return done
        if context.more_coming and (yield from _awaits_forecast(pages, period, context)):
            done.awaits = True
            return done
        yield from expected_load.need(period)
        impatient = impatient and (not first or period == clock.stuck.through)
        waited = period <= clock.ripe and (share >= 0.5 or impatient or period <= clock.imported)
        # A 30-minute meter's reading for a first quarter comes only after the second.
        passed = period // grid.per_half_hour < clock.frontier // grid.per_half_hour
        if share < 1 and not (passed and (waited or (impatient and first))):
            if period != clock.stuck.through:
                clock.stuck = Wait(context.wall_time, period)
            if passed:
                done.due = context.wall_time + QUIET_SECONDS
            _decide(pages, expected_load, period, expected_load.estimate(), done)
            return done
        _finish(pages, expected_load, period, share >= 1, done)
        first, periods_left = False, periods_left - 1
    state = pages.state
    watched = (state.limit_kw or state.response.open) and not state.unrevised
    wanted = watched or changed or clock.corrected < clock.settled
    if first and wanted and state.response.recent:
        # No new period, but the forecast, the limit or the last period itself may be new.
        done.awaits = context.more_coming and (yield from _awaits_forecast(pages, clock.settled, context))
        if not done.awaits:
            yield from expected_load.need(clock.settled)
            _decide(pages, expected_load, clock.settled, expected_load.estimate(), done)
    return done


def _next_usable(pages: GroupPages, context: StepContext) -> Paged[tuple[int, float] | None]:
    """The first period to go by after those that are finished, and its share."""
    clock, blocks, grid = pages.state.clock, pages.state.blocks, pages.state.grid
    for block in blocks[bisect_left(blocks, clock.settled // grid.block_periods) :]:
        stop = min((block + 1) * grid.block_periods, clock.frontier + 1)
        if periods := range(max(block * grid.block_periods, clock.settled + 1), stop):
            yield from pages.need([loads_page(block)])
            for period in periods:
                if share := _share(pages, period, context):
                    return period, share
    return None


def _share(pages: GroupPages, period: int, context: StepContext) -> float:
    """The share of the meters that have reported, or 0 if they are too few to go by."""
    state, energy_dwh, halves = pages.state, 0, 0
    for _, (own_dwh, first, second, _) in pages.read(period):
        energy_dwh += own_dwh
        halves += first + second
    grid = state.grid
    members = max(1, state.meters(period * grid.seconds))
    if halves >= 2 * members:
        return 1.0
    # Meters that were never heard, or not for weeks, must not make the others too few.
    share = min(0.99, halves / (2 * min(members, state.heard.meters or members)))
    if share > 0.5:
        return share
    # A few meters whose clocks run ahead must not take the group with them.
    ahead = period % grid.block_periods and period > state.clock.frontier + 1
    stray = ahead and not any(first for _, (_, first, _, _) in pages.read(period - 1))
    if stray or period * grid.seconds > context.wall_time:
        return 0.0
    over = state.limit_kw and energy_dwh * grid.kw_per_kwh > state.limit_kw * DWH_PER_KWH
    return share if share >= _LEAST_SHARE or over else 0.0


def _awaits_forecast(pages: GroupPages, period: int, context: StepContext) -> Paged[bool]:
    state, grid = pages.state, pages.state.grid
    if context.wall_time - period * grid.seconds < _LIVE_SECONDS:
        return False
    day = grid.day_of(period + 1)
    yield from pages.need([Page(Kind.ISSUE, day)] if day in state.issues else [])
    issue = pages.loaded[Page(Kind.ISSUE, day)] if day in state.issues else None
    if issue and issue.meters >= state.meters(period * grid.seconds):
        return False
    # Meters that have no forecast for this day will never have one once the forecasts are weeks past it.
    return not state.issues or state.issues[-1] - day < 28


def _finish(pages: GroupPages, expected_load: ExpectedLoad, period: int, whole: bool, done: Walk) -> None:
    state, clock = pages.state, pages.state.clock
    estimate = expected_load.estimate()
    if (error_kwh := _error_kwh(pages, period, estimate)) is not None:
        nowcast.learn(state.nowcast, period, error_kwh)
    allowed_kwh = _LARGEST_GROWTH * clock.largest_kwh or estimate.largest_kwh
    clock.largest_kwh = max(_LARGEST_KEPT * clock.largest_kwh, min(estimate.largest_kwh, allowed_kwh))
    for name, (seen, kwh) in estimate.classes.items():
        share, _ = clock.usual.get(name, (0.0, 0.0))
        if seen.kwh == kwh and 0 < seen.largest_kwh <= 2 * kwh:
            share += (min(1.0, seen.largest_kwh / kwh) - share) * (_SHARE_PACE if share else 1)
        clock.usual[name] = share, kwh
    clock.settled, clock.whole = period, whole
    state.response.finish(level := _level(period, estimate, 60 // state.minutes))
    _decide(pages, expected_load, period, estimate, done, level)


def _decide(
    pages: GroupPages,
    expected_load: ExpectedLoad,
    period: int,
    estimate: Estimate,
    done: Walk,
    level: Level | None = None,
) -> None:
    state = pages.state
    if period < state.clock.imported:
        return
    response, limit_kw, an_hour = state.response, state.limit_kw, 60 // state.minutes
    error_kwh = _error_kwh(pages, period, estimate) if period > state.nowcast.period else None
    next_periods = nowcast.NEXT_HOURS * an_hour
    forecast_kwh = expected_load.after(next_periods)
    all_periods = EXPECTED_HOURS * an_hour if limit_kw else next_periods
    corrections = nowcast.corrections_kwh(state.nowcast, period, len(forecast_kwh), error_kwh)
    next_kwh = list(map(add, forecast_kwh, corrections))
    if next_kwh and min(next_kwh) < 0 <= min(estimate.kwh, *expected_load.after(all_periods)):
        next_kwh = [max(0.0, kwh) for kwh in next_kwh]
    done.next_kwh[period] = next_kwh
    if limit_kw or response.open:
        level = level or _level(period, estimate, an_hour)
        highest_kw = an_hour * (expected_load.highest_kwh + max([0.0, *corrections]))
        if not (limit_kw and is_calm(response, limit_kw, level, highest_kw)):
            ahead_kwh = next_kwh + expected_load.after(all_periods)[next_periods:]
            expected_kwh = map(add, ahead_kwh, expected_load.headroom_after(all_periods))
            ahead = Ahead([an_hour * kwh for kwh in expected_kwh], [an_hour * kwh for kwh in forecast_kwh])
            done.triggers += respond(response, limit_kw, level, ahead, done.least_number)


def _error_kwh(pages: GroupPages, period: int, estimate: Estimate) -> float | None:
    """None if it says nothing of the load with no response."""
    if estimate.forecast_kwh is None or pages.state.is_dispatched(period, estimate.forecast_kwh):
        return None
    return _trusted_kwh(pages, estimate) - estimate.forecast_kwh


def _trusted_kwh(pages: GroupPages, estimate: Estimate) -> float:
    """A reading far past any before it is cut down, so that it moves no plan."""
    allowed_kwh = _LARGEST_GROWTH * pages.state.clock.largest_kwh
    surprise_kwh = max(0.0, estimate.largest_kwh - allowed_kwh)
    return estimate.kwh - (estimate.surplus_kwh if surprise_kwh else 0.0)


def _level(period: int, estimate: Estimate, kw_per_kwh: int) -> Level:
    sure_kwh, forecast_kwh = estimate.kwh - estimate.surplus_kwh, estimate.forecast_kwh
    forecast_kw = None if forecast_kwh is None else kw_per_kwh * forecast_kwh
    return Level(period, kw_per_kwh * estimate.kwh, kw_per_kwh * sure_kwh, forecast_kw)
