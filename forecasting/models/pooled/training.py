"""Trains the network by Adam: squared error for the mean, pinball loss for the quantiles."""

import numpy as np
from numpy.typing import NDArray

from forecasting.models.pooled.network import QUANTILES, Singles, activations, layers_of

_LEVELS = np.array(QUANTILES, np.float32)[:, None]
# Errors beyond this many spreads pull no harder, so one wild day cannot wreck the fleet's model. It is
# wide because clipping ordinary peaks would bias the mean downwards.
_LARGEST_PULL = 8.0
_MEAN_WEIGHT = 0.5
_QUANTILE_WEIGHTS = np.array([1.0, 1.5, 1.0], np.float32)[:, None]


def losses(weights: Singles, rows: NDArray[np.float16]) -> Singles:
    """Each row's loss. `rows` is (rows, INPUTS + 1), the target last."""
    columns = rows.astype(np.float32).T
    errors = activations(layers_of(weights), columns[:-1])[2] - columns[-1]
    pull = np.clip(errors[0], -_LARGEST_PULL, _LARGEST_PULL)
    pinball = errors[1:] * ((errors[1:] > 0) - _LEVELS)
    total: Singles = _MEAN_WEIGHT * pull * (errors[0] - pull / 2) + (_QUANTILE_WEIGHTS * pinball).sum(axis=0)
    return total


def gradient(weights: Singles, rows: NDArray[np.float16]) -> Singles:
    """Of the mean of `losses`."""
    columns = rows.astype(np.float32).T
    inputs, layers = columns[:-1], layers_of(weights)
    first, second, outputs = activations(layers, inputs)
    at_outputs = outputs - columns[-1]
    at_outputs[0] = _MEAN_WEIGHT * np.clip(at_outputs[0], -_LARGEST_PULL, _LARGEST_PULL)
    at_outputs[1:] = _QUANTILE_WEIGHTS * ((at_outputs[1:] > 0) - _LEVELS)
    at_outputs /= len(rows)
    at_second = (layers.last.T @ at_outputs) * (second > 0)
    at_first = (layers.second.T @ at_second) * (first > 0)
    parts = (
        at_first @ inputs.T,
        at_second @ first.T,
        at_second.sum(axis=1),
        at_outputs @ second.T,
        at_outputs @ inputs.T,
    )
    return np.concatenate([part.ravel() for part in parts])


def train(
    start: Singles,
    rows: NDArray[np.float16],
    *,
    steps: int,
    rate: float,
    rows_per_step: int = 512,
    decay: float = 0.0,
) -> Singles:
    """New weights. The rate falls to zero in a straight line, and the same arguments give the same result."""
    random = np.random.default_rng(0)
    weights = start.copy()
    momentum, square = np.zeros_like(weights), np.zeros_like(weights)
    for step in range(1, steps + 1):
        slope = gradient(weights, rows.take(random.integers(len(rows), size=rows_per_step), axis=0))
        momentum += 0.1 * (slope - momentum)
        # The small terms keep a dead unit's averages from sinking into slow subnormal numbers.
        momentum += 1e-20
        square += 0.01 * (slope * slope + 1e-16 - square)
        direction = momentum / (1 - 0.9**step) / np.sqrt(square / (1 - 0.99**step))
        weights -= rate * min(step / 20, 1 - (step - 1) / steps) * (direction + decay * weights)
    return weights
