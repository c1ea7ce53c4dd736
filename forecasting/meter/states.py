"""The threshold between a meter's base state and its excited state (Lv et al. 2020, section 3.2).

The lowest component of a Gaussian mixture is the base state, and all the others are excited.

>>> loads = np.tile([0.10, 0.12, 0.11, 0.09, 1.4, 1.6], 40)
>>> 0.12 < threshold_kwh(update_mixture(b"", loads, loads)) < 1.4
True
"""

import struct
import zlib

import numpy as np

from forecasting.arrays import Floats
from forecasting.formats import refuse_newer
from forecasting.meter.mixture import base_boundary, first_guess, improve

MAX_RISK = 0.1
MAX_COMPONENTS = 4

_VERSION = 1
# Version, days until K is chosen again, loads in the window at that choice, least variance, threshold.
# The mixture follows as float64, since float32 cannot hold a small step in a large, steady load.
_HEADER = struct.Struct("<BBHfd")
_MEAN_DAYS_BETWEEN_FITS = 21
# EM runs on this many evenly spaced quantiles of the window, which stand for all of it.
_QUANTILES = 160
# No component is narrower than this share of the loads' deviation, or than a meter's resolution.
# Otherwise one repeated reading, such as zero, would become a state of no width.
_LEAST_RELATIVE_DEVIATION = 0.02
_RESOLUTION_KWH = 0.001


def update_mixture(stored: bytes, new_loads: Floats, window_loads: Floats) -> bytes:
    """Learn a day. Both arrays hold observed loads only, and the window includes the new ones.

    `stored` is empty at first. Most days take one incremental step. The mixture is fitted afresh, and K
    chosen again, whenever the window has doubled and otherwise about every three weeks.
    """
    if not stored:
        return _fitted(window_loads) if len(window_loads) else b""
    _, days_left, fitted_on, least_variance, _ = _header(stored)
    if not len(new_loads):
        return stored
    # After a long gap the window is nearly empty, and the mixture knows more than it does.
    if len(window_loads) >= 2 * fitted_on or (days_left == 0 and 2 * len(window_loads) >= fitted_on):
        return _fitted(window_loads)
    mixture = mixture_of(stored)
    share = len(new_loads) / max(len(window_loads), fitted_on, len(new_loads))
    improve(mixture, new_loads, least_variance, share, 1)
    return _packed(mixture, max(days_left - 1, 0), fitted_on, least_variance)


def threshold_kwh(stored: bytes) -> float:
    """Loads above this are in the excited state. It is zero until a load has been seen."""
    return _header(stored)[-1] if stored else 0.0


def mixture_of(stored: bytes) -> Floats:
    """(3, K): the weights, means and variances of the components. K is zero until a load has been seen."""
    if not stored:
        return np.empty((3, 0))
    _header(stored)
    return np.frombuffer(stored, "<f8", offset=_HEADER.size).reshape(3, -1).copy()


def _fitted(loads: Floats) -> bytes:
    """The mixture with the fewest components whose mean risk is acceptable, or else the least risky."""
    ranks = (np.arange(_QUANTILES) + 0.5) * (len(loads) / _QUANTILES)
    quantiles = np.sort(np.asarray(loads, dtype=np.float64))[ranks.astype(np.int64)]
    least_variance = max(_LEAST_RELATIVE_DEVIATION * float(quantiles.std()), _RESOLUTION_KWH) ** 2
    candidates = []
    for components in range(2, MAX_COMPONENTS + 1):
        mixture = first_guess(quantiles, components, least_variance)
        risk = improve(mixture, quantiles, least_variance, 1.0, 100)
        candidates.append((risk, mixture))
        if risk < MAX_RISK:
            break
    _, mixture = min(candidates, key=lambda candidate: candidate[0])
    # A checksum as the source of chance spreads a fleet's fits over the days, and repeats in a replay.
    days_left = _MEAN_DAYS_BETWEEN_FITS // 2 + zlib.crc32(quantiles.tobytes()) % _MEAN_DAYS_BETWEEN_FITS
    return _packed(mixture, days_left, min(len(loads), 0xFFFF), least_variance)


def _packed(mixture: Floats, days_left: int, fitted_on: int, least_variance: float) -> bytes:
    header = _HEADER.pack(_VERSION, days_left, fitted_on, least_variance, base_boundary(mixture))
    return header + mixture.astype("<f8", copy=False).tobytes()


def _header(stored: bytes) -> tuple[int, int, int, float, float]:
    refuse_newer(stored, _VERSION, "A meter's mixture of states")
    return _HEADER.unpack_from(stored)
