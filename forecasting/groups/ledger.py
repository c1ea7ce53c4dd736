"""The changes that the meters' steps make to group totals, summed for one batch.

A ledger is stored in the same write as the meters that it came from, so each change is booked once.
"""

from collections.abc import Sequence
from enum import IntEnum
from operator import add

import msgspec

from forecasting.groups.placement import Stays, placed_at
from forecasting.meter.day import Day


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


class Membership(msgspec.Struct, array_like=True, gc=False):
    """From `since` on (0: always), the placement has `change` more meters."""

    placement: str
    since: int
    change: int


class Entries(msgspec.Struct, array_like=True):
    bookings: list[Booking]
    memberships: list[Membership]


class Ledger:
    def __init__(self) -> None:
        self._bookings: dict[tuple[Account, str, int, int, int], Booking] = {}
        self._memberships: dict[tuple[str, int], int] = {}

    def __bool__(self) -> bool:
        return bool(self._bookings or self._memberships)

    def book_interval(self, placement: str, start: int, minutes: int, energy_dwh: int, meters: int) -> None:
        key = (Account.LOAD, placement, start, minutes, 1)
        if booking := self._bookings.get(key):
            booking.energy_dwh[0] += energy_dwh
            booking.meters[0] += meters
        else:
            self._bookings[key] = Booking(Account.LOAD, placement, start, minutes, [energy_dwh], [meters])

    def book(
        self,
        account: Account,
        placement: str,
        start: int,
        minutes: int,
        energy_dwh: Sequence[int],
        meters: Sequence[int],
        sign: int = 1,
    ) -> None:
        if sign < 0:
            energy_dwh, meters = [-each for each in energy_dwh], [-each for each in meters]
        key = (account, placement, start, minutes, len(energy_dwh))
        if booking := self._bookings.get(key):
            booking.energy_dwh = list(map(add, booking.energy_dwh, energy_dwh))
            booking.meters = list(map(add, booking.meters, meters))
        else:
            self._bookings[key] = Booking(account, placement, start, minutes, list(energy_dwh), list(meters))

    def book_day(self, stays: Stays, day: Day, sign: int = 1) -> None:
        energy_dwh, meters = day.counted()
        if stays[-1][0] <= day.start:
            self.book(Account.LOAD, stays[-1][1], day.start, day.minutes, energy_dwh, meters, sign)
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
        return Entries(
            [
                booking
                for booking in self._bookings.values()
                if any(booking.meters) or any(booking.energy_dwh)
            ],
            [Membership(*key, change) for key, change in self._memberships.items() if change],
        )
