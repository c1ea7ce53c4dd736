"""Members that start from the last value and add a part of past growth. `values` are above zero."""

import numpy as np

from forecasting.arrays import Floats, Ints

_STEP_DEVIATIONS = 4
_SMALLEST_STEP = 0.15


def mean_change(values: Floats, half_life_years: float = np.inf) -> Floats:
    """(series, 1): the mean yearly change, in which older years count for less."""
    changes = np.diff(values, axis=1)
    weights = 0.5 ** (np.arange(changes.shape[1])[::-1] / half_life_years) * np.isfinite(changes)
    total = weights.sum(axis=1, keepdims=True)
    mean: Floats = np.nansum(changes * weights, axis=1, keepdims=True) / np.where(total > 0, total, 1)
    return mean


def drift(values: Floats, change: Floats, horizon: int, damping: float) -> Floats:
    """
    >>> drift(np.array([[90.0, 100.0]]), np.array([[10.0]]), 3, damping=0.5)
    array([[105.  , 107.5 , 108.75]])
    """
    return damped(values, change.repeat(horizon, axis=1), damping)


def class_change(values: Floats, change: Floats, classes: Ints) -> Floats:
    """The change of each series if it grew as fast as its class does over the whole region."""
    rates = np.bincount(classes, change[:, 0])[classes] / np.bincount(classes, values[:, -1])[classes]
    shared: Floats = values[:, -1:] * rates[:, None]
    return shared


def damped(values: Floats, changes: Floats, damping: float) -> Floats:
    """The last value, moved by ever less of a model's yearly `changes` (series, horizon)."""
    return values[:, -1:] + np.cumsum(changes * damping ** np.arange(1.0, changes.shape[1] + 1), axis=1)


def without_steps(values: Floats) -> Floats:
    """Rescale the years before a jump, so that a new plant or a moved border is not taken for growth."""
    changes = np.diff(np.log(values), axis=1)
    usual = _median(changes)
    limit = np.maximum(_STEP_DEVIATIONS * 1.4826 * _median(np.abs(changes - usual)), _SMALLEST_STEP)
    since = np.cumsum(changes.clip(usual - limit, usual + limit)[:, ::-1], axis=1)[:, ::-1]
    return np.hstack([values[:, -1:] * np.exp(-since), values[:, -1:]])


def _median(values: Floats) -> Floats:
    """As `np.nanmedian` by rows, which is several times slower."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    return (np.take_along_axis(ordered, (count - 1) // 2, 1) + np.take_along_axis(ordered, count // 2, 1)) / 2
