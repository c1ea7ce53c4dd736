"""Keeps a meter's band honest: a tenth of its readings should fall below p10, and a tenth above p90.

Each side of the band has a stretch that follows the misses of the published day-ahead band, as in
adaptive conformal inference (Gibbs and Candès, 2021).
"""

import math
import struct

import numpy as np

from forecasting.arrays import Bools
from forecasting.models.interface import Past, Prediction

_MISSES_WANTED = 0.1
# Change of a stretch's logarithm for each unit by which a day's share of misses is off.
_RATE = 0.15
_LARGEST_LOG_STRETCH = 1.0

# The day of the stored band, and the logarithms of the lower and upper stretch. The band follows.
_HEADER = struct.Struct("<iff")


def calibrated(past: Past, raw: Prediction, memory: bytes) -> tuple[Prediction, bytes]:
    """The prediction to publish, and the next memory. Its quantiles are in order whatever `raw` holds."""
    log_lower, log_upper = _log_stretches(past, memory)
    kwh, p50 = raw.kwh, raw.p50
    p10 = p50 - math.exp(log_lower) * np.maximum(p50 - raw.p10, 0)
    p90 = p50 + math.exp(log_upper) * np.maximum(raw.p90 - p50, 0)
    if not past.exports:
        kwh, p10, p50, p90 = (np.maximum(curve, 0) for curve in (kwh, p10, p50, p90))
    band = np.array([p10[0], p90[0]], "<f4")
    memory = _HEADER.pack(past.last_day + 1, log_lower, log_upper) + band.tobytes()
    return Prediction(raw.model, raw.weights, kwh, p10, p50, p90), memory


def _log_stretches(past: Past, memory: bytes) -> tuple[float, float]:
    if len(memory) != _HEADER.size + 2 * 4 * past.slots:
        return 0.0, 0.0
    day, log_lower, log_upper = _HEADER.unpack_from(memory)
    age = past.last_day - day
    if not 0 <= age < len(past.loads):
        return log_lower, log_upper
    p10, p90 = np.frombuffer(memory, "<f4", offset=_HEADER.size).reshape(2, -1)
    loads, observed = past.loads[-1 - age].astype(np.float32), past.observed[-1 - age]
    wanted = _MISSES_WANTED * np.count_nonzero(observed)

    def moved(log_stretch: float, missed: Bools) -> float:
        log_stretch += _RATE * (np.count_nonzero(missed & observed) - wanted) / past.slots
        # Rounded as it will be stored, so that a second call for this day gives the same band.
        return float(np.float32(min(max(log_stretch, -_LARGEST_LOG_STRETCH), _LARGEST_LOG_STRETCH)))

    return moved(log_lower, loads < p10), moved(log_upper, loads > p90)
