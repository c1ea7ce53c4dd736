"""A meter's forecast as it is stored and published: real intervals, over three local days."""

from functools import lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats, Ints
from forecasting.kernels import kernel
from forecasting.meter.calendar import day_bounds, wall_slots
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS, Prediction

_LARGEST_STEPS = np.iinfo(np.int16).max
_WEATHER_STEPS = 1000


class Forecast(msgspec.Struct, frozen=True, array_like=True):
    """Values are rounded to `step_dwh`, a power of ten that leaves the largest four or five digits.

    So the stored forecast, the published one and its share in a group's are the same numbers.
    """

    day: int
    start: int
    minutes: int
    first_day_intervals: int
    revision: int
    model: str
    weights: dict[str, float]
    step_dwh: int
    steps: bytes
    # False for one that format 1 stored, which keeps the id that it was published under.
    id_covers_content: bool = False
    # Each interval's chance of the excited state, in percent. Empty from a model that gives none.
    excited: bytes = b""
    # What weather unlike that of the last weeks added to each day of the exact window and adds to the
    # first day, as half-precision `_WEATHER_STEPS`. Empty without weather.
    weather: bytes = b""

    @property
    def had_weather(self) -> bool:
        return bool(self.weather)

    @property
    def weather_dwh(self) -> int:
        """What it adds to the first day."""
        return round(self.weather_by_day_dwh()[-1]) if self.weather else 0

    def weather_by_day_dwh(self) -> list[float]:
        steps: list[float] = np.frombuffer(self.weather, "<f2").tolist()
        return [each * _WEATHER_STEPS * self.step_dwh for each in steps]

    def mean_dwh(self) -> Ints:
        return np.frombuffer(self.steps, "<i2", len(self.steps) // 8).astype(np.int64) * self.step_dwh

    def curves_dwh(self) -> Ints:
        """(4, intervals): the mean, p10, p50 and p90."""
        return np.frombuffer(self.steps, "<i2").reshape(4, -1).astype(np.int64) * self.step_dwh

    def curves_kwh(self) -> Floats:
        return self.curves_dwh() / DWH_PER_KWH


def forecast_from(prediction: Prediction, zone: str, day: int, revision: int) -> Forecast:
    minutes = 1440 // prediction.kwh.shape[1]
    chances, weather_kwh = prediction.excited, prediction.weather_kwh
    curves = prediction.kwh, prediction.p10, prediction.p50, prediction.p90
    rows = np.array((*curves, prediction.kwh if chances is None else chances), np.float64).reshape(5, -1)
    slots = _slots_of_horizon(zone, day, minutes)
    if rows.shape[1] < HORIZON_DAYS * 1440 // minutes:
        raise IndexError(f"{prediction.model} forecast fewer than {HORIZON_DAYS} days")
    steps, percents = np.empty((4, len(slots)), "<i2"), np.empty(len(slots), np.uint8)
    if not (step_dwh := _round(rows, slots, steps, percents)):
        raise ArithmeticError(f"{prediction.model} forecast a value that is not a finite load")
    bounds = day_bounds(zone, day)
    return Forecast(
        day,
        bounds.start,
        minutes,
        bounds.intervals(minutes),
        revision,
        prediction.model,
        {name: round(float(weight), 7) for name, weight in prediction.weights.items()},
        step_dwh,
        steps.tobytes(),
        id_covers_content=True,
        excited=b"" if chances is None else percents.tobytes(),
        weather=b"" if weather_kwh is None else _packed_weather(weather_kwh, step_dwh),
    )


@kernel
def _round(rows: Floats, slots: Ints, steps: NDArray[np.int16], percents: NDArray[np.uint8]) -> int:
    """Take four curves and the chances from slots to intervals. Return the step, or 0 if there is none."""
    step_dwh = 1
    for row in range(4):
        for slot in slots:
            size_dwh = abs(rows[row, slot] * DWH_PER_KWH)
            if not size_dwh < 1e15:
                return 0
            while size_dwh > step_dwh * _LARGEST_STEPS:
                step_dwh *= 10
    for index in range(len(slots)):
        for row in range(4):
            steps[row, index] = np.rint(rows[row, slots[index]] * DWH_PER_KWH / step_dwh)
        percents[index] = np.rint(100 * rows[4, slots[index]])
    return step_dwh


def _packed_weather(weather_kwh: Floats, step_dwh: int) -> bytes:
    steps = weather_kwh[: 1 - HORIZON_DAYS].sum(axis=1) * (DWH_PER_KWH / (_WEATHER_STEPS * step_dwh))
    return bytes(steps.clip(-6e4, 6e4).astype("<f2").tobytes())


@lru_cache(maxsize=1 << 10)
def _slots_of_horizon(zone: str, day: int, minutes: int) -> Ints:
    slots = 1440 // minutes
    return np.concatenate(
        [wall_slots(zone, day + ahead, minutes) + ahead * slots for ahead in range(HORIZON_DAYS)]
    )
