"""Sums any group deltas, in any order, into one change for each group."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from forecasting.arrays import Ints
from forecasting.demand_response.reducible import ReducibleLoad
from forecasting.demand_response.settlement import Sums
from forecasting.demand_response.whole import News
from forecasting.groups.blocks import as_rows
from forecasting.groups.booking_sums import FORMS, ForecastSums, LoadSums
from forecasting.groups.deltas import Account, Booking, Entries, NewLoads
from forecasting.groups.periods import HALF_HOUR_SECONDS
from forecasting.groups.placement import Site
from forecasting.groups.records import Part
from forecasting.groups.sharing import counting_of, share_out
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
    # By block: the columns of each part.
    loads: dict[int, dict[Part, Ints]] = field(default_factory=dict)
    # By day: (3, half-hours) of each class, from `issue_start(day)`. And how many more meters have it.
    issues: dict[int, dict[str, Ints]] = field(default_factory=dict)
    issued: dict[int, int] = field(default_factory=dict)
    sites: dict[int, dict[Site, int]] = field(default_factory=dict)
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
    # The parts of `loads` and `issues` that come from the groups below: (path, class, block or day, array).
    child_loads: list[tuple[str, str, int, Ints]] = field(default_factory=list)
    child_issues: list[tuple[str, str, int, Ints]] = field(default_factory=list)

    def rows(self, block: int) -> dict[Part, Ints]:
        """(rows, half-hours) of each part."""
        return {part: as_rows(columns) for part, columns in self.loads.get(block, {}).items()}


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
        return len(self._loads.cells) + of_closes

    @property
    def placements(self) -> int:
        """Of those that have loads."""
        self._sum()
        return len(self._loads.placements)

    def add(self, entries: Entries) -> None:
        for booking in entries.bookings:
            if booking.account is Account.LOAD:
                self._waiting.append(booking)
            else:
                self._forecasts.add(booking.as_curves())
        for curves in entries.forecasts:
            self._forecasts.add(curves)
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
        for placement, day, site, meters in entries.sites:
            self._sites[placement, day, site] += meters
        for placement, start, meters, energy_dwh in entries.lone:
            before = self._lone.get((placement, start), (0, 0))
            self._lone[placement, start] = before[0] + meters, before[1] + energy_dwh

    def by_group(self, wanted: Callable[[str], bool] = bool) -> dict[str, Change]:
        self._sum()
        changes: dict[str, Change] = {}

        @cache
        def change_of(group: str) -> Change | None:
            return changes.setdefault(group, Change()) if wanted(group) else None

        @cache
        def groups(placement: str) -> list[Change]:
            found = []
            for group, _, parent in counting_of(placement).slots:
                if change := change_of(group):
                    change.parent = parent or change.parent
                    found.append(change)
            return found

        if self._loads.placements:
            self._share_loads(change_of)
        for (placement, day), rows in self._forecasts.rows.items():
            path, name, _, above = counting_of(placement)
            for change in groups(placement):
                classes = change.issues.setdefault(day, {})
                classes[name] = classes[name] + rows if name in classes else rows
                change.issued[day] = change.issued.get(day, 0) + self._forecasts.issued[placement, day]
            for change in filter(None, map(change_of, above)):
                change.child_issues.append((path, name, day, rows))
        for (placement, start), lone in self._lone.items():
            for change in groups(placement) if any(lone) else ():
                change.lone.append((counting_of(placement).meter_class, start // HALF_HOUR_SECONDS, *lone))
        for (placement, day, site), meters in self._sites.items():
            for change in groups(placement):
                sites = change.sites.setdefault(day, {})
                sites[site] = sites.get(site, 0) + meters
        for (placement, since), meters in self._members.items():
            for change in groups(placement):
                change.members.append((counting_of(placement).meter_class, since, meters))
        for placement, meter_id, reducible in self._reducibles:
            news = meter_id, reducible
            for change in groups(placement):
                change.reducibles.append(news)
        for placement, signals in self._signals.items():
            for change in groups(placement):
                change.signals.add(signals)
        for (placement, span), watts in self._dispatched.items():
            for change in groups(placement):
                change.dispatched.append((span, watts))
        return changes

    def _share_loads(self, change_of: Callable[[str], Change | None]) -> None:
        shared = share_out(self._loads, change_of)
        targets = [(change, part) for group, part in shared.parts if (change := change_of(group))]
        for (group, _), (change, _), ends in zip(shared.parts, targets, shared.newest.tolist(), strict=True):
            change.parent, known = shared.parents.get(group), change.signals.newest
            for minutes, end in zip(FORMS, ends, strict=True):
                if end and end > known.get(minutes, 0):
                    known[minutes] = end
        for number, block, columns in shared.cells.blocks():
            change, part = targets[number]
            change.loads.setdefault(block, {})[part] = columns
        countings = list(map(counting_of, self._loads.placements))
        for number, block, columns in self._loads.cells.blocks():
            path, name, _, above = countings[number]
            child = path, name, block, columns
            for change in filter(None, map(change_of, above)):
                change.child_loads.append(child)

    def _sum(self) -> None:
        if self._new_loads:
            self._loads.add_new(self._new_loads)
        for first in range(0, len(self._waiting), 2 * _BOOKINGS_A_SUM):
            self._loads.add(self._waiting[first : first + 2 * _BOOKINGS_A_SUM])
        self._waiting, self._new_loads, self._waiting_loads = [], [], 0
