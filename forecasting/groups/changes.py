"""Sums any group deltas, in any order, into one change for each group."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Ints
from forecasting.demand_response.reducible import ReducibleLoad
from forecasting.demand_response.settlement import Sums
from forecasting.demand_response.whole import News
from forecasting.groups.blocks import add_loads
from forecasting.groups.booking_sums import ForecastSums, LoadSums
from forecasting.groups.deltas import Account, Booking, Entries, NewLoads
from forecasting.groups.periods import HALF_HOUR_SECONDS
from forecasting.groups.placement import Placement, Site, placement_of, shares_of
from forecasting.groups.records import Part
from forecasting.groups.signals import Signals, add_signals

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
    # The parts of `loads` and `issues` that come from the groups below: (path, class, key, rows).
    child_loads: list[tuple[str, str, int, Ints]] = field(default_factory=list)
    child_issues: list[tuple[str, str, int, Ints]] = field(default_factory=list)


class Changes:
    def __init__(self) -> None:
        self._loads, self._forecasts = LoadSums(), ForecastSums()
        self._sites: Counter[tuple[str, int, Site]] = Counter()
        self._members: dict[tuple[str, int], int] = {}
        self._reducibles: list[tuple[str, str, ReducibleLoad | None]] = []
        self._dispatched: Counter[tuple[str, tuple[int, int, int]]] = Counter()
        self._lone: dict[tuple[str, int], tuple[int, int]] = {}
        self.dispatches: defaultdict[str, News] = defaultdict(News)
        self._waiting: list[Booking] = []
        self._new_loads: list[NewLoads] = []
        self._waiting_loads = 0
        self._signals: defaultdict[str, Signals] = defaultdict(Signals)

    @property
    def size(self) -> int:
        """About how large the commits of the changes so far will be, counted in load messages."""
        self._sum()
        of_closes = _SIZE_OF_FORECAST * len(self._forecasts.issued) + len(self._reducibles) // 2
        return self._loads.half_hours + of_closes

    @property
    def placements(self) -> int:
        """Of those that have loads."""
        self._sum()
        return self._loads.placements

    def add(self, entries: Entries) -> None:
        self._waiting += entries.bookings
        self._new_loads += entries.new_loads
        self._waiting_loads += sum(len(each.placements) for each in entries.new_loads)
        if len(self._waiting) + self._waiting_loads >= _BOOKINGS_A_SUM:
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

        @cache
        def change_of(group: str | None) -> Change | None:
            return changes.setdefault(group, Change()) if group and wanted(group) else None

        @cache
        def groups(placement: str) -> list[tuple[Change, str]]:
            found = []
            for group, (name, _), parent in _slots_of(placement):
                if change := change_of(group):
                    change.parent = parent or change.parent
                    found.append((change, name))
            return found

        @cache
        def above(placement: str) -> list[tuple[Change, str, str]]:
            path, name, _ = placement_of(placement)
            return [(change, path, name) for change in map(change_of, _groups_above(path)) if change]

        for (slot, block), rows in _by_slot(self._loads.rows(), add_loads, change_of).items():
            if change := change_of(slot.group):
                parts, change.parent = change.loads.setdefault(block, {}), slot.parent or change.parent
                parts[slot.part] = add_loads(parts[slot.part], rows) if slot.part in parts else rows
        for (slot, day), rows in _by_slot(self._forecasts.rows(), np.add, change_of).items():
            name = slot.part.meter_class
            if change := change_of(slot.group):
                classes = change.issues.setdefault(day, {})
                classes[name] = classes[name] + rows if name in classes else rows
        for placement, block, rows in self._loads.rows():
            for change, path, name in above(placement):
                change.child_loads.append((path, name, block, rows))
        for placement, day, rows in self._forecasts.rows():
            for change, path, name in above(placement):
                change.child_issues.append((path, name, day, rows))
        for (placement, day), count in self._forecasts.issued.items():
            for change, _ in groups(placement):
                change.issued[day] = change.issued.get(day, 0) + count
        for placement, minutes, end in self._loads.newest():
            for change, _ in groups(placement):
                if end > change.signals.newest.get(minutes, 0):
                    change.signals.newest[minutes] = end
        for (placement, start), lone in self._lone.items():
            for change, name in groups(placement) if any(lone) else ():
                change.lone.append((name, start // HALF_HOUR_SECONDS, *lone))
        for (placement, day, site), count in self._sites.items():
            for change, _ in groups(placement):
                (change.sites.get(day) or change.sites.setdefault(day, Counter()))[site] += count
        for (placement, since), count in self._members.items():
            for change, name in groups(placement):
                change.members.append((name, since, count))
        for placement, meter_id, reducible in self._reducibles:
            news = meter_id, reducible
            for change, _ in groups(placement):
                change.reducibles.append(news)
        for placement, signals in self._signals.items():
            for change, _ in groups(placement):
                change.signals.add(signals)
        for (placement, span), watts in self._dispatched.items():
            for change, _ in groups(placement):
                change.dispatched.append((span, watts))
        return changes

    def _sum(self) -> None:
        if self._new_loads:
            self._loads.add_new(self._new_loads)
        waiting, self._waiting, self._new_loads, self._waiting_loads = self._waiting, [], [], 0
        for sums, account in ((self._loads, Account.LOAD), (self._forecasts, Account.FORECAST)):
            own = [each for each in waiting if each.account is account]
            for first in range(0, len(own), 2 * _BOOKINGS_A_SUM):
                sums.add(own[first : first + 2 * _BOOKINGS_A_SUM])


class _Slot(NamedTuple):
    """The meters of one part of a group that count in its parent too, or else those that do not."""

    group: str
    part: Part
    parent: str | None


@lru_cache(maxsize=1 << 16)
def _slots_of(placement: str) -> list[_Slot]:
    name = placement_of(placement).meter_class
    return [_Slot(group, Part(name, own), parent) for group, own, parent in shares_of(placement)]


@lru_cache(maxsize=1 << 16)
def _groups_above(path: str) -> list[str]:
    return [parent for _, _, parent in shares_of(Placement(path).key) if parent]


def _by_slot(
    all_rows: Iterable[tuple[str, int, Ints]],
    add: Callable[[Ints, Ints], Ints],
    is_wanted: Callable[[str | None], object],
) -> dict[tuple[_Slot, int], Ints]:
    sums: dict[tuple[_Slot, int], Ints] = {}
    for placement, number, rows in all_rows:
        for slot in _slots_of(placement):
            if is_wanted(slot.group):
                before = sums.get(key := (slot, number))
                sums[key] = rows if before is None else add(before, rows)
    return sums
