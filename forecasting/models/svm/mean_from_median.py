"""The mean load, from an SVR's output.

An SVR estimates the median, and a home's median is about a quarter under its mean. Least squares on the
SVR's output and on plain averages of earlier days gives a mean, which adds up over meters.
"""

import numpy as np

from forecasting.arrays import Floats
from forecasting.kernels import kernel

MEAN_WEIGHTS = 5
_LONG_DAYS = 14
# Shrinks toward these weights, as if from this many rows: the terms are alike, and a new meter has few days.
_PRIOR_WEIGHTS = np.array([0.4, 0.1, 0.5, 0.0, 0.0])
_PRIOR_ROWS = np.array([30.0, 30.0, 30.0, 30.0, 1e-9])


def mean_terms(loads: Floats, first_day: int, median: Floats) -> Floats:
    """(5, days × slots): the terms of the mean, for the days from `first_day` that `median` covers.

    They are the median, the slot's load a week before, two weeks' mean of the slot and its neighbours, the
    mean of the whole day before, and one.
    """
    terms = np.empty((MEAN_WEIGHTS, len(median)))
    _fill_terms(loads, first_day, median, np.empty(loads.shape[1]), terms)
    return terms


def fit_mean_weights(terms: Floats, targets: Floats) -> Floats:
    system = terms @ terms.T + np.diag(_PRIOR_ROWS)
    return np.asarray(np.linalg.solve(system, terms @ targets + _PRIOR_ROWS * _PRIOR_WEIGHTS), np.float64)


@kernel
def _fill_terms(loads: Floats, first_day: int, median: Floats, sums: Floats, terms: Floats) -> None:
    slots = loads.shape[1]
    for row in range(len(median) // slots):
        day = first_day + row
        days = day if day < _LONG_DAYS else _LONG_DAYS
        level = 0.0
        for slot in range(slots):
            sums[slot] = 0.0
            level += loads[day - 1, slot] / slots
        for earlier in range(day - days, day):
            for slot in range(slots):
                sums[slot] += loads[earlier, slot]
        for slot in range(slots):
            at = row * slots + slot
            around = sums[slot - 1] + sums[slot + 1 - slots]
            terms[0, at] = median[at]
            terms[1, at] = loads[day - 7, slot]
            terms[2, at] = (0.5 * sums[slot] + 0.25 * around) / days
            terms[3, at] = level
            terms[4, at] = 1.0
