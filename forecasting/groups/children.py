"""What a group keeps of the groups below it: enough to tell whose meters are missing.

By block, and then by class and path, it has the meters that have reported and the newest forecast. Both are
sums of deltas, and go once the group's clock has passed them. Paths are cut to as many levels as fit.
"""

from collections.abc import Iterator

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.blocks import Row
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.missing import Absent
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.placement import OVERALL
from forecasting.groups.records import ChildRows, Kind, Page
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.reading import DWH_PER_KWH

# The most paths and classes in a page. With more children than this, each is too small a part to matter.
_MOST = 200


def book_children(pages: GroupPages, change: Change, context: StepContext) -> Paged[None]:
    state = pages.state
    if state.child_pages is None or not (change.child_loads or change.child_issues):
        return
    oldest = max(state.clock.settled // state.grid.block_periods, context.importing_until // DAY_SECONDS) - 1
    sums: dict[Page, list[tuple[str, str, Ints]]] = {}
    for page, path, name, rows in _by_page(change, state.child_levels):
        if page.number >= oldest:
            sums.setdefault(page, []).append((path, name, rows))
    yield from pages.need(page for page in sums if page in state.child_pages)
    for page, own in sums.items():
        kept: ChildRows = pages.loaded.get(page) or {}
        for path, name, rows in own:
            _add(kept.setdefault(name, {}), path, rows.reshape(-1))
        pages.put(page, kept)
    for page in state.child_pages:
        if page.number < oldest:
            pages.put(page, None)
    state.child_pages = sorted(page for page in {*state.child_pages, *sums} if page.number >= oldest)
    if any(_is_full(pages.loaded[page]) for page in sums):
        yield from _cut_paths(pages, state.child_pages)


def _cut_paths(pages: GroupPages, every: list[Page]) -> Paged[None]:
    state, own_levels = pages.state, 0 if pages.group == OVERALL else pages.group.count("/") + 1
    yield from pages.need(every)
    while full := [own for page in every if (own := pages.loaded[page]) and _is_full(own)]:
        state.child_levels = max(path.count("/") for paths in full[0].values() for path in paths)
        if state.child_levels <= own_levels:
            state.child_pages = None
        for page in every:
            cut: ChildRows = {}
            for name, paths in (pages.loaded[page] or {}).items() if state.child_pages else ():
                for path, values in paths.items():
                    _add(cut.setdefault(name, {}), _cut(path, state.child_levels), np.array(values))
            pages.put(page, cut or None)


def _is_full(rows: ChildRows) -> bool:
    return sum(map(len, rows.values())) > _MOST


def _add(paths: dict[str, list[int]], path: str, values: Ints) -> None:
    paths[path] = (values + paths.get(path, 0)).tolist()


def _cut(path: str, levels: int | None) -> str:
    return "/".join(path.split("/")[:levels]) if levels else path


def _by_page(change: Change, levels: int | None) -> Iterator[tuple[Page, str, str, Ints]]:
    halves = slice(Row.FIRST_HALF, Row.SECOND_HALF + 1)
    for (path, name, block), rows in _summed(change.child_loads, halves, levels).items():
        yield Page(Kind.CHILD_METERS, block), path, name, rows
    for (path, name, day), rows in _summed(change.child_issues, slice(2), levels).items():
        blocks = rows.reshape(2, -1, BLOCK_HALF_HOURS)
        for index in np.flatnonzero(blocks.any(axis=(0, 2))).tolist():
            block = issue_start(day) // BLOCK_HALF_HOURS + index
            yield Page(Kind.CHILD_FORECASTS, block), path, name, blocks[:, index]


def _summed(
    parts: list[tuple[str, str, int, Ints]], wanted: slice, levels: int | None
) -> dict[tuple[str, str, int], Ints]:
    sums: dict[tuple[str, str, int], Ints] = {}
    for path, name, number, rows in parts:
        key = _cut(path, levels), name, number
        sums[key] = sums[key] + rows[wanted] if key in sums else rows[wanted]
    return sums


def child_pages(pages: GroupPages, period: int) -> list[Page]:
    """Those that `absent_below` reads: both, or none."""
    block = period // pages.state.grid.block_periods
    wanted = [Page(Kind.CHILD_METERS, block), Page(Kind.CHILD_FORECASTS, block)]
    return wanted if all(page in (pages.state.child_pages or ()) for page in wanted) else []


def absent_below(pages: GroupPages, period: int, meter_class: str) -> list[Absent]:
    """For each path that lacks some of the meters of this class that it has forecasts for."""
    if not (wanted := child_pages(pages, period)):
        return []
    heard, forecasts = ((pages.loaded[page] or {}).get(meter_class, {}) for page in wanted)
    split = pages.state.grid.per_half_hour
    half_hour, half = divmod(period % pages.state.grid.block_periods, split)
    found = []
    for child, rows in sorted(forecasts.items()):
        energy_dwh, halves = rows[half_hour::BLOCK_HALF_HOURS]
        counts = heard[child][half_hour::BLOCK_HALF_HOURS] if child in heard else [0, 0]
        read = sum(counts) if split == 1 else 2 * counts[half]
        if 0 <= read < halves:
            kwh = energy_dwh / DWH_PER_KWH / split * (1 - read / halves)
            found.append(Absent(kwh, (halves - read) / 2, whole=not read))
    return found
