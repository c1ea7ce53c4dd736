"""The mean load, from an SVR's output.

An SVR estimates the median, and a home's median is about a quarter under its mean. Least squares on the
SVR's output and on plain averages of earlier days gives a mean, which adds up over meters.
"""

import numpy as np

from forecasting.arrays import Floats

MEAN_WEIGHTS = 5
_LONG_DAYS = 14
# Shrinks toward these weights, as if from this many rows: the terms are alike, and a new meter has few days.
_PRIOR_WEIGHTS = np.array([0.4, 0.1, 0.5, 0.0, 0.0])
_PRIOR_ROWS = np.array([30.0, 30.0, 30.0, 30.0, 1e-9])


def mean_terms(loads: Floats, median: Floats) -> Floats:
    """(5, meters, targets, slots), for the days of `loads` from the 15th to the one after the last.

    The terms are the median, the slot's load a week before, two weeks' mean of the slot and its neighbours,
    the mean of the whole day before, and one.
    """
    targets = median.shape[1]
    sums = loads[:, :targets].copy()
    for day in range(1, _LONG_DAYS):
        sums += loads[:, day : day + targets]
    wrapped = np.concatenate([sums[..., -1:], sums, sums[..., :1]], axis=2)
    terms = np.empty((MEAN_WEIGHTS, *median.shape))
    terms[0] = median
    terms[1] = loads[:, _LONG_DAYS - 7 : _LONG_DAYS - 7 + targets]
    terms[2] = (wrapped[..., :-2] + 2 * sums + wrapped[..., 2:]) / (4 * _LONG_DAYS)
    terms[3] = loads[:, _LONG_DAYS - 1 :].sum(axis=2, keepdims=True) / loads.shape[2]
    terms[4] = 1.0
    return terms


def fit_mean_weights(terms: Floats, targets: Floats) -> Floats:
    """From (5, rows) of one meter."""
    system = terms @ terms.T + np.diag(_PRIOR_ROWS)
    return np.asarray(np.linalg.solve(system, terms @ targets + _PRIOR_ROWS * _PRIOR_WEIGHTS), np.float64)
