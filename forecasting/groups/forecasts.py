"""A group's forecast for a day: in each period, the sum of every meter's newest forecast up to that day.

The deltas say what each day's forecasts changed, so that sum does not depend on the order of arrival.
"""

import zlib
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.groups.bands import ERROR_DAYS, band, error_levels, error_scale, sample_of
from forecasting.groups.blocks import Row
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.packing import pack_rows
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import HALF_HOUR_SECONDS, Grid, quarters_of
from forecasting.groups.placement import GONE
from forecasting.groups.records import Errors, Heard, Issue, Kind, Page, Published
from forecasting.groups.totals import loads_over
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS

ALL_CLASSES = ""
# A forecast lasts three days, and zones are up to 26 hours apart.
REACH_DAYS = HORIZON_DAYS + 1

# A period teaches the band if readings and forecasts cover about the same meters.
_LEAST_OVERLAP = 0.8
_MOST_SITES = 16
_ERRORS = Page(Kind.ERRORS)


@dataclass(frozen=True, slots=True)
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


def book_issue(pages: GroupPages, day: int, change: Change) -> None:
    page, start = Page(Kind.ISSUE, day), issue_start(day)
    if day not in pages.state.issues:
        insort(pages.state.issues, day)
        pages.loaded[page] = None
    old: Issue = pages.loaded[page] or Issue(start, {})
    kept = pages.issue(day)
    new = change.issues[day]
    names = list(new | kept)
    sums = np.zeros((len(names), *next(iter(new.values())).shape), np.int64)
    for name, whole in zip(names, sums, strict=True):
        if name in new:
            whole[:] = new[name]
        if (rows := kept.get(name)) is not None:
            whole[: len(rows), old.first_half_hour - start :][:, : rows.shape[1]] += rows
    nonzero = sums != 0
    (used,) = np.logical_or.reduce(nonzero, axis=(0, 1)).nonzero()
    first, stop = (int(used[0]), int(used[-1]) + 1) if len(used) else (0, 0)
    kept.clear()
    filled = np.logical_or.reduce(nonzero, axis=2).tolist()
    for name, whole, (energy, counts, tilts) in zip(names, sums, filled, strict=True):
        if energy or counts or tilts:
            kept[name] = whole[: 2 + tilts, first:stop]
    packed: dict[str, bytes | list[int]] = {name: pack_rows(rows) for name, rows in kept.items()}
    sites = dict(old.sites)
    for site, count in change.sites.get(day, {}).items():
        sites[site] = sites.get(site, 0) + count
    commonest = [each for each in sites.items() if each[1] > 0]
    if len(commonest) > 1:
        commonest = sorted(commonest, key=lambda each: (-each[1], repr(each[0])))[:_MOST_SITES]
    pages.put(page, Issue(start + first, packed, old.meters + change.issued[day], old.published, commonest))


def issue_pages(pages: GroupPages, first_day: int, last_day: int) -> list[Page]:
    """Those that the forecasts for these days are summed from."""
    return [Page(Kind.ISSUE, day) for day in pages.state.issues if first_day - REACH_DAYS <= day <= last_day]


def forecast_sums(pages: GroupPages, day: int, periods: range, gone: bool = False) -> dict[str, Ints]:
    """(2, periods) of each class: the energy in dWh, and the meters behind it, counted for each half.

    With `gone`, it is the part of that from the meters that have left for good.
    """
    split = pages.state.grid.per_half_hour
    half_hours = range(periods.start // split, -(-periods.stop // split))
    sums: dict[str, Ints] = {}
    for page in issue_pages(pages, day, day):
        for key, rows in pages.issue(page.number).items():
            name = key.removeprefix(GONE)
            offset = pages.loaded[page].first_half_hour - half_hours.start
            first, stop = max(0, offset), min(len(half_hours), offset + rows.shape[1])
            if first < stop and gone == (name != key):
                if name not in sums:
                    sums[name] = np.zeros((3, len(half_hours)), np.int64)
                sums[name][: len(rows), first:stop] += rows[:, first - offset : stop - offset]
    if split == 1:
        return {name: rows[:2] for name, rows in sums.items()}
    wanted = slice(periods.start % 2, periods.start % 2 + len(periods))
    return {
        name: np.stack([quarters_of(energy_dwh, tilt_dwh), halves.repeat(2)])[:, wanted]
        for name, (energy_dwh, halves, tilt_dwh) in sums.items()
    }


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
        for name in sorted({*sums, *issue.published}):
            rows = sums.get(name, np.zeros((2, len(periods)), np.int64))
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
            revised.append(_forecast(state.grid, name, day, rows, issue.published[name]))
    return revised


def latest_forecasts(pages: GroupPages) -> Paged[list[GroupForecast]]:
    """The newest day's, as they were last published: of all classes together, then of each."""
    if not pages.state.issues:
        return []
    day, grid = pages.state.issues[-1], pages.state.grid
    yield from pages.need(issue_pages(pages, day, day))
    issue: Issue | None = pages.loaded[Page(Kind.ISSUE, day)]
    periods = grid.periods_of(day, HORIZON_DAYS)
    sums = _with_total(forecast_sums(pages, day, periods), periods)
    return [
        _forecast(grid, name, day, sums[name], published)
        for name, published in sorted(issue.published.items() if issue else ())
        if published.meters and name in sums
    ]


def _with_total(sums: dict[str, Ints], periods: range, rows: int = 2) -> dict[str, Ints]:
    return {ALL_CLASSES: sum(sums.values(), np.zeros((rows, len(periods)), np.int64)), **sums}


def _forecast(grid: Grid, name: str, day: int, rows: Ints, published: Published) -> GroupForecast:
    lengths = [len(grid.periods_of(day + ahead)) for ahead in range(HORIZON_DAYS)]
    mean_kwh = rows[0] / DWH_PER_KWH
    quantiles = band(mean_kwh, rows[1] / 2, np.repeat(np.arange(HORIZON_DAYS), lengths), published.errors)
    return GroupForecast(
        name,
        day,
        grid.periods_of(day).start,
        published.revision,
        published.meters,
        rows[1] // 2,
        np.vstack([mean_kwh, quantiles.round(4)]),
        published.checksum,
        grid.minutes,
    )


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
        made = [
            _with_total(forecast_sums(pages, day - ahead, periods), periods) for ahead in range(HORIZON_DAYS)
        ]
        all_loads = _with_total(loads_over(pages, periods), periods, len(Row))
        if state.response.dispatched.watts:
            expected_kwh = (made[0][ALL_CLASSES][0] / DWH_PER_KWH).tolist()
            free = ~np.array(list(map(state.is_dispatched, periods, expected_kwh)))
            all_loads = {name: loads * free for name, loads in all_loads.items()}
        for name, loads in all_loads.items():
            scaled = [_scaled_errors(loads, each[name]) if name in each else np.empty(0) for each in made]
            samples = errors.setdefault(name, {})
            samples[day] = sample_of(scaled, error_levels(samples, day))
        pages.put(_ERRORS, errors)


def _scaled_errors(loads: Ints, forecast: Ints) -> Floats:
    read, forecast_for = loads[Row.FIRST_HALF] + loads[Row.SECOND_HALF], forecast[1]
    alike = np.minimum(read, forecast_for) >= np.maximum(_LEAST_OVERLAP * np.maximum(read, forecast_for), 1)
    mean_kwh = forecast[0] / DWH_PER_KWH
    load_kwh = loads[Row.ENERGY_DWH] / DWH_PER_KWH * forecast_for / np.maximum(read, 1)
    errors: Floats = ((load_kwh - mean_kwh) / error_scale(mean_kwh, forecast_for / 2))[alike]
    return errors
