"""Which totals and forecasts a step publishes.

All that has changed goes out, but for what an import brings. That is held back, and the import's last step
announces only the newest total and forecast.
"""

from forecasting.groups.booking import Booked
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.records import Kind, Latest, Page, State, Wait, loads_page
from forecasting.groups.totals import Total, is_held_back, publish_total, total_at

FORECAST_PATIENCE_SECONDS = 900.0


def holds_back(state: State, booked: Booked, context: StepContext) -> bool:
    if booked.periods and _is_imported_period(state, booked.periods[0], context):
        return True
    return bool(booked.days) and _is_imported_day(state, min(booked.days), context)


def days_to_announce(state: State, booked: Booked, context: StepContext) -> set[int]:
    newest = set(state.issues[-1:])
    changed = booked.days | newest if booked.regridded else booked.days
    days = {day for day in changed if not _is_imported_day(state, day, context)}
    return days | newest if context.final else days


def days_to_revise(
    pages: GroupPages, days: set[int], change: Change, context: StepContext
) -> Paged[set[int]]:
    """Among many groups the newest day waits: for a step that books no forecast, and for its last meters.

    At midnight nearly every batch changes nearly every group's forecast, and totals would wait behind them.
    """
    state, waiting = pages.state, pages.state.unrevised
    days, state.unrevised = days | ({waiting.through} & {*state.issues}) if waiting else days, None
    since = waiting.since if waiting else context.wall_time
    urgent = context.final or change.terms or context.wall_time - since >= FORECAST_PATIENCE_SECONDS
    if not (context.crowded and days) or urgent or (newest := state.issues[-1]) not in days:
        return days
    if change.issues or (yield from awaits_meters(pages, newest, context)):
        state.unrevised = Wait(since, newest)
        return days - {newest}
    return days


def awaits_meters(pages: GroupPages, day: int, context: StepContext) -> Paged[bool]:
    if not context.more_coming:
        return False
    yield from pages.need([page := Page(Kind.ISSUE, day)])
    issue, grid = pages.loaded[page], pages.state.grid
    return bool(issue and issue.meters < pages.state.meters(grid.periods_of(day).start * grid.seconds))


def announce_totals(
    pages: GroupPages, booked: Booked, next_kwh: dict[int, list[float]], context: StepContext
) -> Paged[list[Total]]:
    state, clock = pages.state, pages.state.clock
    changed = booked.periods if booked.recounted is None else [*booked.periods, booked.recounted]
    before, seconds = state.latest.period if state.latest else 0, state.grid.seconds
    newest = max([before, *changed])

    wanted = {period for period in changed if period * seconds >= context.importing_until}
    # A period that went out before its forecast had come goes out again, with its next hours.
    corrected = [period for period, own in next_kwh.items() if own and period > clock.corrected]
    clock.corrected = max([clock.corrected, *corrected])
    wanted.update(corrected)
    if context.final:
        wanted.add(newest)
    if not changed and not wanted:
        return []

    kept = yield from _still_kept(pages, {*wanted, before, newest})
    if before in kept and is_held_back(pages, before) and not _is_imported_period(state, before, context):
        # It goes out as it is once a later one has begun.
        wanted.add(before)
    totals = {period: total_at(pages, period) for period in {*wanted, newest} & kept}
    if total := totals.get(newest):
        state.latest = Latest(newest, total.energy_dwh, total.meters_reporting)
    return [
        publish_total(
            pages, totals[period], next_kwh.get(period, []), context.least_revision(period * seconds)
        )
        for period in sorted(wanted & kept)
        if not is_held_back(pages, period)
    ]


def _still_kept(pages: GroupPages, periods: set[int]) -> Paged[set[int]]:
    """Those whose block has not been summed into its month, nor lost to corruption."""
    a_block = pages.state.grid.block_periods
    blocks = {period // a_block for period in periods}.intersection(pages.state.blocks)
    yield from pages.need(map(loads_page, blocks))
    readable = {block for block in blocks if pages.loaded[loads_page(block)]}
    return {period for period in periods if period // a_block in readable}


def _is_imported_period(state: State, period: int, context: StepContext) -> bool:
    return period * state.grid.seconds < context.importing_until


def _is_imported_day(state: State, day: int, context: StepContext) -> bool:
    return state.grid.periods_of(day).start * state.grid.seconds <= context.importing_until
