"""Forecasts from earlier years of the history, beside what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats
from forecasting.long_term.members import MIN_FIT_YEARS, Origin

ORIGINS = 20
# Fixed, so that the forecast of a year does not depend on how many years were asked for.
HORIZON = 10
HALF_LIFE_YEARS = 10
# Errors grow faster than those of a random walk (0.5), and slower than those of a wrong slope (1).
ERROR_GROWTH = 0.75
_WORST_RATIO = 10


@dataclass(frozen=True, eq=False)
class Trial:
    """`forecasts` is (series, steps, members) and `actual` is (series, steps); NaN where none was fitted."""

    forecasts: Floats
    actual: Floats
    weights: Floats


def rolling_trials(origin: Origin, members: Sequence[str]) -> list[Trial]:
    """One trial for each earlier origin, the latest first. Errors in recent years get more weight."""
    trials = []
    for years_back in range(1, min(ORIGINS, origin.values.shape[1] - MIN_FIT_YEARS) + 1):
        steps = min(years_back, HORIZON)
        earlier = origin.earlier(years_back, steps)
        actual = np.where(earlier.fits[:, None], origin.values[:, -years_back:][:, :steps], np.nan)
        ages = years_back - np.arange(1, steps + 1)
        trials.append(Trial(earlier.forecasts(members), actual, 0.5 ** (ages / HALF_LIFE_YEARS)))
    return trials


def log_errors(forecasts: Floats, actual: Floats) -> Floats:
    """NaN where there was no load. Bounded, so that one collapse does not decide everything."""
    ratios = forecasts / np.where(actual > 0, actual, np.nan)
    errors: Floats = np.log(ratios.clip(1 / _WORST_RATIO, _WORST_RATIO))
    return errors


def error_scale(steps: int) -> Floats:
    return np.arange(1.0, steps + 1) ** ERROR_GROWTH
