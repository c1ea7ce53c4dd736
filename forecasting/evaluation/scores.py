"""The scores of forecasts against actual loads. docs/accuracy.md defines them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from forecasting.arrays import Floats

_LEVELS = np.array([[0.1], [0.5], [0.9]])
# Errors relative to a mean load smaller than this say nothing, so such a meter is left out of them.
IDLE_KWH = 0.005


class Sum(IntEnum):
    """What is summed over a meter's intervals."""

    INTERVALS = 0
    ABSOLUTE_LOAD = 1
    ERROR = 2
    SQUARED_ERROR = 3
    PINBALL = 4
    COVERED = 5
    WIDTH = 6
    ERROR_OVER_PEAK = 7
    INTERVALS_WITH_PEAK = 8


@dataclass(frozen=True, slots=True)
class Scores:
    """In percent. NaN where there was nothing to score."""

    nrmse: float
    mppe: float
    pinball: float
    total: float
    coverage: float
    width: float
    bias: float


def sums_of_day(actual_kwh: Floats, curves_kwh: Floats) -> Floats:
    """(forecasts, len(Sum)), from a day's (intervals,) loads and (forecasts, 4, intervals) curves.

    The curves are the mean, p10, p50 and p90. There must be no NaN.
    """
    errors = curves_kwh - actual_kwh
    peak_kwh = np.abs(actual_kwh).max()
    sums = np.zeros((len(Sum), len(curves_kwh)))
    sums[Sum.INTERVALS] = len(actual_kwh)
    sums[Sum.ABSOLUTE_LOAD] = np.abs(actual_kwh).sum()
    sums[Sum.ERROR] = errors[:, 0].sum(axis=1)
    sums[Sum.SQUARED_ERROR] = (errors[:, 0] ** 2).sum(axis=1)
    sums[Sum.PINBALL] = (errors[:, 1:] * ((errors[:, 1:] > 0) - _LEVELS)).sum(axis=(1, 2)) / len(_LEVELS)
    sums[Sum.COVERED] = ((errors[:, 1] <= 0) & (errors[:, 3] >= 0)).sum(axis=1)
    sums[Sum.WIDTH] = (errors[:, 3] - errors[:, 1]).sum(axis=1)
    if peak_kwh > 0:
        sums[Sum.ERROR_OVER_PEAK] = np.abs(errors[:, 2]).sum(axis=1) / peak_kwh
        sums[Sum.INTERVALS_WITH_PEAK] = len(actual_kwh)
    return sums.T


def in_use(sums: Floats) -> np.typing.NDArray[np.bool_]:
    """Which of (meters, len(Sum)) count towards the relative scores."""
    return np.greater(sums[:, Sum.ABSOLUTE_LOAD], IDLE_KWH * sums[:, Sum.INTERVALS])


def scores_of(sums: Floats, total_errors: Floats, total_loads: Floats) -> Scores:
    """From (meters, len(Sum)), and from the mean's error and the load summed over meters at each instant."""
    used = sums[in_use(sums)].T
    if not used.size:
        return Scores(*[np.nan] * 7)
    load, intervals = used[Sum.ABSOLUTE_LOAD], used[Sum.INTERVALS]
    total_load = np.abs(total_loads).sum()
    shares = (
        np.median(np.sqrt(used[Sum.SQUARED_ERROR] * intervals) / load),
        np.mean(used[Sum.ERROR_OVER_PEAK] / used[Sum.INTERVALS_WITH_PEAK]),
        np.median(used[Sum.PINBALL] / load),
        np.abs(total_errors).sum() / total_load if total_load else np.nan,
        used[Sum.COVERED].sum() / intervals.sum(),
        np.median(used[Sum.WIDTH] / load),
        used[Sum.ERROR].sum() / load.sum(),
    )
    return Scores(*(100 * float(share) for share in shares))
