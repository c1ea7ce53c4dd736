"""A group's band, from the errors that its own forecasts have made in the last four weeks.

Summed quantiles would be far too wide, since the meters' errors mostly cancel. Errors are divided by a
scale that follows the forecast and the number of meters, so that nights and peaks, and a group before
and after it grew, can share one sample.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import mul

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.interface import HORIZON_DAYS

ERROR_DAYS = 28

_SAMPLE = 12
_SAMPLE_RANKS = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
# The share of loads that should fall outside the band. After days with more the percentiles move apart,
# and after days with fewer together, as in adaptive conformal inference. The newest day counts most.
_OUTSIDE, _LEAST_OUTSIDE, _MOST_OUTSIDE = 0.2, 0.04, 0.5
_FEEDBACK = [0.2 * 0.9**age for age in range(ERROR_DAYS)]
# Until a group has this many days of errors, the rest are taken to be of the usual size.
_LEAST_DAYS = 3
_USUAL_ERRORS = [-1.7, -1.2, -0.85, -0.6, -0.35, -0.1, 0.1, 0.35, 0.6, 0.85, 1.2, 1.7]


def error_scale(mean_kwh: Floats, meters: Floats) -> Floats:
    """(…, periods): about one deviation of the error, for homes."""
    size_kwh = np.abs(mean_kwh)
    covered = np.maximum(np.add.reduce(meters != 0, axis=-1, keepdims=True), 1)
    level_kwh = 0.8 * size_kwh + 0.2 * np.add.reduce(size_kwh, axis=-1, keepdims=True) / covered
    scale: Floats = np.maximum(level_kwh, 0.001) * np.sqrt(0.004 + 0.5 / np.maximum(meters, 1))
    return scale


def samples_of(errors: Floats, levels: Floats) -> list[bytes]:
    """For each day ahead: evenly spaced ranks of one day's scaled errors, then the share outside `levels`.

    `errors` is (classes, days ahead, periods), with NaN for none. A sample is NaN where there were too few.
    """
    ordered = np.sort(errors).reshape(-1, errors.shape[-1])
    low, _, high = levels.reshape(-1, 3, 1).transpose(1, 0, 2)
    counts = np.add.reduce(ordered == ordered, axis=1, keepdims=True)
    enough = np.maximum(counts, _SAMPLE)
    places = _SAMPLE_RANKS * enough - 0.5
    before, rows = places.astype(np.int64), np.arange(len(ordered))[:, None]
    first, second = ordered[rows, before], ordered[rows, np.minimum(before + 1, enough - 1)]
    ranked = np.minimum(np.maximum((second - first) * (places - before) + first, -6e4), 6e4)
    outside = np.add.reduce((ordered < low) | (ordered > high), axis=1, keepdims=True) / enough
    samples = np.where(counts < _SAMPLE, np.nan, np.concatenate([ranked, outside], axis=1)).astype("<f2")
    return [each.tobytes() for each in samples.reshape(len(errors), -1)]


def error_levels(samples: Mapping[int, bytes], day: int) -> list[float]:
    """The three levels for each day ahead, from the days before `day` alone."""
    recent = b"".join(filter(None, map(samples.get, range(day - 1, day - 1 - ERROR_DAYS, -1))))
    return list(_levels(recent))


@lru_cache(maxsize=4)
def _levels(samples: bytes) -> tuple[float, ...]:
    """Where a group has one class, that has the same samples as the whole."""
    days = np.frombuffer(samples, "<f2").reshape(-1, HORIZON_DAYS, _SAMPLE + 1).transpose(1, 0, 2)
    errors = days[:, :, :_SAMPLE].astype(np.float64, order="C").reshape(HORIZON_DAYS, -1)
    errors.sort()
    levels, filler = [], _USUAL_ERRORS
    for ordered, shares in zip(errors, days[:, :, _SAMPLE].tolist(), strict=True):
        room = [_OUTSIDE - each for each in shares if each == each]
        pooled: Sequence[float] = ordered[: _SAMPLE * len(room)].data
        if len(room) < _LEAST_DAYS:
            pooled = sorted([*pooled, *filler * (_LEAST_DAYS - len(room))])
        outside = _OUTSIDE + sum(map(mul, _FEEDBACK, room))
        tail = min(max(outside, _LEAST_OUTSIDE), _MOST_OUTSIDE) / 2
        levels += [round(1000 * _ranked(pooled, rank)) / 1000 for rank in (tail, 0.5, 1 - tail)]
        if 0 < len(room) <= _LEAST_DAYS:
            filler = [_ranked(pooled, rank) for rank in _SAMPLE_RANKS.tolist()]
    return tuple(levels)


def band(mean_kwh: Floats, meters: Floats, lengths: list[int], levels: Floats) -> Floats:
    """(classes, 3, periods): p10, p50 and p90. They go below zero only where the mean does on some period.

    `lengths` are those of the days.
    """
    errors = levels.reshape(-1, HORIZON_DAYS, 3).transpose(0, 2, 1).repeat(lengths, axis=2)
    curves: Floats = mean_kwh[:, None] + errors * (error_scale(mean_kwh, meters) * (meters > 0))[:, None]
    floors = np.where(np.minimum.reduce(mean_kwh, axis=1) < 0, -np.inf, 0)
    return np.maximum(curves, floors[:, None, None], out=curves)


def _ranked(ordered: Sequence[float], rank: float) -> float:
    place = min(max(rank * len(ordered) - 0.5, 0), len(ordered) - 1)
    first, second = ordered[before := int(place)], ordered[min(before + 1, len(ordered) - 1)]
    return (second - first) * (place - before) + first
