"""A Gaussian mixture over one meter's loads, fitted by expectation-maximisation.

A mixture is a (3, K) array whose rows are the components' weights, means and variances.
"""

import math

import numpy as np

from forecasting.arrays import Floats
from forecasting.kernels import kernel

WEIGHT, MEAN, VARIANCE = range(3)
# A component that explains nothing keeps this weight, so that it can come back.
_LEAST_WEIGHT = 1e-6


def improve(mixture: Floats, loads: Floats, least_variance: float, share: float, steps: int) -> float:
    """Take up to `steps` EM steps in place, and return the loads' mean risk before the last one.

    A load's risk is one minus its largest posterior. `share` is the weight of these loads against all
    that the mixture has seen: 1 is ordinary EM, and less is one step of incremental EM.
    """
    loads = np.array(loads, dtype=np.float64)
    return _improve(mixture, loads, least_variance, share, steps, np.empty((6, mixture.shape[1])))


@kernel
def _improve(
    mixture: Floats, loads: Floats, least_variance: float, share: float, steps: int, scratch: Floats
) -> float:
    components = mixture.shape[1]
    offset, sharpness, posterior = scratch[0], scratch[1], scratch[2]
    mass, moved, squares = scratch[3], scratch[4], scratch[5]
    risk, previous = 0.0, -math.inf
    for _ in range(steps):
        for k in range(components):
            mass[k] = moved[k] = squares[k] = 0.0
            offset[k] = math.log(mixture[WEIGHT, k] / math.sqrt(mixture[VARIANCE, k]))
            sharpness[k] = 0.5 / mixture[VARIANCE, k]
        risk, likelihood, totals, each_share = 0.0, 0.0, 1.0, share / len(loads)
        for load in loads:
            largest, total = -math.inf, 0.0
            for k in range(components):
                distance = load - mixture[MEAN, k]
                posterior[k] = offset[k] - sharpness[k] * distance * distance
                largest = posterior[k] if posterior[k] > largest else largest
            for k in range(components):
                posterior[k] = math.exp(posterior[k] - largest) if posterior[k] < largest else 1.0
                total += posterior[k]
            risk, likelihood, totals = risk + 1 - 1 / total, likelihood + largest, totals * total
            # One logarithm serves hundreds of loads.
            if totals > 1e300:
                likelihood, totals = likelihood + math.log(totals), 1.0
            for k in range(components):
                # Moments about the old mean keep their precision at a large, steady site.
                part, distance = posterior[k] * (each_share / total), load - mixture[MEAN, k]
                mass[k] += part
                moved[k] += part * distance
                squares[k] += part * distance * distance
        risk, likelihood = risk / len(loads), (likelihood + math.log(totals)) / len(loads)
        for k in range(components):
            kept = (1 - share) * mixture[WEIGHT, k]
            weight = kept + mass[k]
            if weight > _LEAST_WEIGHT:
                shift = moved[k] / weight
                variance = (kept * mixture[VARIANCE, k] + squares[k]) / weight - shift * shift
                mixture[MEAN, k] += shift
                mixture[VARIANCE, k] = variance if variance > least_variance else least_variance
            mixture[WEIGHT, k] = weight if weight > _LEAST_WEIGHT else _LEAST_WEIGHT
        if abs(likelihood - previous) < 1e-4:
            break
        previous = likelihood
    return risk


def first_guess(sorted_loads: Floats, components: int, least_variance: float) -> Floats:
    """Equal shares of the loads, from the lowest up. Unlike a random start, it gives one answer."""
    starts = np.arange(components) * len(sorted_loads) // components
    sizes = np.diff(starts, append=len(sorted_loads))
    means = np.add.reduceat(sorted_loads, starts) / sizes
    variances = np.add.reduceat((sorted_loads - means.repeat(sizes)) ** 2, starts) / sizes
    return np.array([sizes / len(sorted_loads), means, np.maximum(variances, least_variance)])


def base_boundary(mixture: Floats) -> float:
    """The load at which the lowest component stops being the likeliest, going up from its mean.

    A wide component also wins in the far low tail, so the posterior alone would call the very lowest
    loads excited. One boundary makes the rule monotone.
    """
    (weight, mean, variance), *others = sorted(mixture.T.tolist(), key=lambda component: component[MEAN])
    # A base that is nowhere the likeliest, or everywhere, ends one or three deviations above its mean.
    crossings = []
    for other_weight, other_mean, other_variance in others:
        gap = other_mean - mean
        # The log odds of the base against the other at mean + x are a·x² + b·x + c.
        a = 0.5 / other_variance - 0.5 / variance
        b = -gap / other_variance
        c = math.log(weight / other_weight * math.sqrt(other_variance / variance)) - 0.5 * b * gap
        discriminant = b * b - 4 * a * c
        if c <= 0:
            crossings.append(math.sqrt(variance))
        elif discriminant >= 0 and math.sqrt(discriminant) > b:
            crossings.append(2 * c / (math.sqrt(discriminant) - b))
    return float(mean + min(crossings, default=3 * math.sqrt(variance)))
