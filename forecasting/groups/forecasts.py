"""A group's forecast for a day: in each period, the sum of every meter's newest forecast up to that day.

The deltas say what each day's forecasts changed, so that sum does not depend on the order of arrival.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.groups.bands import ERROR_DAYS, band, error_levels, error_scale, samples_of
from forecasting.groups.blocks import Row
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.context import StepContext
from forecasting.groups.issues import ALL_CLASSES, REACH_DAYS, forecast_sums, issue_pages, sums_by_age
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import HALF_HOUR_SECONDS, Grid
from forecasting.groups.records import Errors, Heard, Issue, Kind, Page, Published
from forecasting.groups.totals import loads_over
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS

# A period teaches the band if readings and forecasts cover about the same meters.
_LEAST_OVERLAP = 0.8
_ERRORS = Page(Kind.ERRORS)


@dataclass(slots=True)
class GroupForecast:
    meter_class: str
    day: int
    first_period: int
    revision: int
    meters: int
    # (periods,): the meters whose forecasts reach each period.
    meters_covered: Ints
    # (4, periods): the mean, p10, p50 and p90.
    curves_kwh: Floats
    checksum: int
    minutes: int


def revise_forecasts(
    pages: GroupPages, days: Iterable[int], context: StepContext
) -> Paged[list[GroupForecast]]:
    """The forecasts for these days, of all classes together and of each, that differ from the last ones."""
    state = pages.state
    days = sorted(day for day in days if day - REACH_DAYS >= state.first_issue)
    if not days:
        return []
    stale = [day for day in state.stale_days if day < days[-1]]
    state.stale_days = [day for day in state.stale_days if day >= days[-1]]
    yield from pages.need([_ERRORS, *issue_pages(pages, days[0], days[-1])])
    errors: Errors = pages.loaded[_ERRORS] or {}
    if stale:
        yield from _learn_errors(pages, errors, stale)
    revised = []
    for day in days:
        page, periods = Page(Kind.ISSUE, day), state.grid.periods_of(day, HORIZON_DAYS)
        if not (issue := pages.loaded[page]):
            continue
        sums = _with_total(forecast_sums(pages, day, periods), periods)
        changed = {}
        for name in sorted({*sums, *issue.published}):
            rows = sums[name] if name in sums else np.zeros((2, len(periods)), np.int64)
            checksum, old = zlib.crc32(rows.tobytes(), periods.start), issue.published.get(name)
            if (old and old.checksum == checksum) or not (old or rows.any()):
                continue
            meters = int(rows[1].max() + 1) // 2
            levels = error_levels(errors.get(name, {}), day)
            # A day's first forecasts come from the zones in which it starts earlier.
            revision = max(
                old.revision + 1 if old else 0, context.least_revision(issue_start(day) * HALF_HOUR_SECONDS)
            )
            issue.published[name] = Published(revision, checksum, meters, levels)
            pages.changed.add(page)
            if name == ALL_CLASSES and (meters >= state.heard.meters or day > state.heard.day + ERROR_DAYS):
                state.heard = Heard(meters, day)
            changed[name] = rows
        revised += _forecasts(state.grid, day, changed, issue)
    return revised


def latest_forecasts(pages: GroupPages) -> Paged[list[GroupForecast]]:
    """The newest day's, as they were last published: of all classes together, then of each."""
    if not pages.state.issues:
        return []
    day, grid = pages.state.issues[-1], pages.state.grid
    yield from pages.need(issue_pages(pages, day, day))
    if not (issue := pages.loaded[Page(Kind.ISSUE, day)]):
        return []
    periods = grid.periods_of(day, HORIZON_DAYS)
    sums = _with_total(forecast_sums(pages, day, periods), periods)
    names = sorted(name for name, published in issue.published.items() if published.meters and name in sums)
    return _forecasts(grid, day, {name: sums[name] for name in names}, issue)


def _with_total(sums: dict[str, Ints], periods: range, *shape: int) -> dict[str, Ints]:
    total = reduce(np.add, sums.values()) if sums else np.zeros((*(shape or [2]), len(periods)), np.int64)
    return {ALL_CLASSES: total, **sums}


def _forecasts(grid: Grid, day: int, sums: dict[str, Ints], issue: Issue) -> list[GroupForecast]:
    if not sums:
        return []
    lengths = [len(grid.periods_of(day + ahead)) for ahead in range(HORIZON_DAYS)]
    published, first_period = [issue.published[name] for name in sums], grid.periods_of(day).start
    energy_dwh, halves = np.array(list(sums.values())).transpose(1, 0, 2)
    mean_kwh = energy_dwh / DWH_PER_KWH
    quantiles = band(mean_kwh, halves / 2, lengths, np.array([each.errors for each in published]))
    curves_kwh = np.concatenate([mean_kwh[:, None], quantiles.round(4)], axis=1)
    return [
        GroupForecast(
            name, day, first_period, own.revision, own.meters, covered, curves, own.checksum, grid.minutes
        )
        for name, own, covered, curves in zip(sums, published, halves // 2, curves_kwh, strict=True)
    ]


def _learn_errors(pages: GroupPages, errors: Errors, days: list[int]) -> Paged[None]:
    state = pages.state
    # A day whose forecasts are gone in part keeps the errors that it has.
    days = [day for day in days if day - HORIZON_DAYS + 1 - REACH_DAYS >= state.first_issue]
    days = [day for day in days if issue_pages(pages, day, day)]
    yield from pages.need(
        page
        for day in days
        for page in (
            *pages.load_pages(state.grid.periods_of(day)),
            *issue_pages(pages, day - HORIZON_DAYS + 1, day),
        )
    )
    for day in days:
        periods = state.grid.periods_of(day)
        made = _with_total(sums_by_age(pages, day, periods, HORIZON_DAYS), periods, HORIZON_DAYS, 2)
        read = _with_total(loads_over(pages, periods), periods, len(Row))
        loads, nothing = np.array(list(read.values())), np.zeros((HORIZON_DAYS, 2, len(periods)), np.int64)
        if state.response.dispatched.watts:
            expected_kwh = (made[ALL_CLASSES][0, 0] / DWH_PER_KWH).tolist()
            loads *= ~np.array(list(map(state.is_dispatched, periods, expected_kwh)))
        scaled = _scaled_errors(loads, np.array([made.get(name, nothing) for name in read]))
        levels = np.array([error_levels(errors.setdefault(name, {}), day) for name in read])
        for name, sample in zip(read, samples_of(scaled, levels), strict=True):
            errors[name][day] = sample
        pages.put(_ERRORS, errors)


def _scaled_errors(loads: Ints, forecasts: Ints) -> Floats:
    """(classes, days ahead, periods), with NaN where a period teaches nothing."""
    read, forecast_for = loads[:, Row.FIRST_HALF, None] + loads[:, Row.SECOND_HALF, None], forecasts[:, :, 1]
    alike = np.minimum(read, forecast_for) >= np.maximum(_LEAST_OVERLAP * np.maximum(read, forecast_for), 1)
    mean_kwh = forecasts[:, :, 0] / DWH_PER_KWH
    load_kwh = loads[:, Row.ENERGY_DWH, None] / DWH_PER_KWH * forecast_for / np.maximum(read, 1)
    return np.where(alike, (load_kwh - mean_kwh) / error_scale(mean_kwh, forecast_for / 2), np.nan)
