"""A group's band, from the errors that its own forecasts have made in the last four weeks.

Summed quantiles would be far too wide, since the meters' errors mostly cancel. Errors are divided by a
scale that follows the forecast and the number of meters, so that nights and peaks, and a group before
and after it grew, can share one sample.
"""

from collections.abc import Mapping

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.interface import HORIZON_DAYS

ERROR_DAYS = 28

_SAMPLE = 12
_SAMPLE_RANKS = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
_LEVELS = np.array([0.095, 0.5, 0.905])
# Until a group has this many days of errors, the rest are taken to be of the usual size.
_LEAST_DAYS = 3
_USUAL_ERRORS = np.array([-1.7, -1.2, -0.85, -0.6, -0.35, -0.1, 0.1, 0.35, 0.6, 0.85, 1.2, 1.7])


def error_scale(mean_kwh: Floats, meters: Floats) -> Floats:
    """(slots,): about one deviation of the error, for homes."""
    size_kwh = np.abs(mean_kwh)
    level_kwh = 0.8 * size_kwh + 0.2 * size_kwh.sum() / max(1, np.count_nonzero(meters))
    scale: Floats = np.maximum(level_kwh, 0.001) * np.sqrt(0.004 + 0.5 / np.maximum(meters, 1))
    return scale


def sample_of(errors: list[Floats]) -> bytes:
    """Evenly spaced ranks of one day's scaled errors, for each day ahead. NaN where there were too few."""
    sample = np.full((HORIZON_DAYS, _SAMPLE), np.nan, "<f2")
    for ahead, own in enumerate(errors):
        if len(own) >= _SAMPLE:
            sample[ahead] = _ranked(np.sort(own), _SAMPLE_RANKS).clip(-6e4, 6e4)
    return sample.tobytes()


def error_levels(samples: Mapping[int, bytes], day: int) -> list[float]:
    """The three levels for each day ahead, from the days before `day` alone."""
    recent = b"".join([sample for each, sample in samples.items() if day - ERROR_DAYS <= each < day])
    errors = np.frombuffer(recent, "<f2").astype(np.float64).reshape(-1, HORIZON_DAYS, _SAMPLE)
    levels: list[float] = []
    filler = _USUAL_ERRORS
    for ahead in range(HORIZON_DAYS):
        known = errors[~np.isnan(errors[:, ahead, 0]), ahead]
        pooled = np.sort(np.concatenate([known.reshape(-1), *[filler] * (_LEAST_DAYS - len(known))]))
        levels += _ranked(pooled, _LEVELS).round(3).tolist()
        if len(known):
            filler = _ranked(pooled, _SAMPLE_RANKS)
    return levels


def band(mean_kwh: Floats, meters: Floats, days_ahead: Ints, levels: list[float]) -> Floats:
    """(3, slots): p10, p50 and p90. They go below zero only where the mean does on some slot."""
    errors = np.array(levels).reshape(HORIZON_DAYS, len(_LEVELS))[days_ahead].T
    curves: Floats = mean_kwh + errors * error_scale(mean_kwh, meters) * (meters > 0)
    return curves if mean_kwh.min() < 0 else np.maximum(curves, 0)


def _ranked(ordered: Floats, ranks: Floats) -> Floats:
    return np.interp(ranks * len(ordered) - 0.5, np.arange(len(ordered)), ordered)
