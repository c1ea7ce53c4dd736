"""The changes that the meters' steps make to group totals, summed for one batch.

Deltas are stored in the same write as the meters that they came from, so each change is booked once.
"""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum
from operator import add

import msgspec
import numpy as np

from forecasting.arrays import Ints
from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.demand_response.reducible import ReducibleLoad
from forecasting.demand_response.settlement import Sums
from forecasting.groups.curves import Curves, CurveSums
from forecasting.groups.packing import pack_rows
from forecasting.groups.placement import Site, Stays, placed_at
from forecasting.meter.day import IS_COUNTED, Day


class Account(IntEnum):
    LOAD = 0
    FORECAST = 1


class Booking(msgspec.Struct, array_like=True, gc=False):
    """Changes to consecutive intervals: of their energy, and of the number of meters behind it."""

    account: Account
    placement: str
    start: int
    minutes: int
    energy_dwh: list[int]
    meters: list[int]
    # Of loads: the most that one meter has added to each interval. Empty if none has added any.
    largest_dwh: list[int] = []
    # Of forecasts, which format 1 has in place of `Curves`.
    day: int = 0
    issued: int = 0

    def as_curves(self) -> Curves:
        rows = pack_rows(np.array([self.energy_dwh, self.meters], np.int64))
        return Curves(self.placement, self.day, self.start, self.minutes, rows, self.issued)


class Membership(msgspec.Struct, array_like=True, gc=False):
    """From `since` on (0: always), the placement has `change` more meters."""

    placement: str
    since: int
    change: int


class NewLoad(IntEnum):
    """What there is to book of one meter's first reading of an interval. The last two change `lone`."""

    START = 0
    MINUTES = 1
    ENERGY_DWH = 2
    LONE = 3
    LONE_DWH = 4


NEW_LOADS_TYPE = np.dtype("<i8")


class NewLoads(msgspec.Struct, array_like=True, gc=False):
    placements: list[str]
    # For each: its start, minutes and energy.
    rows: bytes


class Entries(msgspec.Struct, array_like=True):
    bookings: list[Booking]
    memberships: list[Membership]
    # In order: (placement, meter id, its new reducible load). None: it has left, and its id must go too.
    reducibles: list[tuple[str, str, ReducibleLoad | None]] = []
    # (placement, start, minutes, the change in the number of meters that read zero)
    zeros: list[tuple[str, int, int, int]] = []
    # (placement, kind, start, end) of each episode that closes, and with an end of 0 of each that opens.
    flags: list[tuple[str, str, int, int]] = []
    # (placement, a dispatch's start, end and end of recovery, the change of the load that it has in watts)
    dispatched: list[tuple[str, tuple[int, int, int], int]] = []
    # In order: (dispatch id, its order). None cancels it.
    orders: list[tuple[str, Order | None]] = []
    # (dispatch id, its version, the change of its meters' results)
    settled: list[tuple[str, int, Sums]] = []
    # (placement, day, site, meters that have got their first forecast for that day)
    sites: list[tuple[str, int, Site, int]] = []
    # (placement, start, the change in meters with only one of a half-hour's quarters, and in dWh)
    lone: list[tuple[str, int, int, int]] = []
    # In place of their bookings. Few of one shard's meters share a placement, so summing would gain little.
    new_loads: list[NewLoads] = []
    forecasts: list[Curves] = []

    def __bool__(self) -> bool:
        return any(msgspec.structs.astuple(self))


class GroupDeltas:
    def __init__(self) -> None:
        # Of loads: by placement, start, minutes and length.
        self._bookings: dict[tuple[str, int, int, int], Booking] = {}
        # By placement, start, minutes and day.
        self._forecasts: dict[tuple[str, int, int, int], CurveSums] = {}
        self._memberships: dict[tuple[str, int], int] = {}
        self._reducibles: dict[tuple[str, str], ReducibleLoad | None] = {}
        self._zeros: dict[tuple[str, int, int], int] = {}
        self.flags: list[tuple[str, str, int, int]] = []
        self._dispatched: dict[tuple[str, tuple[int, int, int]], int] = {}
        self._settled: dict[tuple[str, int], Sums] = {}
        self.orders: list[tuple[str, Order | None]] = []
        self._sites: Counter[tuple[str, int, Site]] = Counter()
        self._new_loads: list[NewLoads] = []
        self._lone: dict[tuple[str, int], tuple[int, int]] = {}

    def __bool__(self) -> bool:
        of_dispatches = self._dispatched or self._settled or self.orders
        bookings = self._bookings or self._new_loads or self._forecasts
        return bool(bookings or self._memberships or self._reducibles or self.flags or of_dispatches)

    def book_interval(self, placement: str, start: int, minutes: int, energy_dwh: int, meters: int) -> None:
        if not energy_dwh:
            self.book_zero(placement, start, minutes, meters)
        key = (placement, start, minutes, 1)
        if booking := self._bookings.get(key):
            booking.energy_dwh[0] += energy_dwh
            booking.meters[0] += meters
            if energy_dwh > booking.largest_dwh[0]:
                booking.largest_dwh[0] = energy_dwh
        else:
            self._bookings[key] = Booking(
                Account.LOAD, placement, start, minutes, [energy_dwh], [meters], [energy_dwh]
            )

    def book_new(self, placements: list[str], loads: Ints) -> None:
        """Meters' first readings of intervals. `loads` has a row for each, and the columns of `NewLoad`."""
        self._new_loads.append(
            NewLoads(placements, loads[:, : NewLoad.LONE].astype(NEW_LOADS_TYPE).tobytes())
        )
        (special,) = ((loads[:, NewLoad.ENERGY_DWH] == 0) | (loads[:, NewLoad.LONE] != 0)).nonzero()
        for row, (start, minutes, energy_dwh, lone, lone_dwh) in zip(
            special.tolist(), loads[special].tolist(), strict=True
        ):
            if not energy_dwh:
                self.book_zero(placements[row], start, minutes, 1)
            if lone:
                before = self._lone.get(key := (placements[row], start - start % 1800), (0, 0))
                self._lone[key] = before[0] + lone, before[1] + lone_dwh

    def book_zero(self, placement: str, start: int, minutes: int, meters: int) -> None:
        self._zeros[placement, start, minutes] = self._zeros.get((placement, start, minutes), 0) + meters

    def book_lone(self, stays: Stays, day: Day, index: int, sign: int) -> None:
        """Add or take out a 15-minute day's half-hour, if it has only one quarter. `index` is of either."""
        first = index - (day.start // 900 + index) % 2
        if day.minutes == 15 and 0 <= first < len(day.marks) - 1:
            second = IS_COUNTED[day.marks[first + 1]]
            if second != IS_COUNTED[day.marks[first]]:
                start = day.start + 900 * first
                key = placed_at(stays, start + 900 * second), start
                meters, energy_dwh = self._lone.get(key, (0, 0))
                self._lone[key] = meters + sign, energy_dwh + sign * day.net_dwh[first + second]

    def book_forecast(
        self, placement: str, day: int, start: int, minutes: int, mean_dwh: Ints, sign: int, issued: int
    ) -> None:
        """Add a meter's forecast, or take it out, as a part of what the forecasts for `day` change."""
        key = placement, start, minutes, day
        if not (sums := self._forecasts.get(key)):
            sums = self._forecasts[key] = CurveSums()
        sums.add(mean_dwh, sign)
        sums.issued += issued

    def _book(
        self,
        placement: str,
        start: int,
        minutes: int,
        energy_dwh: Sequence[int],
        meters: Sequence[int],
        sign: int,
    ) -> Booking:
        if sign < 0:
            energy_dwh, meters = [-each for each in energy_dwh], [-each for each in meters]
        key = (placement, start, minutes, len(energy_dwh))
        if booking := self._bookings.get(key):
            booking.energy_dwh = list(map(add, booking.energy_dwh, energy_dwh))
            booking.meters = list(map(add, booking.meters, meters))
        else:
            booking = Booking(Account.LOAD, placement, start, minutes, list(energy_dwh), list(meters))
            self._bookings[key] = booking
        return booking

    def reducible(self, placement: str, meter_id: str, reducible: ReducibleLoad | None) -> None:
        self._reducibles.pop((placement, meter_id), None)
        self._reducibles[placement, meter_id] = reducible

    def book_dispatched(self, placement: str, dispatch: Dispatch, watts: int) -> None:
        key = placement, (dispatch.start, dispatch.end, dispatch.until)
        self._dispatched[key] = self._dispatched.get(key, 0) + watts

    def book_settled(self, dispatch_id: str, dispatch: Dispatch, sums: Sums, sign: int) -> None:
        self._settled.setdefault((dispatch_id, dispatch.version), Sums()).add(sums, sign)

    def count_site(self, placement: str, day: int, site: Site) -> None:
        self._sites[placement, day, site] += 1

    def book_day(self, stays: Stays, day: Day, sign: int = 1) -> None:
        energy_dwh, meters = day.counted()
        if day.minutes == 15 and 0 in meters:
            for index in range(0, len(meters), 2):
                self.book_lone(stays, day, index, sign)
        if stays[-1][0] <= day.start:
            booking = self._book(stays[-1][1], day.start, day.minutes, energy_dwh, meters, sign)
            if 0 in energy_dwh:
                for index, start in enumerate(range(day.start, day.end, 60 * day.minutes)):
                    if meters[index] and not energy_dwh[index]:
                        self.book_zero(stays[-1][1], start, day.minutes, sign)
            if sign > 0:
                before = booking.largest_dwh
                booking.largest_dwh = (
                    [a if a > b else b for a, b in zip(before, energy_dwh, strict=True)]
                    if before
                    else energy_dwh
                )
            return
        for index, start in enumerate(range(day.start, day.end, 60 * day.minutes)):
            if meters[index]:
                self.book_interval(
                    placed_at(stays, start), start, day.minutes, sign * energy_dwh[index], sign
                )

    def book_membership(self, stays: Stays, sign: int = 1) -> None:
        for index, (since, placement) in enumerate(stays):
            self._count(placement, since, sign)
            if index + 1 < len(stays):
                self._count(placement, stays[index + 1][0], -sign)

    def _count(self, placement: str, since: int, change: int) -> None:
        self._memberships[placement, since] = self._memberships.get((placement, since), 0) + change

    def entries(self) -> Entries:
        forecasts = [
            Curves(placement, day, start, minutes, pack_rows(rows), sums.issued)
            for (placement, start, minutes, day), sums in self._forecasts.items()
            for rows in [sums.rows()]
            if sums.issued or rows.any()
        ]
        return Entries(
            [each for each in self._bookings.values() if any(each.meters) or any(each.energy_dwh)],
            [Membership(*key, change) for key, change in self._memberships.items() if change],
            [(*key, reducible) for key, reducible in self._reducibles.items()],
            zeros=[(*key, change) for key, change in self._zeros.items() if change],
            flags=self.flags,
            dispatched=[(*key, watts) for key, watts in self._dispatched.items() if watts],
            orders=self.orders,
            settled=[(*key, sums) for key, sums in self._settled.items()],
            sites=[(*key, count) for key, count in self._sites.items()],
            lone=[(*key, *change) for key, change in self._lone.items() if any(change)],
            new_loads=self._new_loads,
            forecasts=forecasts,
        )
