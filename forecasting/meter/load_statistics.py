"""Two descriptions of a meter's loads, from Lv et al. 2020, section 3.1.

The continuous-difference rate says how steady the load is, and so how well load features can store it.
The generalised extreme value (GEV) distribution describes its long upper tail.

>>> days = np.array([[1.0, 1.0, 1.1, 4.0, 1.0]])
>>> difference_rates(days).round(3)
array([[ 0.   ,  0.025,  0.725, -0.75 ]])
>>> steady_share(days)
0.5
"""

import math
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats

# The paper calls a difference small below this share of the day's peak.
SMALL_RATE = 0.1
_LEAST_LOADS = 20
# Closer to zero than this, the shape is taken as zero, where the formulas reach their Gumbel limits.
_GUMBEL_SHAPE = 1e-6


@dataclass(frozen=True, slots=True)
class Gev:
    """A positive `shape` is a heavy upper tail. SciPy's `genextreme` has c = −shape."""

    location_kwh: float
    scale_kwh: float
    shape: float

    def cdf(self, loads: Floats) -> Floats:
        return np.asarray(np.exp(-self._tail(loads)))

    def largest_gap(self, loads: Floats) -> float:
        """How badly it fits, from 0 to 1: the Kolmogorov-Smirnov distance to the loads that are not NaN."""
        fitted = self.cdf(np.sort(loads[np.isfinite(loads)]))
        steps = np.linspace(0, 1, len(fitted) + 1)
        return float(max((steps[1:] - fitted).max(), (fitted - steps[:-1]).max()))

    def _tail(self, loads: Floats) -> Floats:
        standard = (loads - self.location_kwh) / self.scale_kwh
        with np.errstate(all="ignore"):
            if abs(self.shape) < _GUMBEL_SHAPE:
                return np.asarray(np.exp(-standard))
            return np.asarray(np.maximum(1 + self.shape * standard, 0.0) ** (-1 / self.shape))


def difference_rates(days: Floats) -> Floats:
    """(days, slots − 1): each load minus the one before, over the day's peak (equation 1).

    `days` is (days, slots), NaN where missing. A rate is NaN beside a gap, and on a day of all zeros.
    """
    return np.asarray(np.diff(days, axis=1) / _peaks(days))


def difference_cdf(days: Floats, rates: Floats, below_peak_share: float = math.inf) -> Floats:
    """The share of differences no larger in size than each of `rates`: the curves of the paper's figure 2.

    It counts only loads below a share of their day's peak; the paper draws all, 0.5 and 0.1. It is NaN
    if there are none.
    """
    sizes = np.abs(difference_rates(days))
    counted = np.sort(sizes[np.isfinite(sizes) & (np.abs(days[:, 1:]) < below_peak_share * _peaks(days))])
    if not len(counted):
        return np.full(len(rates), np.nan)
    return np.asarray(np.searchsorted(counted, rates, side="right") / len(counted))


def steady_share(days: Floats, below_peak_share: float = math.inf) -> float:
    """The share of differences that are small. The paper's example home has 0.70."""
    return float(difference_cdf(days, np.array([SMALL_RATE]), below_peak_share)[0])


def fit_gev(loads: Floats) -> Gev | None:
    """Fit loads of any shape by L-moments (Hosking 1985). None if they are too few, or nearly all equal.

    Maximum likelihood needs a search, and diverges on the many equal readings that meters give.
    """
    ordered = np.sort(loads[np.isfinite(loads)])
    count = len(ordered)
    if count < _LEAST_LOADS or ordered[1] == ordered[-2]:
        return None
    mean, ranks = float(ordered.mean()), np.arange(count)
    first = (ordered - mean) * ranks / (count - 1)
    spread = 2 * float(first.mean())
    skew = 6 * float((first * (ranks - 1) / (count - 2) - first).mean()) / spread

    # Hosking's k is −shape, and the L-skewness falls as it rises.
    low, high = -0.99, 10.0
    for _ in range(50):
        k = (low + high) / 2
        ratio = math.expm1(-k * math.log(3)) / math.expm1(-k * math.log(2)) if k else math.log2(3)
        low, high = (k, high) if 2 * ratio - 3 > skew else (low, k)
    if abs(k) < _GUMBEL_SHAPE:
        scale = spread / math.log(2)
        return Gev(mean - float(np.euler_gamma) * scale, scale, 0.0)
    scale = spread * k / ((1 - 2**-k) * math.gamma(1 + k))
    return Gev(mean - scale * (1 - math.gamma(1 + k)) / k, scale, -k)


def _peaks(days: Floats) -> Floats:
    """(days, 1): the largest load of either sign, or NaN where that is zero."""
    peaks = np.abs(days).max(axis=1, keepdims=True, where=np.isfinite(days), initial=0.0)
    return np.where(peaks > 0, peaks, np.nan)
