"""Sums bookings by placement. In a large fleet nearly every reading is one, so they are taken as arrays."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.blocks import MAXIMA, SUMS, Row
from forecasting.groups.curves import Curves
from forecasting.groups.deltas import NEW_LOADS_TYPE, Booking, NewLoads
from forecasting.groups.packing import unpack_rows
from forecasting.groups.periods import BLOCK_HALF_HOURS, HALF_HOUR_SECONDS, block_of_date
from forecasting.groups.signals import WHOLE_DAY_MINUTES

# The minutes that a reading or a list covers.
FORMS = (15, 30, WHOLE_DAY_MINUTES)
# The forecasts that start on one date, in any zone, lie within these blocks around it.
_BLOCKS_BEFORE_ISSUE, _ISSUE_HALF_HOURS = 1, 5 * BLOCK_HALF_HOURS
# A key holds an owner and then a half-hour, which may be before the epoch.
_OWNER_SHIFT, _EPOCH = 32, 1 << 31
_LEAST_TO_SUM = 1 << 16


def issue_start(day: int) -> int:
    return (block_of_date(day) - _BLOCKS_BEFORE_ISSUE) * BLOCK_HALF_HOURS


class Cells:
    """The loads of numbered owners, in just those half-hours that have any."""

    def __init__(self) -> None:
        self._keys, self._rows = [np.zeros(0, np.int64)], [np.zeros((len(Row), 0), np.int64)]
        self._waiting = 0

    def __len__(self) -> int:
        return len(self.summed()[0])

    def add(self, owners: Ints, half_hours: Ints, rows: Ints) -> None:
        self._keys.append((owners << _OWNER_SHIFT) + half_hours + _EPOCH)
        self._rows.append(rows)
        self._waiting += len(owners)
        if self._waiting > max(_LEAST_TO_SUM, len(self._keys[0])):
            self._sum()

    def summed(self) -> tuple[Ints, Ints, Ints]:
        """The owners, the half-hours and the (rows, cells), in the order of the first two."""
        self._sum()
        keys = self._keys[0]
        return keys >> _OWNER_SHIFT, (keys & (2 * _EPOCH - 1)) - _EPOCH, self._rows[0]

    def blocks(self) -> Iterator[tuple[int, int, Ints]]:
        """(owner, block, its columns)"""
        owners, half_hours, rows = self.summed()
        blocks, places = np.divmod(half_hours, BLOCK_HALF_HOURS)
        firsts, columns = _firsts(self._keys[0] - places), np.vstack([places, rows]).T.copy()
        bounds = [*firsts.tolist(), len(owners)]
        own = map(columns.__getitem__, map(slice, bounds, bounds[1:]))
        return zip(owners[firsts].tolist(), blocks[firsts].tolist(), own, strict=True)

    def _sum(self) -> None:
        if self._waiting:
            keys, rows = np.concatenate(self._keys), np.concatenate(self._rows, axis=1)
            order = keys.argsort()
            firsts, rows = _firsts(keys := keys[order]), rows.take(order, axis=1)
            sums = np.empty((len(Row), len(firsts)), np.int64)
            sums[MAXIMA] = np.maximum.reduceat(rows[MAXIMA], firsts, axis=1)
            sums[SUMS] = np.add.reduceat(rows[SUMS], firsts, axis=1)
            self._keys, self._rows, self._waiting = [keys[firsts]], [sums], 0


class LoadSums:
    def __init__(self) -> None:
        # Each one's number, as an owner of cells.
        self.placements: defaultdict[str, int] = defaultdict(count().__next__)
        self.cells = Cells()
        self._newest = np.zeros((0, len(FORMS)), np.int64)

    @property
    def newest(self) -> Ints:
        """(placements, forms): the instant at which the newest reading or list ends, or 0."""
        return self._newest[: len(self.placements)]

    def add(self, bookings: list[Booking]) -> None:
        lengths = np.array([len(each.meters) for each in bookings])
        owners = np.repeat(np.arange(len(bookings)), lengths)
        positions = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
        numbers = self._numbers_of(each.placement for each in bookings)[owners]
        minutes = np.array([each.minutes for each in bookings])[owners]
        starts = np.array([each.start for each in bookings])[owners] + 60 * minutes * positions
        energy = _joined(each.energy_dwh for each in bookings)
        meters = _joined(each.meters for each in bookings)
        largest = _joined(each.largest_dwh or [0] * len(each.meters) for each in bookings)
        self._add(numbers, starts, minutes, energy, meters, largest)

        ends = (starts + 60 * minutes) * (meters > 0) * (positions == lengths[owners] - 1)
        self._note_ends(numbers, minutes // 30, ends)
        self._note_ends(numbers, FORMS.index(WHOLE_DAY_MINUTES), ends * (positions > 0))

    def add_new(self, lots: list[NewLoads]) -> None:
        numbers = self._numbers_of(chain.from_iterable(each.placements for each in lots))
        rows = np.frombuffer(b"".join(each.rows for each in lots), NEW_LOADS_TYPE).reshape(len(numbers), 3)
        starts, minutes, energy = rows.T.copy()
        self._add(numbers, starts, minutes, energy, 1, energy)
        self._note_ends(numbers, minutes // 30, starts + 60 * minutes)

    def _numbers_of(self, placements: Iterable[str]) -> Ints:
        numbers = np.fromiter(map(self.placements.__getitem__, placements), np.int64)
        if len(self.placements) > len(old := self._newest):
            self._newest = np.zeros((2 * len(self.placements), len(FORMS)), np.int64)
            self._newest[: len(old)] = old
        return numbers

    def _note_ends(self, numbers: Ints, forms: Ints | int, ends: Ints) -> None:
        np.maximum.at(self._newest.reshape(-1), numbers * len(FORMS) + forms, ends)

    def _add(
        self, numbers: Ints, starts: Ints, minutes: Ints, energy: Ints, meters: Ints | int, largest: Ints
    ) -> None:
        half_hours, whole = starts // HALF_HOUR_SECONDS, minutes == 30
        later = starts != half_hours * HALF_HOUR_SECONDS
        first, second, largest = whole | ~later, whole | later, np.maximum(largest, 0) * (2 - whole)
        tilts = energy * second - energy * first
        rows = energy, meters * first, meters * second, largest * first, largest * second, tilts
        self.cells.add(numbers, half_hours, np.array(rows))


class ForecastSums:
    def __init__(self) -> None:
        # By placement and day: (3, half-hours) from `issue_start(day)`, and how many more meters have one.
        self.rows: dict[tuple[str, int], Ints] = {}
        self.issued: defaultdict[tuple[str, int], int] = defaultdict(int)

    def add(self, curves: Curves) -> None:
        if (rows := self.rows.get(key := (curves.placement, curves.day))) is None:
            rows = self.rows[key] = np.zeros((3, _ISSUE_HALF_HOURS), np.int64)
        self.issued[key] += curves.issued
        own, half_hour = unpack_rows(curves.rows), curves.start // HALF_HOUR_SECONDS
        first = half_hour - issue_start(curves.day)
        if curves.minutes == 30:
            part = rows[:2, first : first + own.shape[1]]
            part += own
            part[1] += own[1]
            return
        skipped = int(curves.start != half_hour * HALF_HOUR_SECONDS)
        for half, sign in enumerate((-1, 1)):
            quarters, at = own[:, half ^ skipped :: 2], first + (skipped > half)
            rows[:2, at : at + quarters.shape[1]] += quarters
            rows[2, at : at + quarters.shape[1]] += sign * quarters[0].astype(np.int64)


def _firsts(ordered: Ints) -> Ints:
    """Where each run of equal values begins."""
    begins = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=begins[1:])
    return begins.nonzero()[0]


def _joined(lists: Iterable[list[int]]) -> Ints:
    return np.fromiter(chain.from_iterable(lists), np.int64)
