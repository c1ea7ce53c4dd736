"""What a meter's latest forecasts said of their first day, at a byte a half-hour."""

import struct
from itertools import zip_longest

import msgspec
import numpy as np

from forecasting.arrays import Floats
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH

KEPT_FORECASTS = 5


class PastForecast(msgspec.Struct, frozen=True, array_like=True, gc=False):
    start: int
    lowest_dwh: int
    step_dwh: int
    steps: bytes

    def kwh(self) -> Floats:
        """(half-hours,): the mean, to a 500th of the day's range."""
        steps = np.frombuffer(self.steps, np.uint8).astype(np.float64)
        return (self.lowest_dwh + self.step_dwh * steps) / DWH_PER_KWH


def with_past(kept: list[PastForecast], forecast: Forecast) -> list[PastForecast]:
    if not forecast.first_day_intervals:
        # The zone skipped that date.
        return kept
    mean = struct.unpack_from(f"<{forecast.first_day_intervals}h", forecast.steps)
    if forecast.minutes == 15:
        mean = tuple(map(sum, zip_longest(mean[::2], mean[1::2], fillvalue=0)))
    unit = forecast.step_dwh
    lowest = min(mean) * unit
    step = max(1, -((lowest - max(mean) * unit) // 255))
    offset = step // 2 - lowest
    steps = bytes([(each * unit + offset) // step for each in mean])
    earlier = [each for each in kept if each.start < forecast.start]
    return [*earlier, PastForecast(forecast.start, lowest, step, steps)][-KEPT_FORECASTS:]
