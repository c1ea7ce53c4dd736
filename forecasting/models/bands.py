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


def band_offsets(band: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """What to add to p50 for p10, never positive, and for p90, never negative."""
    lower, upper = np.interp(expected, band[0], band[1]), np.interp(expected, band[0], band[2])
    return np.minimum(lower, 0.0, out=lower), np.maximum(upper, 0.0, out=upper)
