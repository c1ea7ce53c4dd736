"""Issues: what the meters' forecasts for each day have changed in a group's, and their sums."""

from bisect import bisect_left, bisect_right, insort

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.changes import Change
from forecasting.groups.packing import pack_rows
from forecasting.groups.pages import GroupPages
from forecasting.groups.periods import quarters_of
from forecasting.groups.placement import GONE
from forecasting.groups.records import Issue, Page, issue_page
from forecasting.models.interface import HORIZON_DAYS

ALL_CLASSES = ""
# A forecast lasts three days, and zones are up to 26 hours apart.
REACH_DAYS = HORIZON_DAYS + 1

_MOST_SITES = 16


def book_issue(pages: GroupPages, day: int, change: Change) -> None:
    page, start = issue_page(day), issue_start(day)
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
    days = pages.state.issues
    return list(
        map(issue_page, days[bisect_left(days, first_day - REACH_DAYS) : bisect_right(days, last_day)])
    )


def forecast_sums(pages: GroupPages, day: int, periods: range, gone: bool = False) -> dict[str, Ints]:
    """(2, periods) of each class: the energy in dWh, and the meters behind it, counted for each half.

    With `gone`, it is the part of that from the meters that have left for good.
    """
    return {name: rows[0] for name, rows in sums_by_age(pages, day, periods, 1, gone).items()}


def sums_by_age(
    pages: GroupPages, day: int, periods: range, ages: int, gone: bool = False
) -> dict[str, Ints]:
    """(ages, 2, periods): the same for that day, then for the day before, and so on."""
    split = pages.state.grid.per_half_hour
    start, count = periods.start // split, -(-periods.stop // split) - periods.start // split
    sums: dict[str, Ints] = {}
    for page in issue_pages(pages, day - ages + 1, day):
        if not (issue := pages.loaded[page]) or (offset := issue.first_half_hour - start) >= count:
            continue
        first, age = max(0, offset), day - page.number
        for key, rows in pages.issue(page.number).items():
            name, stop = key.removeprefix(GONE), min(count, offset + rows.shape[1])
            if first < stop and gone == (name != key):
                if name not in sums:
                    sums[name] = np.zeros((ages, 3, count), np.int64)
                part = sums[name][max(0, age - REACH_DAYS) : age + 1, : len(rows), first:stop]
                part += rows[:, first - offset : stop - offset].astype(np.int64)
    if split == 1:
        return {name: rows[:, :2] for name, rows in sums.items()}
    wanted = slice(periods.start % 2, periods.start % 2 + len(periods))
    return {
        name: np.array([[quarters_of(energy, tilt), halves.repeat(2)] for energy, halves, tilt in own])[
            ..., wanted
        ]
        for name, own in sums.items()
    }
