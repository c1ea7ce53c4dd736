"""A band from p10 to p90 around a forecast, whose width depends on the load that is expected.

A band is (3, KNOTS): expected loads in rising order, and the offsets of p10 and p90 from p50 at each.
"""

import numpy as np

from forecasting.arrays import Floats

KNOTS = 5


def fit_band(expected: Floats, errors: Floats, tail: float) -> Floats:
    """From flat arrays of past means and of loads minus p50. A share `tail` lies beyond each end."""
    size = len(errors) // KNOTS
    order = np.argsort(expected)[len(errors) - size * KNOTS :].reshape(KNOTS, size)
    ordered = np.sort(errors[order], axis=1)
    beyond = int(tail * size)
    lower, upper = np.minimum(ordered[:, beyond], 0.0), np.maximum(ordered[:, -1 - beyond], 0.0)
    return np.array([expected[order[:, size // 2]], lower, upper])


def band_offsets(bands: Floats, expected: Floats) -> Floats:
    """(2, meters, days, slots): what to add to p50 for p10, never positive, and for p90, never negative.

    `bands` has one band for each meter. Offsets are linear between its knots, and level beyond them.
    """
    knots, heights = bands[:, 0, :, None, None], bands[:, 1:, :, None, None].swapaxes(0, 1)
    # The share of each stretch between two knots that lies below the expected load.
    passed = (expected[:, None] - knots[:, :-1]) / np.maximum(knots[:, 1:] - knots[:, :-1], 1e-9)
    np.minimum(np.maximum(passed, 0.0, out=passed), 1.0, out=passed)
    offsets: Floats = heights[:, :, 0] + (passed * (heights[:, :, 1:] - heights[:, :, :-1])).sum(axis=2)
    np.minimum(offsets[0], 0.0, out=offsets[0])
    np.maximum(offsets[1], 0.0, out=offsets[1])
    return offsets
