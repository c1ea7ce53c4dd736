"""The range of each slot's load over recent days, as the means of five equally likely bands."""

import numpy as np

from forecasting.kernels import kernel
from forecasting.models.pooled.network import Singles

BANDS = 5
# A day with less than this share of the heaviest day's weight is left out, which halves the work.
_NEGLIGIBLE = 0.005


def band_means(loads: Singles, trust: Singles, shares: Singles, weights: Singles) -> Singles:
    """(weightings, BANDS, slots), lowest band first.

    `loads` and `trust` are (days, slots), and `weights` is (weightings, days). A load counts with its
    trust times its day's weight. `shares` is the share of each day that was observed; one must be over 0.
    """
    means = np.zeros((len(weights), BANDS, loads.shape[1]), np.float32)
    _fill_bands(loads, trust, shares, weights.copy(), np.empty((2, loads.shape[1]), np.float32), means)
    return means


@kernel
def _fill_bands(
    loads: Singles, trust: Singles, shares: Singles, weights: Singles, work: Singles, means: Singles
) -> None:
    # Ranks come from comparing all pairs of days, not from sorting: every inner loop then runs along the
    # slots without a branch, on vector instructions.
    days, slots = loads.shape
    scale, below = work[0], work[1]
    for row in range(len(weights)):
        heaviest = 0.0
        for day in range(days):
            heaviest = max(heaviest, weights[row, day] * shares[day])
        for slot in range(slots):
            scale[slot] = 0
        for day in range(days):
            weight = weights[row, day] = weights[row, day] * (
                weights[row, day] * shares[day] > _NEGLIGIBLE * heaviest
            )
            for slot in range(slots):
                scale[slot] += weight * trust[day, slot]
        for slot in range(slots):
            scale[slot] = BANDS / scale[slot]

        for day in range(days):
            own = weights[row, day]
            if not own:
                continue
            for slot in range(slots):
                below[slot] = 0
            for other in range(days):
                weight, earlier = weights[row, other], other < day
                if weight:
                    for slot in range(slots):
                        theirs, load = loads[other, slot], loads[day, slot]
                        lower = (theirs < load) | (earlier & (theirs == load))
                        below[slot] += weight * trust[other, slot] * np.float32(lower)
            for band in range(BANDS):
                low, high = np.float32(band), np.float32(band + 1)
                for slot in range(slots):
                    start, stop = (
                        below[slot] * scale[slot],
                        (below[slot] + own * trust[day, slot]) * scale[slot],
                    )
                    overlap = min(stop, high) - max(start, low)
                    means[row, band, slot] += max(overlap, np.float32(0)) * loads[day, slot]
