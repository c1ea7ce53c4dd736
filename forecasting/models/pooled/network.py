"""A small network that turns one slot's inputs into its mean, three quantiles and chance of being excited.

Two rectified layers and a linear shortcut, in single precision. Its weights are one flat array, which is
all that is stored.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Bools, Singles
from forecasting.models.pooled.products import product

# (rows, INPUTS + TARGETS): examples to train on, the load and the state last, as whole numbers of steps.
Rows = NDArray[np.int16]
STEPS_PER_UNIT = 256

# Names the inputs and the layer sizes. Samples and pools of another layout are not used.
LAYOUT = 3
# The input before the first of these is always 1, and serves as a bias.
FIRST_STATE_INPUT, STATE_INPUTS = 93, 15
INPUTS = FIRST_STATE_INPUT + STATE_INPUTS
TARGETS = 2
QUANTILES = (0.1, 0.5, 0.9)
CURVES = 1 + len(QUANTILES)
OUTPUTS = CURVES + 1
_FIRST, _SECOND = 64, 32
_ONLY_ONES = np.eye(1, INPUTS, FIRST_STATE_INPUT - 1, np.float32)


class Layers(NamedTuple):
    """Views of a flat array of weights."""

    first: Singles
    second: Singles
    second_bias: Singles
    last: Singles
    shortcut: Singles


# The layout before the states came. Stored pools may have it, and the shipped network is first trained in it.
STATELESS_LAYOUT = 2
_SHAPES = {
    layout: ((_FIRST, inputs), (_SECOND, _FIRST), (_SECOND, 1), (outputs, _SECOND), (outputs, inputs))
    for layout, inputs, outputs in ((STATELESS_LAYOUT, FIRST_STATE_INPUT, CURVES), (LAYOUT, INPUTS, OUTPUTS))
}
_EDGES = {layout: [0, *accumulate(map(math.prod, shapes))] for layout, shapes in _SHAPES.items()}
WEIGHTS_BY_LAYOUT = {layout: edges[-1] for layout, edges in _EDGES.items()}
WEIGHTS = WEIGHTS_BY_LAYOUT[LAYOUT]


def layers_of(weights: Singles) -> Layers:
    layout = LAYOUT if len(weights) == WEIGHTS else STATELESS_LAYOUT
    spans = zip(pairwise(_EDGES[layout]), _SHAPES[layout], strict=True)
    return Layers(*(weights[start:stop].reshape(shape) for (start, stop), shape in spans))


def upgraded(weights: Singles) -> Singles:
    """The same network in today's layout. The inputs and outputs that it lacked get no weight."""
    padded = np.zeros(WEIGHTS, np.float32)
    for new, old in zip(layers_of(padded), layers_of(weights), strict=True):
        new[: old.shape[0], : old.shape[1]] = old
    return padded


def of_states() -> Bools:
    """(WEIGHTS,): those that read the states, or give their chance."""
    return np.asarray(upgraded(np.ones(WEIGHTS_BY_LAYOUT[STATELESS_LAYOUT], np.float32)) == 0)


def activations(layers: Layers, inputs: Singles) -> tuple[Singles, Singles, Singles]:
    """Both hidden layers and the outputs, each (..., units, rows), for inputs (..., INPUTS, rows)."""
    first = layers.first @ inputs
    # Against an array of zeros the maximum uses vector instructions; against a number it does not.
    np.maximum(first, np.zeros(first.shape[-2:], np.float32), out=first)
    second = layers.second @ first
    second += layers.second_bias
    np.maximum(second, np.zeros(second.shape[-2:], np.float32), out=second)
    return first, second, layers.last @ second + layers.shortcut @ inputs


def outputs_for(layers: Layers, inputs: Singles) -> Singles:
    """The last of the `activations`, for (meters, INPUTS, whole days' slots), in half the time."""
    # The first layer gets a unit that passes on the input of ones, for the second's bias.
    first = np.concatenate([layers.first, _ONLY_ONES[:, : layers.first.shape[1]]])
    second = np.concatenate([layers.second, layers.second_bias], axis=1)
    # Stored weights are read-only, for which the kernel would be compiled a second time.
    outputs = product(layers.last.copy(), product(second, product(first, inputs, least=0), least=0))
    outputs += product(layers.shortcut.copy(), inputs)
    return outputs


def untrained_weights(seed: int, layout: int = LAYOUT) -> Singles:
    random = np.random.default_rng(seed)
    weights = np.zeros(WEIGHTS_BY_LAYOUT[layout], np.float32)
    layers = layers_of(weights)
    for layer in (layers.first, layers.second):
        layer[:] = random.normal(0, layer.shape[1] ** -0.5, layer.shape)
    return weights
