"""A load's response to weather: a Bayesian regression on the drivers, smooth over the time of day.

Loads and drivers enter as departures from the days of their type just before. So growth, seasons and
habits, which the other models follow anyway, are not taken for weather. The response is a share of the
load's usual size, which lets a fleet's mean response be every meter's prior.
"""

from functools import cache, lru_cache

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Singles
from forecasting.kernels import summing_kernel
from forecasting.models.day_types import HOLIDAY, describe_day
from forecasting.models.local_weather import CAUSES, DRIVERS, FIRST_SUN, HOURS, Cause

# A driver's weight is a Fourier series over the day, with so many terms. The sun's needs more.
_TERMS = np.where(np.arange(DRIVERS) < FIRST_SUN, 5, 9)
_DRIVER = np.arange(DRIVERS).repeat(_TERMS)
_TERM = np.concatenate([np.arange(count) for count in _TERMS])
COEFFICIENTS = len(_DRIVER)

# The share of a type's running mean that each day of it replaces.
_PACE = 0.25
# A day's errors go together, so this many hours tell as much as one that stood alone.
_HOURS_ALIKE = 2.5
# The sun's path and people's habits change with the season, so days count by how near the coming weeks they
# are in the year. These are the weight of the opposite season, and the concentration of a von Mises curve.
_OTHER_SEASON, _SEASON_CONCENTRATION = 0.15, 3.0
_COMING_DAYS = 14
# The prior's deviation for a cause at first, and the share of it that each further harmonic gets.
_FIRST_DEVIATION = 0.1
_HARMONIC_SHARE = 0.55
_LEAST_DEVIATION = 0.004
_ROUNDS = 3


def fit_response(
    loads: Floats, drivers: Singles, known: Bools, types: Ints, prior: Floats
) -> tuple[Floats, float]:
    """(COEFFICIENTS,), and the days' worth of readings that they rest on.

    `loads` is (days, HOURS), in units of its usual size and NaN where missing. `drivers` and `known` are
    those of `LocalWeather` for these days, and `types` is from `day_types`.
    """
    usable = np.isfinite(loads) & known[:, :, 0] & (types >= 0)[:, None]
    departures = np.zeros((HOURS, len(loads), DRIVERS + 1), np.float32)
    counts = _depart(loads, drivers, known, usable, types, departures)
    if not counts.any():
        return prior, 0.0
    departures *= _season_scales(len(loads))
    # (HOURS, DRIVERS + 1, DRIVERS + 1): all that the regression needs to know of the data.
    products = (departures.mT @ departures).astype(np.float64)
    noise = _noise(products, counts)
    weighted = products / (_HOURS_ALIKE * noise[:, None, None])

    waves = _waves()
    pairs = (waves[:, :, None] * waves[:, None]).reshape(HOURS, -1)
    gram = (weighted[:, :-1, :-1].reshape(HOURS, -1).T @ pairs).take(_gram_places())
    gradient = (weighted[:, :-1, -1].T @ waves)[_DRIVER, _TERM] - gram @ prior
    return prior + _shrunk(gram, gradient), float(counts.mean())


def hourly_weights(coefficients: Floats) -> Floats:
    """(..., HOURS, DRIVERS) from (..., COEFFICIENTS)."""
    terms = np.zeros((*coefficients.shape[:-1], _TERMS.max(), DRIVERS))
    terms[..., _TERM, _DRIVER] = coefficients
    return _waves() @ terms


@lru_cache(maxsize=256)
def day_types(country: str | None, last_day: int, count: int) -> Ints:
    """(count,): each day's DayType, or −1 for a holiday or the like, which is no evidence of weather."""
    days = (describe_day(country, day) for day in range(last_day + 1 - count, last_day + 1))
    return np.array(
        [-1 if day.bridge or day.year_end or day.weekday == HOLIDAY else day.type for day in days]
    )


def _season_scales(days: int) -> Singles:
    """(days, 1), oldest first: the roots of weights whose mean is 1."""
    angles = (np.arange(days)[::-1] + _COMING_DAYS) * (2 * np.pi / 365.2425)
    weights = _OTHER_SEASON + (1 - _OTHER_SEASON) * np.exp(_SEASON_CONCENTRATION * (np.cos(angles) - 1))
    return np.asarray(np.sqrt(weights / weights.mean())[:, None], np.float32)


def _noise(products: Floats, counts: Floats) -> Floats:
    """(HOURS,): the variance that weather leaves, by a rough fit of each hour alone."""
    inner, outer = products[:, :-1, :-1], products[:, :-1, -1:]
    ridged = inner + 0.3 * np.eye(DRIVERS)
    explained = (outer * np.linalg.solve(ridged, outer)).sum(axis=(1, 2))
    # Few days can be explained by anything.
    left = products[:, -1, -1] - explained * counts / (counts + 20)
    variances = left / np.maximum(counts, 1)
    return np.asarray(variances + 0.3 * variances.mean() + 1e-5 + 0.05 / (1 + counts.mean()) ** 2)


def _shrunk(gram: Floats, gradient: Floats) -> Floats:
    """The posterior mean. Each cause gets the prior variance that the evidence favours (MacKay 1992).

    So a cause that does not move this load ends with next to no weight, and one that does is not held back.
    """
    live = np.flatnonzero(gram.diagonal() > 1e-3)
    gram, causes = gram[live[:, None], live], CAUSES[_DRIVER[live]]
    shares = _HARMONIC_SHARE ** (2 * ((_TERM[live] + 1) // 2))
    variances, change = np.full(len(Cause), _FIRST_DEVIATION**2), np.zeros(COEFFICIENTS)
    for _ in range(_ROUNDS):
        precisions = 1 / (variances[causes] * shares)
        covariance = np.linalg.inv(gram + np.diag(precisions))
        change[live] = covariance @ gradient[live]
        determined = np.bincount(causes, 1 - precisions * covariance.diagonal(), len(Cause))
        sizes = np.bincount(causes, change[live] ** 2 / shares, len(Cause))
        variances = sizes / (determined + 1e-9) + _LEAST_DEVIATION**2
    change[live] = np.linalg.solve(gram + np.diag(1 / (variances[causes] * shares)), gradient[live])
    return change


@summing_kernel
def _depart(
    loads: Floats,
    drivers: Singles,
    known: Bools,
    usable: Bools,
    types: Ints,
    departures: Singles,
) -> Floats:
    """Fill (HOURS, days, drivers and load) of departures, and return how many each hour has."""
    last = drivers.shape[2]
    counts, seen = np.zeros(HOURS), np.zeros((3, HOURS, 2))
    means = np.zeros((3, HOURS, last + 1), np.float32)
    for day in range(len(loads)):
        for hour in range(HOURS):
            if not usable[day, hour]:
                continue
            mean, own, row = means[types[day], hour], seen[types[day], hour], departures[hour, day]
            counts[hour] += own[0] > 0
            for part, (first, stop) in enumerate(((0, FIRST_SUN), (FIRST_SUN, last))):
                if known[day, hour, part]:
                    own[part] += 1
                    share, counted = max(_PACE, 1 / own[part]), own[part] > 1
                    for driver in range(first, stop):
                        apart = drivers[day, hour, driver] - mean[driver]
                        row[driver] = apart * counted
                        mean[driver] += share * apart
            apart = loads[day, hour] - mean[last]
            row[last] = apart * (own[0] > 1)
            mean[last] += max(_PACE, 1 / own[0]) * apart
    return counts


@cache
def _waves() -> Floats:
    """(HOURS, terms): a constant, then the cosine and sine of each harmonic."""
    terms = np.arange(_TERMS.max())
    angles = (np.arange(HOURS)[:, None] + 0.5) * (2 * np.pi / HOURS) * ((terms + 1) // 2)
    return np.asarray(np.where((terms % 2 == 0) & (terms > 0), np.sin(angles), np.cos(angles)))


@cache
def _gram_places() -> Ints:
    terms = int(_TERMS.max())
    return np.asarray((_DRIVER[:, None] * DRIVERS + _DRIVER) * terms**2 + _TERM[:, None] * terms + _TERM)
