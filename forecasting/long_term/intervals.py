"""80% intervals for each node, from the method's own errors at that node in earlier years."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from forecasting.arrays import Floats
from forecasting.long_term.hierarchy import Hierarchy
from forecasting.long_term.methods import Blend
from forecasting.long_term.rolling import HORIZON, Trial, error_scale, log_errors

# The error one year ahead that is assumed of a series with no record, and how many errors that is worth.
_PRIOR_ERROR, _PRIOR_COUNT = 0.04, 1.0
# However smooth the past, this share of the forecast change is in doubt.
_DOUBTED_CHANGE = 0.2
_WIDEST = np.log(100)


def intervals(
    hierarchy: Hierarchy, trials: Sequence[Trial], blend: Blend, last: Floats, forecast: Floats
) -> tuple[Floats, Floats]:
    """p10 and p90 as (nodes, horizon), from `last` (series, 1) and `forecast` (series, horizon)."""
    squares, counts = np.zeros((2, len(hierarchy.nodes), HORIZON))
    for trial in trials:
        made = np.where(np.isfinite(trial.actual), blend.of(trial.forecasts), np.nan)
        steps = len(trial.weights)
        errors = log_errors(hierarchy.add_up(made), hierarchy.add_up(trial.actual)) / error_scale(steps)
        squares[:, :steps] += np.nan_to_num(errors) ** 2 * trial.weights
        counts[:, :steps] += np.isfinite(errors) * trial.weights

    # Each horizon borrows from those near it, and one beyond the record from the longest in it.
    horizon = forecast.shape[1]
    distances = np.log(np.arange(1, HORIZON + 1)[:, None] / np.arange(1, horizon + 1).clip(max=HORIZON))
    nearness = np.exp(-2 * np.abs(distances))
    variance = (squares @ nearness + _PRIOR_COUNT * _PRIOR_ERROR**2) / (counts @ nearness + _PRIOR_COUNT)

    # Sizes, not sums, so that a node whose imports and exports cancel still gets a width.
    size = hierarchy.add_up(np.abs(forecast))
    change = np.nan_to_num(log_errors(size, hierarchy.add_up(np.abs(last))))
    spread = np.sqrt(variance * error_scale(horizon) ** 2 + (_DOUBTED_CHANGE * change) ** 2)
    # Errors from neighbouring origins overlap, so they are worth far fewer degrees of freedom than years.
    width = np.maximum.accumulate(stdtrit(3 + counts[:, :1] / 2, 0.9) * spread, axis=1).clip(max=_WIDEST)
    value = hierarchy.add_up(forecast)
    return value + size * np.expm1(-width), value + size * np.expm1(width)
