"""The spread of each slot's load over recent days, as the means of five equally likely bands."""

import numpy as np

from forecasting.kernels import kernel
from forecasting.models.pooled.network import Singles

BANDS = 5
# A day with less than this share of the heaviest day's weight is left out, which halves the work.
_NEGLIGIBLE = 0.005


def band_means(loads: Singles, trust: Singles, weights: Singles) -> Singles:
    """(meters, targets, BANDS, slots), lowest band first.

    `loads` and `trust` are (meters, days, slots), and `weights` is (meters, targets, days). A load counts
    with its trust times its day's weight.
    """
    meters, days, slots = loads.shape
    day_weights = weights * trust.max(axis=2)[:, None]
    counted = day_weights > _NEGLIGIBLE * day_weights.max(axis=2, keepdims=True)
    means = np.zeros((meters, weights.shape[1], BANDS, slots), np.float32)
    work = np.zeros((days + 2, slots), np.float32)
    _fill_bands(loads, trust, np.ascontiguousarray(weights * counted), work, means)
    return means


@kernel
def _fill_bands(loads: Singles, trust: Singles, weights: Singles, work: Singles, means: Singles) -> None:
    # Ranks come from comparing all pairs, not from sorting: every inner loop then runs along the slots
    # without a branch, on vector instructions.
    meters, days, slots = loads.shape
    total, below, zero = days, days + 1, np.float32(0)
    for meter in range(meters):
        for target in range(weights.shape[1]):
            for slot in range(slots):
                work[total, slot] = 0
            for day in range(days):
                weight = weights[meter, target, day]
                for slot in range(slots):
                    work[day, slot] = weight * trust[meter, day, slot]
                    work[total, slot] += work[day, slot]
            for day in range(days):
                for slot in range(slots):
                    work[day, slot] *= np.float32(BANDS) / work[total, slot]
            for day in range(days):
                if weights[meter, target, day] == 0:
                    continue
                own = loads[meter, day]
                rank = work[below]
                for slot in range(slots):
                    rank[slot] = 0
                for other in range(days):
                    if weights[meter, target, other] == 0:
                        continue
                    theirs, share = loads[meter, other], work[other]
                    if other < day:
                        for slot in range(slots):
                            rank[slot] += share[slot] * np.float32(theirs[slot] <= own[slot])
                    else:
                        for slot in range(slots):
                            rank[slot] += share[slot] * np.float32(theirs[slot] < own[slot])
                share = work[day]
                for band in range(BANDS):
                    low, high, mean = np.float32(band), np.float32(band + 1), means[meter, target, band]
                    for slot in range(slots):
                        overlap = min(rank[slot] + share[slot], high) - max(rank[slot], low)
                        mean[slot] += max(overlap, zero) * own[slot]
