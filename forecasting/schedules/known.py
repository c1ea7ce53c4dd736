"""What is known of a group at an issue time. Nothing else lets its loads or forecasts into a schedule.

It holds no reading that ends later and no forecast for a later day, however far a replay has got.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.groups.archive import totals_over
from forecasting.groups.blocks import Row
from forecasting.groups.issues import forecast_sums, issue_pages
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.placement import GONE_DAYS, Site
from forecasting.groups.records import Kind, Page, State
from forecasting.groups.totals import loads_over
from forecasting.meter.calendar import DAY_SECONDS, HOUR_SECONDS, day_at
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS
from forecasting.schedules.slots import on_slots
from forecasting.schedules.whole_group import Counted, Whole, as_whole, still_there

PAST_DAYS = 70
# The meters' forecasts are looked at from this many days before the issue.
RECENT_DAYS = 3
# A meter with no reading in the last hours is estimated.
_FRESH_SECONDS = 3 * HOUR_SECONDS
# A period is whole if it has nearly as much of the group as its periods usually come to have.
_NEARLY = 0.97
_CHANGE_DAYS = 21


@dataclass(frozen=True, slots=True)
class Known:
    # The day of the issue, with which the past ends.
    day: int
    # (past days, slots): the load of the meters that it has now, NaN unless nearly all have reported.
    loads: Floats
    # (past days, slots) each: the same from any number of meters.
    partial: Whole
    # (RECENT_DAYS + HORIZON_DAYS, slots) each: the sum of the meters' newest forecasts for each day.
    forecasts: Whole
    meters: int
    meters_estimated: int
    # The share of its meters that have lately joined or left, so that its past may be that of another load.
    changed_share: float

    @property
    def has_past(self) -> bool:
        """Whether it has had a load at nearly every time of day."""
        return bool(np.isnan(self.loads).all(axis=0).mean() <= 0.1)

    @property
    def exports(self) -> bool:
        return bool((self.loads < 0).any() or (self.forecasts.kwh < 0).any())


def known_at(pages: GroupPages, instant: int, fleet_time: int) -> Paged[Known]:
    state, grid = pages.state, pages.state.grid
    day = day_at(grid.zone, instant).day
    first_day, a_day = day + 1 - PAST_DAYS, grid.block_periods
    periods = range(grid.periods_of(first_day).start, instant // grid.seconds)
    starts = np.array(periods, np.float64) * grid.seconds
    yield from pages.need([*pages.load_pages(periods), *issue_pages(pages, day - RECENT_DAYS, day)])
    older = _counted((yield from totals_over(pages, periods, grid.minutes, only_archived=True)))
    classes = {name: _counted(rows) for name, rows in loads_over(pages, periods).items()}
    reporting = sum((each.meters for each in classes.values()), np.zeros(len(periods)))
    forecasts = _forecasts(pages, day)

    # Where the whole fleet has fallen silent, it is the feed that has gone and not the meters.
    heard_until = starts[reporting > 0].max(initial=min(instant, fleet_time))
    week = (starts > heard_until - GONE_DAYS * DAY_SECONDS) & (starts <= heard_until)
    meters = {}
    for name in sorted(state.members):
        there = (
            still_there(state, name, instant, starts[week], classes[name].meters[week])
            if name in classes
            else 0
        )
        # In a large group some meter is missing from every period, but not the same one.
        today = forecasts[name].meters[-HORIZON_DAYS * a_day :] if name in forecasts else np.zeros(1)
        if count := min(max(there, float(today.max())), state.meters(instant, name)):
            meters[name] = count
    everyone = sum(meters.values())

    # A group that all have left is still worked out, so that its schedule can say so.
    read = as_whole(classes, meters or dict.fromkeys(classes, 1e-9), len(periods), a_day, grows=True)
    if older.meters.any():
        archived = as_whole({"": older}, {"": everyone}, len(periods), a_day, grows=True)
        read = Whole(*np.where(older.meters > 0, archived, read))
    dispatched = _dispatched(state, periods, read.kwh)
    read.kwh[dispatched], read.share[dispatched] = np.nan, 0
    usual_share = np.quantile(read.share[read.share > 0], 0.5) if read.share.any() else 1.0
    whole_kwh = np.where(read.share >= _NEARLY * usual_share, read.kwh, np.nan)
    loads, *partial = (on_slots(each, grid, first_day, PAST_DAYS) for each in (whole_kwh, *read))
    first = np.flatnonzero(~np.isnan(loads).all(axis=1)).min(initial=PAST_DAYS - RECENT_DAYS - 1)

    days = RECENT_DAYS + HORIZON_DAYS
    summed = as_whole(forecasts, meters, len(grid.periods_of(day - RECENT_DAYS, days)), a_day, grows=False)
    fresh = reporting[starts >= instant - _FRESH_SECONDS].max(initial=0)
    return Known(
        day,
        loads[first:],
        Whole(*(each[first:] for each in partial)),
        Whole(*(on_slots(each, grid, day - RECENT_DAYS, days) for each in summed)),
        round(everyone),
        max(0, round(everyone - fresh)),
        _changed_share(pages, instant, reporting[-_CHANGE_DAYS * a_day :], everyone),
    )


def sites_at(pages: GroupPages, instant: int) -> Paged[Counter[Site]]:
    """Of the meters in its latest forecasts."""
    day = day_at(pages.state.zone, instant).day
    latest = [Page(Kind.ISSUE, each) for each in pages.state.issues if each <= day][-HORIZON_DAYS:]
    yield from pages.need(latest)
    return sum((Counter(dict(issue.sites)) for page in latest if (issue := pages.loaded[page])), Counter())


def _counted(rows: Ints) -> Counted:
    return Counted(rows[Row.ENERGY_DWH] / DWH_PER_KWH, (rows[Row.FIRST_HALF] + rows[Row.SECOND_HALF]) / 2)


def _dispatched(state: State, periods: range, kwh: Floats) -> list[int]:
    """A schedule is of the load with no response, so these teach it nothing."""
    seconds, spans = state.grid.seconds, state.response.dispatched.watts
    near = {period for start, _, until in spans for period in range(start // seconds, -(-until // seconds))}
    places = (period - periods.start for period in near if period in periods)
    return [place for place in places if state.is_dispatched(periods[place], float(kwh[place]))]


def _forecasts(pages: GroupPages, day: int) -> dict[str, Counted]:
    """By class, without the meters that have left for good."""
    grid = pages.state.grid
    every = grid.periods_of(day - RECENT_DAYS, RECENT_DAYS + HORIZON_DAYS)
    sums: dict[str, Ints] = {}
    for each in range(day - RECENT_DAYS, day + 1):
        periods = grid.periods_of(each, HORIZON_DAYS if each == day else 1)
        for gone, sign in ((False, 1), (True, -1)):
            for name, rows in forecast_sums(pages, each, periods, gone).items():
                own = sums.setdefault(name, np.zeros((2, len(every)), np.int64))
                own[:, periods.start - every.start : periods.stop - every.start] += sign * rows
    return {
        name: Counted(energy_dwh / DWH_PER_KWH, halves / 2) for name, (energy_dwh, halves) in sums.items()
    }


def _changed_share(pages: GroupPages, instant: int, reporting: Floats, meters: float) -> float:
    """By the registry, or by how many have reported on the days for which even late meters have."""
    since, members = instant - _CHANGE_DAYS * DAY_SECONDS, pages.state.members.values()
    moved = sum(abs(count) for own in members for at, count in own.items() if since < at <= instant)
    daily = np.maximum.reduceat(reporting, np.arange(0, len(reporting), pages.state.grid.block_periods))
    settled = daily[:-RECENT_DAYS]
    return max(moved, float(np.abs(settled[settled > 0] - meters).max(initial=0))) / max(meters, 1)
