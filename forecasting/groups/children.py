"""What a group keeps of the groups below it: enough to tell whose meters are missing.

By block, and then by class and path, it has the meters that have reported and the newest forecast. Both are
sums of deltas, and go once the group's clock has passed them. Paths are cut to as many levels as fit.
"""

from functools import lru_cache
from operator import add

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.missing import Absent
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.placement import OVERALL
from forecasting.groups.records import ChildRows, Kind, Page, State
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.reading import DWH_PER_KWH

# The most paths and classes in a page. With more children than this, each is too small a part to matter.
_MOST = 200


def book_children(pages: GroupPages, change: Change, context: StepContext) -> Paged[None]:
    state = pages.state
    if state.child_pages is None:
        return
    oldest = max(state.clock.settled // state.grid.block_periods, context.importing_until // DAY_SECONDS) - 1
    heard = {block for _, _, block, _ in change.child_loads if block >= oldest}
    forecasts = _forecasts_by_block(change, state.child_levels, oldest)
    changed = [Page(Kind.CHILD_METERS, block) for block in heard]
    changed += [Page(Kind.CHILD_FORECASTS, block) for block in forecasts]
    yield from pages.need(page for page in changed if page in state.child_pages)
    for page in changed:
        pages.put(page, pages.loaded.get(page) or {})
    _add_meters({block: pages.loaded[Page(Kind.CHILD_METERS, block)] for block in heard}, change, state)
    for block, own in forecasts.items():
        kept: ChildRows = pages.loaded[Page(Kind.CHILD_FORECASTS, block)]
        for path, name, values in own:
            _add(kept.setdefault(name, {}), path, values)
    for page in state.child_pages:
        if page.number < oldest:
            pages.put(page, None)
    state.child_pages = sorted(page for page in {*state.child_pages, *changed} if page.number >= oldest)
    if any(_is_full(pages.loaded[page]) for page in changed):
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
                    _add(cut.setdefault(name, {}), _cut(path, state.child_levels), values)
            pages.put(page, cut or None)


def _is_full(rows: ChildRows) -> bool:
    return sum(map(len, rows.values())) > _MOST


def _add(paths: dict[str, list[int]], path: str, values: list[int]) -> None:
    paths[path] = list(map(add, paths[path], values)) if path in paths else values


@lru_cache(maxsize=1 << 16)
def _cut(path: str, levels: int | None) -> str:
    return "/".join(path.split("/")[:levels]) if levels else path


def _add_meters(blocks: dict[int, ChildRows], change: Change, state: State) -> None:
    for path, name, block, columns in change.child_loads:
        if block in blocks:
            paths, path = blocks[block].setdefault(name, {}), _cut(path, state.child_levels)
            counts = paths.get(path) or paths.setdefault(path, [0] * 2 * BLOCK_HALF_HOURS)
            for index, _, first, second, _, _, _ in columns.tolist():
                counts[index] += first
                counts[index + BLOCK_HALF_HOURS] += second


def _forecasts_by_block(
    change: Change, levels: int | None, oldest: int
) -> dict[int, list[tuple[str, str, list[int]]]]:
    """The path, the class and the change of its values."""
    sums: dict[tuple[str, str, int], Ints] = {}
    for path, name, day, rows in change.child_issues:
        key = _cut(path, levels), name, day
        sums[key] = sums[key] + rows if key in sums else rows
    found: dict[int, list[tuple[str, str, list[int]]]] = {}
    if sums:
        blocks = np.array(list(sums.values()))[:, :2].reshape(len(sums), 2, -1, BLOCK_HALF_HOURS)
        keys, (numbers, places) = list(sums), np.nonzero(blocks.any(axis=(1, 3)))
        values = blocks[numbers, :, places].reshape(len(numbers), 2 * BLOCK_HALF_HOURS).tolist()
        for number, place, own in zip(numbers.tolist(), places.tolist(), values, strict=True):
            path, name, day = keys[number]
            if (block := issue_start(day) // BLOCK_HALF_HOURS + place) >= oldest:
                found.setdefault(block, []).append((path, name, own))
    return found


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
