"""Sums bookings by placement. In a large fleet nearly every reading is one, so they are taken as arrays."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, count
from typing import Generic, TypeVar

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.blocks import Row
from forecasting.groups.deltas import NEW_LOADS_TYPE, Booking, NewLoads
from forecasting.groups.periods import BLOCK_HALF_HOURS, HALF_HOUR_SECONDS, block_of_date
from forecasting.groups.signals import WHOLE_DAY_MINUTES

# The forecasts that start on one date, in any zone, lie within these blocks around it.
_BLOCKS_BEFORE_ISSUE, _ISSUE_HALF_HOURS = 1, 5 * BLOCK_HALF_HOURS
_FORMS = (15, 30, WHOLE_DAY_MINUTES)
_PLACEMENTS = 1 << 32

K = TypeVar("K", bound=Hashable)


def issue_start(day: int) -> int:
    return (block_of_date(day) - _BLOCKS_BEFORE_ISSUE) * BLOCK_HALF_HOURS


class _Table(Generic[K]):
    """An array of one shape for each key, all in one."""

    def __init__(self, *shape: int) -> None:
        self.numbers: defaultdict[K, int] = defaultdict(count().__next__)
        self.values = np.zeros((0, *shape), np.int64)

    def numbers_of(self, keys: Iterable[K]) -> Ints:
        numbers = np.fromiter(map(self.numbers.__getitem__, keys), np.int64)
        if len(self.numbers) > len(old := self.values):
            self.values = np.zeros((2 * len(self.numbers), *old.shape[1:]), np.int64)
            self.values[: len(old)] = old
        return numbers

    def items(self) -> Iterator[tuple[K, Ints]]:
        return zip(self.numbers, self.values, strict=False)


class LoadSums:
    def __init__(self) -> None:
        # By placement, and then by block and the placement's number.
        self._newest, self._rows = _Table[str](len(_FORMS)), _Table[int](len(Row), BLOCK_HALF_HOURS)
        self._touched: set[int] = set()

    @property
    def placements(self) -> int:
        return len(self._newest.numbers)

    @property
    def half_hours(self) -> int:
        """Of all placements together."""
        return len(self._touched)

    def add(self, bookings: list[Booking]) -> None:
        owners, starts, whole, energy, meters = _intervals(bookings)
        largest = _joined([each.largest_dwh or [0] * len(each.meters) for each in bookings], len(owners))
        numbers = self._newest.numbers_of([each.placement for each in bookings])[owners]
        self._add(owners, numbers, starts, whole, energy, meters, largest)

    def add_new(self, lots: list[NewLoads]) -> None:
        numbers = self._newest.numbers_of(chain.from_iterable(each.placements for each in lots))
        rows = np.frombuffer(b"".join(each.rows for each in lots), NEW_LOADS_TYPE).reshape(len(numbers), -1)
        (starts, minutes, energy), owners = rows.T.copy(), np.arange(len(numbers))
        self._add(owners, numbers, starts, minutes // 30, energy, np.ones_like(energy), energy)

    def _add(
        self,
        owners: Ints,
        numbers: Ints,
        starts: Ints,
        whole: Ints,
        energy: Ints,
        meters: Ints,
        largest: Ints,
    ) -> None:
        blocks, half_hours = np.divmod(starts // HALF_HOUR_SECONDS, BLOCK_HALF_HOURS)
        keys, cells = np.unique(blocks * _PLACEMENTS + numbers, return_inverse=True)
        places = self._rows.numbers_of(keys.tolist())[cells] * (len(Row) * BLOCK_HALF_HOURS) + half_hours
        self._touched.update(places.tolist())
        flat, second = self._rows.values.reshape(-1), starts % HALF_HOUR_SECONDS != 0
        np.add.at(flat, places, energy)
        np.add.at(flat, places + Row.FIRST_HALF * BLOCK_HALF_HOURS, meters * (whole | ~second))
        np.add.at(flat, places + Row.SECOND_HALF * BLOCK_HALF_HOURS, meters * (whole | second))
        np.add.at(flat, places + Row.TILT_DWH * BLOCK_HALF_HOURS, _tilts(starts, whole, energy))
        for row, half in ((Row.LARGEST_FIRST_DWH, ~second), (Row.LARGEST_SECOND_DWH, second)):
            np.maximum.at(flat, places + row * BLOCK_HALF_HOURS, largest * (2 - whole) * (whole | half))

        ends = (starts + 900 * (1 + whole)) * (meters > 0) * (np.diff(owners, append=-1) != 0)
        newest, of_list = self._newest.values.reshape(-1), np.diff(owners, prepend=-1) == 0
        np.maximum.at(newest, numbers * len(_FORMS) + whole, ends)
        np.maximum.at(newest, numbers * len(_FORMS) + 2, ends * of_list)

    def rows(self) -> Iterator[tuple[str, int, Ints]]:
        """(placement, block, its (rows, half-hours))"""
        names = list(self._newest.numbers)
        return ((names[key % _PLACEMENTS], key // _PLACEMENTS, rows) for key, rows in self._rows.items())

    def newest(self) -> Iterator[tuple[str, int, int]]:
        """(placement, the minutes that a reading or a list covers, the instant at which the newest ends)"""
        names, (numbers, forms) = list(self._newest.numbers), self._newest.values.nonzero()
        found = zip(
            numbers.tolist(), forms.tolist(), self._newest.values[numbers, forms].tolist(), strict=True
        )
        return ((names[number], _FORMS[form], end) for number, form, end in found)


class ForecastSums:
    def __init__(self) -> None:
        self._rows = _Table[tuple[str, int]](3, _ISSUE_HALF_HOURS)
        # By placement and day: how many more meters have a forecast.
        self.issued: defaultdict[tuple[str, int], int] = defaultdict(int)

    def add(self, bookings: list[Booking]) -> None:
        owners, starts, whole, energy, meters = _intervals(bookings)
        cells = self._rows.numbers_of([(each.placement, each.day) for each in bookings])
        firsts = cells * (3 * _ISSUE_HALF_HOURS) - np.array([issue_start(each.day) for each in bookings])
        flat, places = self._rows.values.reshape(-1), firsts[owners] + starts // HALF_HOUR_SECONDS
        np.add.at(flat, places, energy)
        np.add.at(flat, places + _ISSUE_HALF_HOURS, meters * (1 + whole))
        if not whole.all():
            np.add.at(flat, places + 2 * _ISSUE_HALF_HOURS, _tilts(starts, whole, energy))
        for each in bookings:
            self.issued[each.placement, each.day] += each.issued

    def rows(self) -> Iterator[tuple[str, int, Ints]]:
        """(placement, day, its (3, half-hours) from `issue_start(day)`)"""
        return ((*key, rows) for key, rows in self._rows.items())


def _intervals(bookings: list[Booking]) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """Each (intervals,): the booking's position, the start, 1 if it lasts a half-hour, energy, meters."""
    lengths = np.array([len(each.meters) for each in bookings])
    owners = np.repeat(np.arange(len(bookings)), lengths)
    positions = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
    minutes = np.array([each.minutes for each in bookings])[owners]
    return (
        owners,
        np.array([each.start for each in bookings])[owners] + 60 * minutes * positions,
        minutes // 30,
        _joined([each.energy_dwh for each in bookings], len(owners)),
        _joined([each.meters for each in bookings], len(owners)),
    )


def _tilts(starts: Ints, whole: Ints, energy_dwh: Ints) -> Ints:
    return np.where(whole, 0, np.where(starts % HALF_HOUR_SECONDS, energy_dwh, -energy_dwh))


def _joined(lists: list[list[int]], count: int) -> Ints:
    return np.fromiter(chain.from_iterable(lists), np.int64, count)
