"""Books a change into a group's pages, and says what that has moved."""

from bisect import bisect_left

import msgspec

from forecasting.demand_response.reducible import ReducibleLoad, shortlist
from forecasting.groups.changes import Change
from forecasting.groups.children import book_children
from forecasting.groups.clock import notice_periods
from forecasting.groups.context import StepContext
from forecasting.groups.intervals import change_interval
from forecasting.groups.issues import REACH_DAYS, book_issue
from forecasting.groups.months import fold, keep_months_in_zone
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.records import Kind, Page, State, Timetable, loads_page
from forecasting.groups.totals import book_loads, book_lone
from forecasting.groups.trigger_log import REDUCIBLES, drop_candidates
from forecasting.meter.calendar import DAY_SECONDS, day_at


class Booked(msgspec.Struct, frozen=True, gc=False):
    # In order: the periods whose load has changed.
    periods: list[int]
    # The days whose forecasts may have changed.
    days: set[int]
    # Whether its zone or its interval has changed.
    regridded: bool
    # The newest period, if meters have joined or left or the interval has changed: its message says so.
    recounted: int | None

    @property
    def moves_totals(self) -> bool:
        return bool(self.periods) or self.recounted is not None


def book_change(pages: GroupPages, change: Change, context: StepContext) -> Paged[Booked]:
    state = pages.state
    zone, minutes = state.zone, state.minutes
    _take_terms(pages, change, context)
    _book_members(state, change)
    periods = (yield from _book_loads(pages, change, context)) if change.loads or change.lone else []
    days = (yield from _book_issues(pages, change)) if change.issues else set()
    if change.child_loads or change.child_issues:
        yield from book_children(pages, change, context)
    _book_dispatched(state, change)
    if change.reducibles:
        yield from _book_reducibles(pages, change.reducibles)
    restated = change.members or state.minutes != minutes
    recounted = state.latest.period if restated and state.latest else None
    return Booked(periods, days, (state.zone, state.minutes) != (zone, minutes), recounted)


def _take_terms(pages: GroupPages, change: Change, context: StepContext) -> None:
    """Only the registry changes a group's zone: by naming one, or by taking back the one that it named."""
    state = pages.state
    if terms := change.terms:
        if terms.timezone != state.timezone:
            zone = terms.timezone or change.inherited_zone or context.default_zone
            keep_months_in_zone(state, zone)
            state.zone = zone
        state.timezone, state.limit_kw = terms.timezone, terms.limit_kw
        change_interval(state, terms.interval_minutes)
        _take_issue_times(pages, list(terms.issue_times), context)


def _take_issue_times(pages: GroupPages, issue_times: list[int], context: StepContext) -> None:
    """They hold from now on, by the clock and by the readings, so that no schedule is backdated."""
    state = pages.state
    timetable = state.timetable or Timetable()
    if issue_times != timetable.issue_times:
        for minute in set(timetable.issue_times) - set(issue_times):
            pages.put(Page(Kind.SCHEDULE_MEMORY, minute), None)
        state.timetable, timetable.issue_times, timetable.missed_at = timetable, issue_times, 0
        timetable.clock_from = int(context.wall_time)
        if frontier := state.clock.frontier:
            read_until = max((frontier + 1) * state.grid.seconds, context.fleet_time)
            timetable.through = max(timetable.through, min(read_until, timetable.clock_from))


def _book_members(state: State, change: Change) -> None:
    state.parent = change.parent or state.parent
    for name, since, count in change.members:
        changes = state.members.setdefault(name, {})
        if total := changes.pop(since, 0) + count:
            changes[since] = total
        elif not changes:
            del state.members[name]


def _book_loads(pages: GroupPages, change: Change, context: StepContext) -> Paged[list[int]]:
    state = pages.state
    blocks = sorted(change.loads)
    if summed := bisect_left(blocks, state.first_block):
        yield from fold(pages, {block: change.rows(block) for block in blocks[:summed]})
        del blocks[:summed]
    yield from pages.need([loads_page(block) for block in blocks if block in state.blocks])
    periods = []
    for block in blocks:
        if moved := book_loads(pages, block, change.loads[block]):
            periods += moved
            _mark_stale(state, range(state.grid.day_of(moved[0]), state.grid.day_of(moved[-1]) + 1))
    periods = sorted({*periods, *(yield from book_lone(pages, change.lone))}) if change.lone else periods
    if periods:
        notice_periods(pages, periods, context)
    return periods


def _book_issues(pages: GroupPages, change: Change) -> Paged[set[int]]:
    """Return the days whose forecasts may have changed."""
    state = pages.state
    days = [day for day in change.issues if day >= state.first_issue]
    yield from pages.need(Page(Kind.ISSUE, day) for day in days if day in state.issues)
    for day in days:
        book_issue(pages, day, change)
        _mark_stale(state, range(day, day + REACH_DAYS))
    return {each for day in days for each in range(day, day + REACH_DAYS + 1)} & set(state.issues)


def _mark_stale(state: State, days: range) -> None:
    if not set(days).issubset(state.stale_days):
        state.stale_days = sorted({*state.stale_days, *days})


def _book_dispatched(state: State, change: Change) -> None:
    dispatched = state.response.dispatched
    for span, watts in change.dispatched:
        dispatched.book(span, watts)
        # One that is recorded late takes back the errors that those days taught.
        _mark_stale(state, range(day_at(state.zone, span[0]).day, day_at(state.zone, span[2] - 1).day + 1))
    if dispatched.watts:
        dispatched.forget_before(state.first_block * DAY_SECONDS)


def _book_reducibles(pages: GroupPages, news: list[tuple[str, ReducibleLoad | None]]) -> Paged[None]:
    yield from pages.need([REDUCIBLES])
    merged = (pages.loaded[REDUCIBLES] or {}) | dict(news)
    pages.put(REDUCIBLES, shortlist({meter_id: own for meter_id, own in merged.items() if own}) or None)
    if gone := {meter_id for meter_id, own in news if own is None}:
        yield from drop_candidates(pages, gone)
