"""Shares the loads of placements out to the parts of all the groups that they count in."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.booking_sums import FORMS, Cells, LoadSums
from forecasting.groups.placement import Share, placement_of, shares_of
from forecasting.groups.records import Part


class Slot(NamedTuple):
    """The meters of one part of a group that count in its parent too, or else those that do not."""

    group: str
    part: Part
    parent: str | None


class Counting(NamedTuple):
    """Where a placement counts."""

    path: str
    meter_class: str
    slots: list[Slot]
    # The groups that its path is below.
    above: list[str]


class Shared(NamedTuple):
    """Of the groups that are wanted."""

    # The group and the part that each number stands for.
    parts: list[tuple[str, Part]]
    cells: Cells
    # (parts, forms), as in `LoadSums`.
    newest: Ints
    parents: dict[str, str]


@lru_cache(maxsize=1 << 16)
def counting_of(placement: str) -> Counting:
    path, name, _ = placement_of(placement)
    slots = [_slot(share, name) for share in shares_of(placement)]
    return Counting(path, name, slots, [each.parent for each in slots if each.parent])


@lru_cache(maxsize=1 << 12)
def _slot(share: Share, meter_class: str) -> Slot:
    return Slot(share.group, Part(meter_class, share.own), share.parent)


def share_out(loads: LoadSums, wanted: Callable[[str], object]) -> Shared:
    slots_of = [counting_of(each).slots for each in loads.placements]
    slots: defaultdict[Slot, int] = defaultdict(count().__next__)
    slot_numbers = list(map(slots.__getitem__, chain.from_iterable(slots_of)))
    parts: defaultdict[tuple[str, Part], int] = defaultdict(count().__next__)
    part_numbers = np.array([parts[group, part] if wanted(group) else -1 for group, part, _ in slots])
    parents = {group: parent for group, _, parent in slots if parent}

    sums, newest = Cells(), np.zeros((len(parts), len(FORMS)), np.int64)
    owners, half_hours, rows = loads.cells.summed()
    for numbers in _in_rounds(part_numbers[slot_numbers], np.array(list(map(len, slots_of)))):
        (cells,), (placements,) = (numbers[owners] >= 0).nonzero(), (numbers >= 0).nonzero()
        sums.add(numbers[owners[cells]], half_hours[cells], rows.take(cells, axis=1))
        np.maximum.at(newest, numbers[placements], loads.newest[placements])
    return Shared(list(parts), sums, newest, parents)


def _in_rounds(values: Ints, lengths: Ints) -> Iterator[Ints]:
    """Of lists that lie one after another: the first value of each, then the second. -1 past a list's end."""
    firsts = np.cumsum(lengths) - lengths
    for place in range(lengths.max()):
        yield np.where(place < lengths, values.take(firsts + place, mode="clip"), -1)
