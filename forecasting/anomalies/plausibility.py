"""Readings that cannot be true: past the meter's capacity, or far past all that it has read before.

This needs no forecast, so it is decided as a reading arrives, before any group total has counted it.
"""

import msgspec

from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from forecasting.meter.calendar import DAY_SECONDS, iso_time
from forecasting.meter.reading import DWH_PER_KWH

# The limit is a multiple of the peak plus an allowance, so that a vacant home may still fill up. The
# multiple is wide until a week has shown the meter's working days.
_YOUNG_DAYS = 7
_YOUNG_MULTIPLE, _MULTIPLE = 100, 10
_ALLOWANCE_KW = 50
# Readings that stay past that limit for this long are the meter's new level.
_NEW_LEVEL_SECONDS = DAY_SECONDS
_PEAK_KEPT_A_DAY = 0.995


class Envelope(msgspec.Struct, array_like=True, gc=False):
    capacity_kw: float | None = None
    # The largest plausible load lately, in either direction.
    peak_kw: float = 0.0
    days: int = 0
    # The open episode: its start, the end of its last reading and its energy.
    episode: tuple[int, int, float] | None = None

    def admits(self, largest_dwh: int, minutes: int) -> bool:
        """Take in a load that is plausible and closes no episode. Any other must go to `judge`."""
        kw = _kw(largest_dwh, minutes)
        if self.episode or (kw > self.peak_kw and (not self.peak_kw or kw > self.limit_kw())):
            return False
        if kw > self.peak_kw:
            self.peak_kw = kw
        return True

    def set_capacity(self, capacity_kw: float | None) -> None:
        self.capacity_kw = capacity_kw
        self.peak_kw = min(self.peak_kw, capacity_kw or self.peak_kw)

    def pass_day(self) -> None:
        self.peak_kw *= _PEAK_KEPT_A_DAY
        self.days += self.peak_kw > 0

    def limit_kw(self) -> float:
        if self.capacity_kw is not None:
            return self.capacity_kw
        if not self.peak_kw:
            return float("inf")
        return (_YOUNG_MULTIPLE if self.days < _YOUNG_DAYS else _MULTIPLE) * self.peak_kw + _ALLOWANCE_KW

    def allows(self, energy_dwh: int, minutes: int) -> bool:
        return _kw(abs(energy_dwh), minutes) <= self.limit_kw()

    def judge(self, start: int, minutes: int, net_dwh: int, newest: bool, anomalies: list[Anomaly]) -> bool:
        """Whether the reading is plausible. `newest` is false for a late, repeated or corrected one."""
        end, kwh = start + 60 * minutes, net_dwh / DWH_PER_KWH
        lasting = self.episode and newest and start - self.episode[0] >= _NEW_LEVEL_SECONDS
        if self.allows(net_dwh, minutes) or (lasting and self.capacity_kw is None and self._unbroken(start)):
            if self.episode and (newest or start == self.episode[0] == self.episode[1] - 60 * minutes):
                anomalies.append(self._closing(*self.episode))
                self.episode = None
            self.peak_kw = max(self.peak_kw, _kw(abs(net_dwh), minutes))
            return True
        if self.episode is None or (not newest and start < self.episode[0]):
            anomalies.append(self._opening(start, minutes, kwh))
            if newest:
                self.episode = (start, end, kwh)
            else:
                anomalies.append(self._closing(start, end, kwh))
        elif newest:
            self.episode = (self.episode[0], end, self.episode[2] + kwh)
        return False

    def _unbroken(self, start: int) -> bool:
        return self.episode is not None and self.episode[1] == start

    def _opening(self, start: int, minutes: int, kwh: float) -> Anomaly:
        bound = (
            f"far past this meter's peak of {self.peak_kw:,.1f} kW"
            if self.capacity_kw is None
            else f"past this meter's capacity of {self.capacity_kw:,.1f} kW"
        )
        message = (
            f"The reading of {kwh:,.3f} kWh at {iso_time(start)} means {kwh * 60 / minutes:,.1f} kW, {bound}. "
            "It is stored, but left out of forecasts and group totals."
        )
        limit_kwh = self.limit_kw() * minutes / 60
        return Anomaly(Kind.IMPLAUSIBLE, start, None, Severity.CRITICAL, kwh, limit_kwh, message)

    def _closing(self, start: int, end: int, kwh: float) -> Anomaly:
        message = f"The implausible readings from {iso_time(start)} ended at {iso_time(end)}."
        return Anomaly(Kind.IMPLAUSIBLE, start, end, Severity.CRITICAL, kwh, None, message)


def _kw(energy_dwh: int, minutes: int) -> float:
    return energy_dwh * 60 / (minutes * DWH_PER_KWH)
