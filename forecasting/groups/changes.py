"""Sums any group deltas, in any order, into one change for each group."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

import numpy as np

from forecasting.arrays import Ints
from forecasting.demand_response.reducible import ReducibleLoad
from forecasting.demand_response.settlement import Sums
from forecasting.demand_response.whole import News
from forecasting.groups.blocks import Row, add_loads
from forecasting.groups.deltas import Account, Booking, Entries
from forecasting.groups.periods import BLOCK_HALF_HOURS, HALF_HOUR_SECONDS, block_of_date
from forecasting.groups.placement import Site, placement_of, shares_of
from forecasting.groups.records import Part
from forecasting.groups.signals import Signals, add_signals

# The forecasts that start on one date, in any zone, lie within these blocks around it.
_BLOCKS_BEFORE_ISSUE, _ISSUE_HALF_HOURS = 1, 5 * BLOCK_HALF_HOURS
_BOOKINGS_A_SUM = 4096
_SIZE_OF_FORECAST = 3


@dataclass(frozen=True, slots=True)
class Terms:
    """What the registry says of a group."""

    timezone: str | None = None
    limit_kw: float | None = None
    interval_minutes: int = 30
    # Minutes of the local day, in order.
    issue_times: tuple[int, ...] = ()


@dataclass(slots=True)
class Change:
    # By block: (rows, half-hours) of each part.
    loads: dict[int, dict[Part, Ints]] = field(default_factory=dict)
    # By day: (3, half-hours) of each class, from `issue_start(day)`. And how many more meters have it.
    issues: dict[int, dict[str, Ints]] = field(default_factory=dict)
    issued: dict[int, int] = field(default_factory=dict)
    sites: dict[int, Counter[Site]] = field(default_factory=dict)
    # (class, since, change)
    members: list[tuple[str, int, int]] = field(default_factory=list)
    reducibles: list[tuple[str, ReducibleLoad | None]] = field(default_factory=list)
    # (start, end and end of recovery; the change of the dispatched load in watts)
    dispatched: list[tuple[tuple[int, int, int], int]] = field(default_factory=list)
    parent: str | None = None
    terms: Terms | None = None
    # The zone of the nearest group above it.
    inherited_zone: str | None = None
    signals: Signals = field(default_factory=Signals)
    # (class, half-hour, the change in the meters that have only one of its quarters, and in their dWh)
    lone: list[tuple[str, int, int, int]] = field(default_factory=list)
    # The parts of `loads` and `issues` that come from the groups directly below: (child, class, key, rows).
    child_loads: list[tuple[str, str, int, Ints]] = field(default_factory=list)
    child_issues: list[tuple[str, str, int, Ints]] = field(default_factory=list)


def issue_start(day: int) -> int:
    return (block_of_date(day) - _BLOCKS_BEFORE_ISSUE) * BLOCK_HALF_HOURS


class Changes:
    def __init__(self) -> None:
        self._loads: dict[tuple[str, int], Ints] = {}
        self._issues: dict[tuple[str, int], Ints] = {}
        self._issued: dict[tuple[str, int], int] = {}
        self._sites: Counter[tuple[str, int, Site]] = Counter()
        self._members: dict[tuple[str, int], int] = {}
        self._reducibles: list[tuple[str, str, ReducibleLoad | None]] = []
        self._dispatched: Counter[tuple[str, tuple[int, int, int]]] = Counter()
        self._lone: dict[tuple[str, int], tuple[int, int]] = {}
        self.dispatches: defaultdict[str, News] = defaultdict(News)
        self._waiting: tuple[list[Booking], list[Booking]] = ([], [])
        self._signals: defaultdict[str, Signals] = defaultdict(Signals)
        self._touched: set[tuple[str, int, int]] = set()
        # About how large the commit of the changes so far will be, counted in load messages.
        self.size = 0

    @property
    def has_forecasts(self) -> bool:
        return bool(self._issues or self._waiting[Account.FORECAST])

    @property
    def placements(self) -> int:
        return len(self._signals)

    def add(self, entries: Entries) -> None:
        for booking in entries.bookings:
            if (touched := (booking.placement, booking.start, booking.day)) not in self._touched:
                self._touched.add(touched)
                self.size += _SIZE_OF_FORECAST if booking.day else len(booking.meters)
            (waiting := self._waiting[booking.account]).append(booking)
            if len(waiting) == _BOOKINGS_A_SUM:
                self._sum()
        for each in entries.memberships:
            key = each.placement, each.since
            self._members[key] = self._members.get(key, 0) + each.change
        self._reducibles += entries.reducibles
        add_signals(self._signals, entries)
        for placement, span, watts in entries.dispatched:
            self._dispatched[placement, span] += watts
        for dispatch_id, order in entries.orders:
            self.dispatches[dispatch_id].orders.append(order)
        for dispatch_id, version, sums in entries.settled:
            self.dispatches[dispatch_id].sums.setdefault(version, Sums()).add(sums)
        for placement, day, site, count in entries.sites:
            self._sites[placement, day, site] += count
        for placement, start, meters, energy_dwh in entries.lone:
            before = self._lone.get((placement, start), (0, 0))
            self._lone[placement, start] = before[0] + meters, before[1] + energy_dwh

    def by_group(self, wanted: Callable[[str], bool] = bool) -> dict[str, Change]:
        self._sum()
        changes: dict[str, Change] = {}
        spread: dict[str, list[tuple[Change, Part]]] = {}

        def groups(placement: str) -> list[tuple[Change, Part]]:
            if placement not in spread:
                spread[placement] = []
                for group, own, parent in shares_of(placement):
                    if not wanted(group):
                        continue
                    change = changes.get(group) or changes.setdefault(group, Change())
                    change.parent = parent or change.parent
                    spread[placement].append((change, Part(placement_of(placement).meter_class, own)))
            return spread[placement]

        for (placement, block), rows in self._loads.items():
            for change, part in groups(placement):
                parts = change.loads.setdefault(block, {})
                parts[part] = add_loads(parts[part], rows) if part in parts else rows
            for parent, child, name in _descents(placement):
                if parent in changes:
                    changes[parent].child_loads.append((child, name, block, rows))
        for (placement, day), rows in self._issues.items():
            for change, (name, _) in groups(placement):
                classes = change.issues.setdefault(day, {})
                classes[name] = classes[name] + rows if name in classes else rows
                change.issued[day] = change.issued.get(day, 0) + self._issued[placement, day]
            for parent, child, name in _descents(placement):
                if parent in changes:
                    changes[parent].child_issues.append((child, name, day, rows))
        for (placement, start), lone in self._lone.items():
            for change, (name, _) in groups(placement) if any(lone) else ():
                change.lone.append((name, start // HALF_HOUR_SECONDS, *lone))
        for (placement, day, site), count in self._sites.items():
            for change, _ in groups(placement):
                change.sites.setdefault(day, Counter())[site] += count
        for (placement, since), count in self._members.items():
            for change, (name, _) in groups(placement):
                change.members.append((name, since, count))
        for placement, meter_id, reducible in self._reducibles:
            for change, _ in groups(placement):
                change.reducibles.append((meter_id, reducible))
        for placement, signals in self._signals.items():
            for change, _ in groups(placement):
                change.signals.add(signals)
        for (placement, span), watts in self._dispatched.items():
            for change, _ in groups(placement):
                change.dispatched.append((span, watts))
        return changes

    def _sum(self) -> None:
        if bookings := self._waiting[Account.LOAD]:
            self._sum_loads(bookings)
        if bookings := self._waiting[Account.FORECAST]:
            self._sum_forecasts(bookings)
        for waiting in self._waiting:
            waiting.clear()

    def _sum_loads(self, bookings: list[Booking]) -> None:
        owners, starts, whole, energy, meters = _intervals(bookings)
        largest = _joined([each.largest_dwh or [0] * len(each.meters) for each in bookings], len(owners))
        placements: dict[str, int] = {}
        numbers = np.array([placements.setdefault(each.placement, len(placements)) for each in bookings])
        blocks, half_hours = np.divmod(starts // HALF_HOUR_SECONDS, BLOCK_HALF_HOURS)
        keys, cells = np.unique(blocks * len(placements) + numbers[owners], return_inverse=True)
        rows = np.zeros((len(keys), len(Row), BLOCK_HALF_HOURS), np.int64)
        flat, places = rows.reshape(-1), cells * (len(Row) * BLOCK_HALF_HOURS) + half_hours
        second = starts % HALF_HOUR_SECONDS != 0
        np.add.at(flat, places, energy)
        np.add.at(flat, places + Row.FIRST_HALF * BLOCK_HALF_HOURS, meters * (whole | ~second))
        np.add.at(flat, places + Row.SECOND_HALF * BLOCK_HALF_HOURS, meters * (whole | second))
        np.add.at(flat, places + Row.TILT_DWH * BLOCK_HALF_HOURS, _tilts(starts, whole, energy))
        for row, half in ((Row.LARGEST_FIRST_DWH, ~second), (Row.LARGEST_SECOND_DWH, second)):
            np.maximum.at(flat, places + row * BLOCK_HALF_HOURS, largest * (2 - whole) * (whole | half))
        names = list(placements)
        for number, own in zip(keys.tolist(), rows, strict=True):
            key = names[number % len(names)], number // len(names)
            self._loads[key] = add_loads(self._loads[key], own) if key in self._loads else own.copy()

    def _sum_forecasts(self, bookings: list[Booking]) -> None:
        owners, starts, whole, energy, meters = _intervals(bookings)
        keys: dict[tuple[str, int], int] = {}
        cells = np.array([keys.setdefault((each.placement, each.day), len(keys)) for each in bookings])
        half_hours = (
            starts // HALF_HOUR_SECONDS - np.array([issue_start(each.day) for each in bookings])[owners]
        )
        rows = np.zeros((len(keys), 3, _ISSUE_HALF_HOURS), np.int64)
        flat, places = rows.reshape(-1), cells[owners] * (3 * _ISSUE_HALF_HOURS) + half_hours
        np.add.at(flat, places, energy)
        np.add.at(flat, places + _ISSUE_HALF_HOURS, meters * (1 + whole))
        np.add.at(flat, places + 2 * _ISSUE_HALF_HOURS, _tilts(starts, whole, energy))
        for key, own in zip(keys, rows, strict=True):
            self._issues[key] = self._issues.get(key, 0) + own
        for each in bookings:
            key = each.placement, each.day
            self._issued[key] = self._issued.get(key, 0) + each.issued


@lru_cache(maxsize=1 << 16)
def _descents(placement: str) -> list[tuple[str, str, str]]:
    """(parent, child, class) for each step down its path."""
    name = placement_of(placement).meter_class
    return [(parent, group, name) for group, _, parent in shares_of(placement) if parent]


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
