"""Gate closure in a backtest: when schedules are issued, and what has come in by then."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from forecasting.groups.deltas import Booking, Entries
from forecasting.groups.placement import Placement, placement_of
from forecasting.meter.calendar import DAY_SECONDS, day_at, day_bounds
from forecasting.schedules.timing import instant_on


class Gate(NamedTuple):
    # Of the local day.
    minute: int
    delay_seconds: int = 0

    def known_until(self, zone: str, day: int) -> int:
        """No reading that has come by this day's issue ends later."""
        return instant_on(zone, day, self.minute) - self.delay_seconds

    def newest_forecast(self, zone: str, day: int) -> int:
        """The first day of the meters' newest forecasts at this day's issue. Making one takes a moment."""
        return day_at(zone, self.known_until(zone, day) - 1).day

    def days_served(self, zone: str, forecast_day: int) -> Iterator[int]:
        """The days whose schedule has the meters' forecasts for `forecast_day` as its newest."""
        issues = range(forecast_day, forecast_day + self.delay_seconds // DAY_SECONDS + 3)
        return (day + 1 for day in issues if self.newest_forecast(zone, day) == forecast_day)

    def split(self, entries: Entries, zone: str, day: int) -> tuple[Entries, Entries]:
        """What has come by this day's issue, and what is still on its way."""
        until, newest = self.known_until(zone, day), self.newest_forecast(zone, day)
        come, to_come = [], []
        for each in entries.bookings:
            count = max(0, (until - each.start) // (60 * each.minutes))
            come += [_part(each, slice(0, count))] * (count > 0)
            to_come += [_part(each, slice(count, None))] * (count < len(each.meters))
        now, later = replace(entries, bookings=come, sites=[], forecasts=[]), Entries(to_come, [])
        for site in entries.sites:
            (now if site[1] <= newest else later).sites.append(site)
        for curves in entries.forecasts:
            (now if curves.day <= newest else later).forecasts.append(curves)
        return now, later


def has_begun(gate: Gate, zone: str, read_day: int, day: int) -> bool:
    """Whether any of a day's readings have come by the issue of `day`."""
    return day_bounds(zone, read_day).start < gate.known_until(zone, day)


def for_the_total(entries: Entries) -> Entries:
    """With every meter in no group but that of all, and nothing that only demand response needs."""

    def bare(placement: str) -> str:
        return Placement(meter_class=placement_of(placement).meter_class).key

    return Entries(
        [replace(each, placement=bare(each.placement)) for each in entries.bookings],
        [replace(each, placement=bare(each.placement)) for each in entries.memberships],
        sites=[(bare(placement), *rest) for placement, *rest in entries.sites],  # type: ignore[misc]
        forecasts=[replace(each, placement=bare(each.placement)) for each in entries.forecasts],
    )


def _part(booking: Booking, part: slice) -> Booking:
    return replace(
        booking,
        start=booking.start + 60 * booking.minutes * part.start,
        energy_dwh=booking.energy_dwh[part],
        meters=booking.meters[part],
        largest_dwh=booking.largest_dwh[part],
    )
