"""What weather did to a meter's recent days and will do to its next, against the weather that is usual now.

The other models are shown the days with that taken out, and it is put back into their forecasts.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Singles
from forecasting.kernels import summing_kernel
from forecasting.models.blur import blur
from forecasting.models.interface import HORIZON_DAYS, Past
from forecasting.models.local_weather import FIRST_SUN, HOURS, LocalWeather
from forecasting.models.weather.response import day_types

# In the usual weather, a day counts half after so many more.
_USUAL_HALF_LIFE = 12.0
# The last weeks may make a response stronger or weaker than the year's. These are the prior's deviations:
# heating is switched on and off, but panels stay as they are.
_WARMTH_GAIN_DEVIATION, _SUN_GAIN_DEVIATION = 0.3, 0.15
_GAIN_HALF_LIFE = 14.0
_GAIN_PACE = 0.4
_MOST_GAIN = 2.5
# A day's errors go together, so this many hours tell as much as one that stood alone.
_HOURS_ALIKE = 5.0
# The error of an effect, as a share of it.
_DOUBT = 0.2
# No station sees a site's own clouds. Their error is a share of the sun's usual effect at that hour, plus a
# share of the load that a dull day adds, or less that of what a bright one takes: clear skies are all alike.
_CLOUD_DOUBT, _DULL_DOUBT = 0.8, 0.4
# The response is that of the year's load, and against that of a home now empty it has no bounds.
_LEAST_RATIO, _MOST_RATIO = 0.3, 4.0
# From the median to p90 of a normal distribution.
_DEVIATIONS = 1.2816


@dataclass(frozen=True, slots=True)
class Effect:
    """A load in usual weather becomes `floor_kwh + (load − floor_kwh) × ratios + added_kwh`.

    Heating and cooling scale what lies above a home's standing load, so an empty home stays empty.
    Sunshine adds or takes the same whatever the load.
    """

    floor_kwh: float
    # (days + HORIZON_DAYS, slots) each: the exact window, and then the horizon.
    ratios: Floats
    added_kwh: Floats
    # (HORIZON_DAYS, slots): the standard error, of the weather forecast and of the response together.
    doubt_kwh: Floats

    def taken_out(self, past: Past) -> Past:
        above = past.loads - self.added_kwh[:-HORIZON_DAYS] - self.floor_kwh
        loads = self.floor_kwh + above / self.ratios[:-HORIZON_DAYS]
        # A filled-in load is a mean of other days', and has had no weather of its own.
        loads = np.where(past.known, loads, past.loads)
        return replace(past, loads=loads, states=loads > past.threshold_kwh)

    def put_back(self, curves: Floats) -> Floats:
        """For (..., HORIZON_DAYS, slots)."""
        scaled = (curves - self.floor_kwh) * self.ratios[-HORIZON_DAYS:]
        return scaled + (self.floor_kwh + self.added_kwh[-HORIZON_DAYS:])

    def widen(self, curves: Floats) -> None:
        """Add the doubt to (4, HORIZON_DAYS, slots) of mean, p10, p50 and p90, as an independent error."""
        reach = np.hypot(curves[1::2] - curves[2], _DEVIATIONS * self.doubt_kwh)
        curves[1], curves[3] = curves[2] - reach[0], curves[2] + reach[1]


def effect_of(past: Past, weather: LocalWeather, weights_kwh: Floats) -> Effect:
    """`weights_kwh` is (HOURS, DRIVERS): the meter's response, in kWh a slot."""
    days = len(past.loads)
    parts, doubts = np.zeros((2, days + HORIZON_DAYS, HOURS)), np.zeros((HORIZON_DAYS, HOURS))
    recent = slice(-days - HORIZON_DAYS, None)
    _hourly_parts(
        weather.drivers[recent], weather.known[recent], weights_kwh, _fading(days, _USUAL_HALF_LIFE), parts
    )
    gains = _gains(past, parts)
    parts *= gains[:, None, None]
    _hourly_doubts(parts, weather.known[recent], weather.errors, weights_kwh, gains, doubts)
    to_slots = _hours_to_slots(past.slots)
    warmth, sun = parts @ to_slots
    if past.exports:
        return Effect(0.0, np.ones_like(sun), warmth + sun, doubts @ to_slots)
    usual = _fading(days, _USUAL_HALF_LIFE) @ past.loads @ _smoothing(past.slots)
    least, mean = float(past.loads.min()), float(usual.mean())
    # A feeder's lowest load is itself made of many homes' heating.
    floor = least * min(max(2 - 4 * least / (mean + 1e-9), 0.0), 1.0)
    ratios = (1 + warmth / (usual - floor + 0.05 * mean + 1e-9)).clip(_LEAST_RATIO, _MOST_RATIO)
    return Effect(floor, ratios, sun, doubts @ to_slots)


@summing_kernel
def _hourly_parts(drivers: Singles, known: Bools, weights: Floats, fading: Floats, parts: Floats) -> None:
    """Fill (2, days, HOURS) with the effects of temperature and of the sun, 0 where they are not known."""
    for hour in range(HOURS):
        for part, (first, stop) in enumerate(((0, FIRST_SUN), (FIRST_SUN, drivers.shape[2]))):
            usual = weight = 0.0
            for day in range(len(drivers)):
                total = 0.0
                for driver in range(first, stop):
                    total += drivers[day, hour, driver] * weights[hour, driver]
                parts[part, day, hour] = total
                if day < len(fading) and known[day, hour, part]:
                    usual, weight = usual + fading[day] * total, weight + fading[day]
            for day in range(len(drivers)):
                counts = known[day, hour, part] and weight > 0
                parts[part, day, hour] = parts[part, day, hour] - usual / weight if counts else 0.0


def _gains(past: Past, parts: Floats) -> Floats:
    """(2,): how far the window's loads have followed each part. A ridge regression, drawn towards 1."""
    days, products = len(past.loads), np.zeros((3, 3))
    weights = _fading(days, _GAIN_HALF_LIFE)
    types = day_types(past.country, past.last_day, days)
    count = _add_products(past.loads, past.observed, types, weights / weights[-1], parts, products)
    (warm, both, warm_left), (_, sunny, sunny_left), (_, _, left) = products.tolist()
    noise = _HOURS_ALIKE * left / max(count, 1.0) + 1e-13
    warm, sunny = warm + noise / _WARMTH_GAIN_DEVIATION**2, sunny + noise / _SUN_GAIN_DEVIATION**2
    changes = np.array([sunny * warm_left - both * sunny_left, warm * sunny_left - both * warm_left])
    return np.asarray(
        np.minimum(np.maximum(1 + changes / (warm * sunny - both * both + 1e-30), 0), _MOST_GAIN)
    )


@summing_kernel
def _add_products(
    loads: Floats, observed: Bools, types: Ints, weights: Floats, parts: Floats, products: Floats
) -> float:
    """Of both parts and the load that they leave, each less its running mean on days of the type."""
    each, count = loads.shape[1] // HOURS, 0.0
    means, seen, apart = np.zeros((3, HOURS, 3)), np.zeros((3, HOURS), np.bool_), np.empty(3)
    for day in range(len(loads)):
        kind = types[day]
        for hour in range(HOURS):
            load, whole = 0.0, kind >= 0
            for slot in range(hour * each, (hour + 1) * each):
                load, whole = load + loads[day, slot] / each, whole and observed[day, slot]
            if not whole:
                continue
            warmth, sun = parts[0, day, hour], parts[1, day, hour]
            for row, value in enumerate((warmth, sun, load - warmth - sun)):
                apart[row] = value - means[kind, hour, row]
                means[kind, hour, row] += apart[row] * (_GAIN_PACE if seen[kind, hour] else 1.0)
            weight, seen[kind, hour] = weights[day] * seen[kind, hour], True
            count += weight
            for row in range(3):
                for column in range(3):
                    products[row, column] += weight * apart[row] * apart[column]
    return count


@summing_kernel
def _hourly_doubts(
    parts: Floats, known: Bools, errors: Singles, weights: Floats, gains: Floats, doubts: Floats
) -> None:
    """Where a part's weather is missing, it may be as far from the usual as it was in the window."""
    days = parts.shape[1] - HORIZON_DAYS
    swings = np.empty(2)
    for hour in range(HOURS):
        for part in range(2):
            swings[part] = 0.0
            for day in range(days):
                swings[part] += parts[part, day, hour] ** 2 / days
        for ahead in range(HORIZON_DAYS):
            variance = 0.0
            if known[days + ahead, hour, 1]:
                clouds = _CLOUD_DOUBT * np.sqrt(swings[1]) + _DULL_DOUBT * parts[1, days + ahead, hour]
                variance = max(clouds, 0.0) ** 2
            for part, gain in enumerate(gains):
                if known[days + ahead, hour, part]:
                    moved = 0.0
                    for driver in range(weights.shape[1]):
                        moved += errors[part, ahead, hour, driver] * weights[hour, driver]
                    variance += (gain * moved) ** 2 + (_DOUBT * parts[part, days + ahead, hour]) ** 2
                else:
                    variance += swings[part]
            doubts[ahead, hour] = np.sqrt(variance)


@cache
def _fading(days: int, half_life: float) -> Floats:
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    return np.asarray(weights / weights.sum())


@cache
def _hours_to_slots(slots: int) -> Floats:
    """(HOURS, slots): straight lines between the middles of the hours."""
    middles = (np.arange(slots) + 0.5) * HOURS / slots - 0.5
    return np.array([np.interp(middles, np.arange(HOURS), row) for row in np.eye(HOURS)])


@cache
def _smoothing(slots: int) -> Floats:
    return blur(slots, 1.25).astype(np.float64)
