"""What in a station's weather can move a load: cold, heat and sunshine, now and of late, hour by hour."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from enum import IntEnum

import numpy as np

from forecasting.arrays import Bools, Floats, Singles
from forecasting.kernels import kernel

HOURS = 24
# A building follows the air over hours and days, so each temperature is also given faded over so long.
_LAGS_HOURS = (1.0, 8.0, 40.0)
# Degrees below the first, and above the second, count. The further ones let extremes have their own slope.
_HEATING_C, _COOLING_C = (16.0, 8.0, 0.0), (17.0, 23.0, 29.0)
_SUN_LAG_HOURS = 5.0
_AROUND_HOURS = 2
_SOLSTICE = date(2020, 12, 21).toordinal()
_EARLY, _DAYTIME = slice(9), slice(6, 19)
_USUAL_WARMING_C = 6.0
# Units of about the size by which weather changes.
_DEGREES, _WM2 = 10.0, 400.0


class Cause(IntEnum):
    COLD = 0
    HEAT = 1
    IRRADIANCE = 2
    CLOUD = 3


# Of each driver.
CAUSES = np.repeat(
    list(Cause), [len(_LAGS_HOURS) * len(_HEATING_C), len(_LAGS_HOURS) * len(_COOLING_C), 7, 3]
)
DRIVERS = len(CAUSES)
FIRST_SUN = int(np.argmax(CAUSES == Cause.IRRADIANCE))


@dataclass(frozen=True, slots=True, eq=False)
class LocalWeather:
    """A station on its meters' wall clock, over the exact window and the horizon. They all share it."""

    # (days, HOURS, DRIVERS), 0 where not known.
    drivers: Singles
    # (days, HOURS, 2): whether the drivers of temperature are known, and those of the sun.
    known: Bools
    # (2, HORIZON_DAYS, HOURS, DRIVERS): how far the weather forecast's usual error in temperature would
    # move the drivers, and that in sunshine.
    errors: Singles
    # `drivers` and `known` for over a year, up to the last closed day. Call it only to refit.
    year: Callable[[], tuple[Singles, Bools]]
    has_irradiance: bool
    # Differs between stations, and between measures of sunshine. A response fits one source only.
    source: int


def drivers_of(values: Floats, last_day: int) -> Singles:
    """(days, HOURS, DRIVERS) from (days, HOURS, 3) of temperature, irradiance and cloud. NaN stays NaN.

    `last_day` is the day of the last row.
    """
    temperature, irradiance, cloud = np.ascontiguousarray(values.reshape(-1, 3).T)
    lagged = np.array([_faded(temperature, hours) for hours in _LAGS_HOURS], np.float32)
    past_knots = [*(knot - lagged for knot in _HEATING_C), *(lagged - knot for knot in _COOLING_C)]
    sun = np.maximum(irradiance, 0) / _WM2
    # A weather model has clouds at the wrong hour, and an airport has them in another place. So the hours
    # around, and the whole day, tell as much of a site's sunshine as the hour itself.
    sun_around, cloud_around = _around(sun, _AROUND_HOURS), _around(cloud, _AROUND_HOURS)
    # Lamps answer to the first light far more than to the last, and panels to the last of the blue sky.
    irradiances = [sun, sun_around, _faded(sun, _SUN_LAG_HOURS), np.tanh(4 * sun) / 2, 2 * _by_day(sun)]
    # Irradiance is measured on the flat, and a tilted panel gets more of a low sun.
    seasons = np.cos(
        (np.arange(last_day + 1 - len(values), last_day + 1) - _SOLSTICE) * (2 * np.pi / 365.2425)
    )
    irradiances.append(sun_around * seasons.repeat(HOURS) / 2)
    # The same modelled sunshine is more often real on a day that warms a lot.
    irradiances.append(sun_around * _warming(temperature) / _DEGREES)
    sunshine = np.array([*irradiances, cloud_around, cloud_around**3, _by_day(cloud) ** 2], np.float32)
    drivers = np.concatenate([_hinge(np.concatenate(past_knots)) / np.float32(_DEGREES), sunshine])
    return np.ascontiguousarray(drivers.T).reshape(len(values), HOURS, DRIVERS)


def _hinge(degrees: Singles) -> Singles:
    """Nothing well below zero and the degrees well above it, with a round corner: thermostats differ."""
    corner = (degrees + 3).clip(0, 6)
    return np.asarray(corner * corner / 12 + np.maximum(degrees - 3, 0))


def _around(values: Floats, hours: int) -> Floats:
    """The mean of each known hour and those known within so many of it."""
    known, window = ~np.isnan(values), np.ones(2 * hours + 1)
    sums, counts = (np.convolve(each, window, "same") for each in (np.where(known, values, 0), known))
    return np.where(known, sums / np.maximum(counts, 1), np.nan)


def _by_day(values: Floats) -> Floats:
    """For each known hour, the mean of its day's daytime."""
    daytime = values.reshape(-1, HOURS)[:, _DAYTIME]
    means = np.nansum(daytime, axis=1) / np.maximum(np.isfinite(daytime).sum(axis=1), 1)
    return np.where(np.isnan(values), np.nan, means.repeat(HOURS))


def _warming(temperature: Floats) -> Floats:
    """For each hour, its day's rise from the least of the early hours to the most of the daytime."""
    days = temperature.reshape(-1, HOURS)
    rises = np.fmax.reduce(days[:, _DAYTIME], axis=1) - np.fmin.reduce(days[:, _EARLY], axis=1)
    return np.asarray(np.nan_to_num(rises, nan=_USUAL_WARMING_C).repeat(HOURS))


@kernel
def _faded(values: Floats, hours: float) -> Floats:
    faded, kept = np.empty(len(values)), math.exp(-1 / hours)
    total = weight = 0.0
    for index in range(len(values)):
        total, weight = kept * total, kept * weight
        if math.isnan(values[index]):
            faded[index] = math.nan
        else:
            total, weight = total + values[index], weight + 1
            faded[index] = total / weight
    return faded
