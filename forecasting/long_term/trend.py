"""Trend fitting (Niu et al. 2012): the line, parabola or exponential that fits a series best.

Here and in the other members, `values` is (series, years), oldest first and NaN before a series starts,
and a forecast is (series, horizon).
"""

import numpy as np

from forecasting.arrays import Floats, Ints

SHAPES = ("linear", "quadratic", "exponential")
_PARAMETERS = np.array([2, 3, 2])


def trend_curve(values: Floats, horizon: int, shape: str | None = None) -> Floats:
    """The fitted curve over the years of `values` and `horizon` more; by default of the best shape.

    >>> trend_curve(np.array([[1.0, 4, 9, 16, 25]]), 2).round(6)
    array([[ 1.,  4.,  9., 16., 25., 36., 49.]])
    """
    curves = _curves(values, horizon)
    chosen = _best(values, curves) if shape is None else np.full(len(values), SHAPES.index(shape))
    curve: Floats = curves[chosen, np.arange(len(values))]
    return curve


def best_shapes(values: Floats) -> list[str]:
    return [SHAPES[index] for index in _best(values, _curves(values, 0))]


def _curves(values: Floats, horizon: int) -> Floats:
    logs = np.log(np.where(values > 0, values, np.nan))
    exponential = np.exp(_polynomial(logs, horizon, 1).clip(max=300))
    return np.array([_polynomial(values, horizon, 1), _polynomial(values, horizon, 2), exponential])


def _best(values: Floats, curves: Floats) -> Ints:
    """By adjusted R²: plain R², which the paper uses, can never prefer a line to a parabola."""
    squares = np.nansum((curves[:, :, : values.shape[1]] - values) ** 2, axis=2)
    freedom = np.isfinite(values).sum(axis=1) - _PARAMETERS[:, None]
    # Rounding must not decide between exact fits: the floor gives those to the line.
    floor = 1e-20 * np.nansum(values**2, axis=1)
    best: Ints = np.where(freedom > 0, np.maximum(squares, floor) / freedom.clip(min=1), np.inf).argmin(
        axis=0
    )
    return best


def _polynomial(values: Floats, horizon: int, degree: int) -> Floats:
    years = values.shape[1]
    powers = np.vander(np.arange(1 - years, horizon + 1) / years, degree + 1)
    known = np.isfinite(values)
    curve = np.empty((len(values), years + horizon))
    # Series that have the same years share one solve, and nearly all do.
    patterns, groups = np.unique(np.packbits(known, axis=1), axis=0, return_inverse=True)
    for group in range(len(patterns)):
        rows = np.flatnonzero(groups.ravel() == group)
        columns = np.flatnonzero(known[rows[0]])
        curve[rows] = values[np.ix_(rows, columns)] @ (powers @ np.linalg.pinv(powers[columns])).T
    return curve
