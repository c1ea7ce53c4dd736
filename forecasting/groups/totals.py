"""A group's live totals: how a change of load is booked, and what is said of each period."""

from bisect import insort
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.blocks import (
    Row,
    add_columns,
    add_loads,
    as_columns,
    as_rows,
    in_intervals,
    ready_to_add,
)
from forecasting.groups.packing import pack_next, unpack_next
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import BLOCK_HALF_HOURS, Grid
from forecasting.groups.records import Kind, Loads, Page, Part, loads_page
from forecasting.meter.reading import DWH_PER_KWH

_METERS_BYTES = 4


@dataclass(slots=True)
class Total:
    period: int
    energy_dwh: int
    meters: int
    meters_reporting: int
    revision: int
    by_class_dwh: dict[str, int]
    next_kwh: list[float]
    minutes: int
    # Meters that have only one of the period's two quarter-hours, and the energy of those quarters.
    meters_partial: int = 0
    partial_dwh: int = 0

    @property
    def kwh(self) -> float:
        return self.energy_dwh / DWH_PER_KWH


def book_loads(pages: GroupPages, block: int, change: Mapping[Part, Ints]) -> list[int]:
    """Return the periods in which the load or the meters of any class have changed."""
    state, page = pages.state, loads_page(block)
    loads: Loads = (block in state.blocks and pages.loaded[page]) or Loads([], [0] * BLOCK_HALF_HOURS)
    if block not in state.blocks:
        insort(state.blocks, block)
    parts, classes = dict(loads.parts), dict[str, list[list[int]]]()
    for part, own in change.items():
        parts[part] = add_columns(ready_to_add(parts.get(part)), columns := own.tolist())
        if (other := change.get(Part(part.meter_class, not part.own))) is not None:
            columns = as_columns(as_rows(own) + as_rows(other)).tolist()
        classes[part.meter_class] = columns
    loads.parts = [(part, own) for part, own in parts.items() if any(own[: 3 * BLOCK_HALF_HOURS])]
    pages.put(page, loads)
    pages.forget_loads(block)

    moved, start = set(), block * BLOCK_HALF_HOURS
    for index, energy_dwh, first, second, _, _, tilt_dwh in chain.from_iterable(classes.values()):
        if state.minutes == 30:
            if energy_dwh or first or second:
                moved.add(start + index)
            continue
        earlier_dwh = (energy_dwh - tilt_dwh) // 2
        if any(quarters := (earlier_dwh or first, energy_dwh - earlier_dwh or second)):
            for period, has_moved in enumerate(quarters, 2 * (start + index)):
                # It takes both quarters to replace a message for their half-hour.
                if has_moved or period * state.grid.seconds < state.other_interval_until:
                    moved.add(period)
    return sorted(moved)


def book_lone(pages: GroupPages, changes: list[tuple[str, int, int, int]]) -> Paged[list[int]]:
    """Call it after `book_loads`. Return the periods whose totals it changes."""
    blocks = {half_hour // BLOCK_HALF_HOURS for _, half_hour, _, _ in changes}
    yield from pages.need(Page(Kind.LOADS, block) for block in pages.state.blocks if block in blocks)
    changed = []
    for name, half_hour, meters, energy_dwh in changes:
        if loads := pages.loaded.get(page := Page(Kind.LOADS, half_hour // BLOCK_HALF_HOURS)):
            classes = loads.lone.setdefault(half_hour, {})
            before = classes.pop(name, (0, 0))
            if any(now := (before[0] + meters, before[1] + energy_dwh)):
                classes[name] = now
            elif not classes:
                del loads.lone[half_hour]
            pages.changed.add(page)
            changed.append(half_hour)
    return changed if pages.state.minutes == 30 else []


def by_class(parts: Mapping[Part, Ints]) -> dict[str, Ints]:
    classes: dict[str, Ints] = {}
    for (name, _), rows in parts.items():
        classes[name] = add_loads(classes[name], rows) if name in classes else rows
    return classes


def reporting(rows: Ints) -> Ints:
    """(periods,): a 15-minute meter counts once both of its readings are there."""
    counts: Ints = np.minimum(rows[Row.FIRST_HALF], rows[Row.SECOND_HALF])
    return counts


def loads_over(pages: GroupPages, periods: range) -> dict[str, Ints]:
    """(rows, periods) of each class."""
    classes: dict[str, Ints] = {}
    grid = pages.state.grid
    for _, block in pages.load_pages(periods):
        offset = block * grid.block_periods - periods.start
        first, stop = max(0, offset), min(len(periods), offset + grid.block_periods)
        for name, rows in by_class(pages.loads(block)).items():
            if name not in classes:
                classes[name] = np.zeros((len(Row), len(periods)), np.int64)
            classes[name][:, first:stop] = in_intervals(rows, grid.minutes)[:, first - offset : stop - offset]
    return classes


def total_at(pages: GroupPages, period: int) -> Total:
    """With the revision of the period's last message."""
    read: dict[str, tuple[int, int, int]] = {}
    for name, (energy_dwh, first, second, _) in pages.read(period):
        if first or second:
            before = read.get(name, (0, 0, 0))
            read[name] = before[0] + energy_dwh, before[1] + first, before[2] + second
    grid = pages.state.grid
    loads, index = _place_of(pages, grid, period)
    lone = loads.lone.get(period, {})
    total = Total(period, 0, 0, 0, max(0, loads.published[index] - 1), {}, [], grid.minutes)
    for name, (energy_dwh, first, second) in sorted(read.items()):
        partial, partial_dwh = lone.get(name, (0, 0))
        if not abs(first - second) <= partial <= first + second or (first + second - partial) % 2:
            # Format 1 did not keep lone quarters apart.
            partial, partial_dwh = abs(first - second), 0 if first and second else energy_dwh
        if whole := (first + second - partial) // 2:
            total.by_class_dwh[name] = energy_dwh - partial_dwh
            total.meters_reporting += whole
        total.meters_partial += partial
        total.partial_dwh += partial_dwh
    total.energy_dwh = sum(total.by_class_dwh.values())
    heard = total.meters_reporting + total.meters_partial
    total.meters = max(pages.state.meters(period * grid.seconds), heard)
    return total


def is_held_back(pages: GroupPages, period: int) -> bool:
    """The newest period has no first message while each meter in it lacks one of its quarter-hours."""
    latest = pages.state.latest
    if not latest or latest.period != period or latest.meters_reporting:
        return False
    if not pages.read(period):
        return False
    loads, index = _place_of(pages, pages.state.grid, period)
    return not loads.published[index]


def published_total(pages: GroupPages, period: int) -> Total | None:
    """As its last message had it. None if it had no message, or format 1 did not keep all of that."""
    loads, index = _place_of(pages, grid := pages.state.grid, period)
    if (packed := loads.next_hours.get(_key_of_next(grid, index))) is None:
        return None
    total = total_at(pages, period)
    total.meters = max(int.from_bytes(packed[:_METERS_BYTES]), total.meters_reporting + total.meters_partial)
    total.next_kwh = unpack_next(packed[_METERS_BYTES:])
    return total


def publish_total(pages: GroupPages, total: Total, next_kwh: list[float], least_revision: int) -> Total:
    loads, index = _place_of(pages, grid := pages.state.grid, total.period)
    total.revision = max(loads.published[index], least_revision)
    loads.published[index] = total.revision + 1
    packed, total.next_kwh = pack_next(next_kwh)
    loads.next_hours[_key_of_next(grid, index)] = total.meters.to_bytes(_METERS_BYTES) + packed
    pages.changed.add(loads_page(total.period // grid.block_periods))
    return total


def _key_of_next(grid: Grid, index: int) -> int:
    """A block's quarter-hours are numbered after its half-hours."""
    return index + BLOCK_HALF_HOURS * (grid.minutes == 15)


def _place_of(pages: GroupPages, grid: Grid, period: int) -> tuple[Loads, int]:
    """After a change of interval, a period's revisions count on from all those that it overlaps."""
    block, index = divmod(period, grid.block_periods)
    loads: Loads = pages.loaded[loads_page(block)]
    if len(old := loads.published) < grid.block_periods:
        loads.published = [each for each in old for _ in range(2)]
    elif len(old) > grid.block_periods:
        loads.published = list(map(max, old[::2], old[1::2]))
    return loads, index
