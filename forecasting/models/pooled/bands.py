"""The range of each slot's load over recent days, as the means of five equally likely bands."""

import numpy as np

from forecasting.arrays import Singles
from forecasting.kernels import kernel
from forecasting.models.pooled.products import product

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
    scales = np.float32(BANDS) / product(weights, trust)
    means = np.zeros((*weights.shape[:2], BANDS, loads.shape[2]), np.float32)
    _fill_bands(loads, trust, weights, scales, means)
    return means


@kernel
def _fill_bands(loads: Singles, trust: Singles, weights: Singles, scales: Singles, means: Singles) -> None:
    # Ranks come from comparing all pairs of days, not from sorting: every inner loop then runs along the
    # slots without a branch, on vector instructions.
    meters, days, slots = loads.shape
    kept, heft = np.empty((days, slots), np.float32), np.empty((days, slots), np.float32)
    below = np.empty((days, slots), np.float32)
    for meter in range(meters):
        for row in range(weights.shape[1]):
            # Days ahead of one type have the same weights.
            repeats = row > 0
            for day in range(days):
                repeats &= weights[meter, row, day] == weights[meter, row - 1, day]
            if repeats:
                for band in range(BANDS):
                    for slot in range(slots):
                        means[meter, row, band, slot] = means[meter, row - 1, band, slot]
                continue
            count = 0
            for day in range(days):
                weight = weights[meter, row, day]
                if weight:
                    for slot in range(slots):
                        kept[count, slot], below[count, slot] = loads[meter, day, slot], 0
                        heft[count, slot] = weight * trust[meter, day, slot] * scales[meter, row, slot]
                    count += 1
            for day in range(count):
                for earlier in range(day):
                    for slot in range(slots):
                        lower = np.float32(kept[earlier, slot] <= kept[day, slot])
                        below[day, slot] += heft[earlier, slot] * lower
                        below[earlier, slot] += heft[day, slot] * (np.float32(1) - lower)
            for day in range(count):
                for band in range(BANDS):
                    low, high = np.float32(band), np.float32(band + 1)
                    for slot in range(slots):
                        overlap = min(below[day, slot] + heft[day, slot], high) - max(below[day, slot], low)
                        means[meter, row, band, slot] += max(overlap, np.float32(0)) * kept[day, slot]
