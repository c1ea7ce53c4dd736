"""The range of each slot's load over recent days, as the means of five equally likely bands."""

import numpy as np

from forecasting.arrays import Singles
from forecasting.kernels import kernel

BANDS = 5
# A day with less than this share of the heaviest day's weight is left out, which halves the work.
_NEGLIGIBLE = 0.005


def band_means(loads: Singles, trust: Singles, shares: Singles, weights: Singles) -> Singles:
    """(meters, weightings, BANDS, slots), lowest band first.

    `loads` and `trust` are (meters, days, slots), and `weights` is (meters, weightings, days). A load
    counts with its trust times its day's weight. `shares` is (meters, days): the share of each day that
    was observed, of which one must be over 0.
    """
    heft = weights * shares[:, None]
    weights = weights * (heft > _NEGLIGIBLE * heft.max(axis=2, keepdims=True))
    scales = BANDS / (weights @ trust)
    means = np.zeros((*weights.shape[:2], BANDS, loads.shape[2]), np.float32)
    below = np.empty(loads.shape[2], np.float32)
    for meter in zip(loads, trust, weights, scales, means, strict=True):
        _fill_bands(*meter, below)
    return means


@kernel
def _fill_bands(
    loads: Singles, trust: Singles, weights: Singles, scales: Singles, means: Singles, below: Singles
) -> None:
    # Ranks come from comparing all pairs of days, not from sorting: every inner loop then runs along the
    # slots without a branch, on vector instructions.
    days, slots = loads.shape
    for row in range(len(weights)):
        # Days ahead of one type have the same weights.
        repeats = row > 0
        for day in range(days):
            repeats &= weights[row, day] == weights[row - 1, day]
        if repeats:
            for band in range(BANDS):
                for slot in range(slots):
                    means[row, band, slot] = means[row - 1, band, slot]
            continue
        scale = scales[row]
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
