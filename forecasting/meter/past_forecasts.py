"""What a meter's latest forecasts said of their first day, at a byte a half-hour."""

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats
from forecasting.kernels import kernel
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
    mean, parts = np.frombuffer(forecast.steps, "<i2", forecast.first_day_intervals), 30 // forecast.minutes
    steps = np.empty(-(-len(mean) // parts), np.uint8)
    lowest, step = _round(mean, parts, forecast.step_dwh, steps)
    earlier = [each for each in kept if each.start < forecast.start]
    return [*earlier, PastForecast(forecast.start, lowest, step, steps.tobytes())][-KEPT_FORECASTS:]


@kernel
def _round(mean: NDArray[np.int16], parts: int, unit_dwh: int, steps: NDArray[np.uint8]) -> tuple[int, int]:
    """Fill `steps`, each from so many parts of `mean`. Return the lowest and the size of a step."""
    sums = np.zeros(len(steps), np.int64)
    for index in range(len(mean)):
        sums[index // parts] += mean[index] * unit_dwh
    lowest = highest = sums[0]
    for each in sums:
        lowest, highest = min(lowest, each), max(highest, each)
    step = max(1, -((lowest - highest) // 255))
    for index in range(len(steps)):
        steps[index] = (sums[index] - lowest + step // 2) // step
    return lowest, step
