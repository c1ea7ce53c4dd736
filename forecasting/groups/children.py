"""What a group keeps of the groups directly below it: enough to tell whose meters are missing.

By block, and then by child and class, it has the meters that have reported and the newest forecast. Both are
sums of deltas, and go once the group's clock has passed them.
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
from forecasting.groups.records import ChildRows, Kind, Page
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.reading import DWH_PER_KWH

# With more children and classes than this, one is too small a part to be worth keeping.
_MOST = 200


def book_children(pages: GroupPages, change: Change, context: StepContext) -> Paged[None]:
    state = pages.state
    if state.child_pages is None or not (change.child_loads or change.child_issues):
        return
    oldest = max(state.clock.settled // state.grid.block_periods, context.importing_until // DAY_SECONDS) - 1
    sums: dict[Page, dict[tuple[str, str], Ints]] = {}
    for page, key, rows in _by_page(change):
        if page.number >= oldest:
            own = sums.setdefault(page, {})
            own[key] = own[key] + rows if key in own else rows
    yield from pages.need(page for page in sums if page in state.child_pages)
    for page, own in sums.items():
        kept: ChildRows = pages.loaded.get(page) or {}
        for (child, name), rows in own.items():
            children = kept.setdefault(name, {})
            children[child] = (rows.reshape(-1) + children.get(child, 0)).tolist()
        pages.put(page, kept)
    too_many = any(sum(map(len, pages.loaded[page].values())) > _MOST for page in sums)
    every = sorted({*state.child_pages, *sums})
    state.child_pages = None if too_many else [page for page in every if page.number >= oldest]
    for page in every:
        if too_many or page.number < oldest:
            pages.put(page, None)


def _by_page(change: Change) -> Iterator[tuple[Page, tuple[str, str], Ints]]:
    for child, name, block, rows in change.child_loads:
        yield Page(Kind.CHILD_METERS, block), (child, name), rows[Row.FIRST_HALF : Row.SECOND_HALF + 1]
    for child, name, day, rows in change.child_issues:
        blocks = rows[:2].reshape(2, -1, BLOCK_HALF_HOURS)
        for index in np.flatnonzero(blocks.any(axis=(0, 2))).tolist():
            block = issue_start(day) // BLOCK_HALF_HOURS + index
            yield Page(Kind.CHILD_FORECASTS, block), (child, name), blocks[:, index]


def child_pages(pages: GroupPages, period: int) -> list[Page]:
    """Those that `absent_below` reads: both, or none."""
    block = period // pages.state.grid.block_periods
    wanted = [Page(Kind.CHILD_METERS, block), Page(Kind.CHILD_FORECASTS, block)]
    return wanted if all(page in (pages.state.child_pages or ()) for page in wanted) else []


def absent_below(pages: GroupPages, period: int, meter_class: str) -> list[Absent]:
    """For each child that lacks some of the meters of this class that it has forecasts for."""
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
