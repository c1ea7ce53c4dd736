"""What a support vector model keeps of a meter between days."""

import struct
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.formats import refuse_newer
from forecasting.models.bands import KNOTS
from forecasting.models.svm.mean_from_median import MEAN_WEIGHTS
from forecasting.models.svm.state_prediction import PATTERNS

_VERSION = 1
# Version, the owner's tag, then the first five fields of `Fit`. Counts follow as uint16, the rest as float32.
_HEADER = struct.Struct("<BIiiHdd")
_NUMBERS_AT = _HEADER.size + 2 * 2 * PATTERNS


@dataclass(frozen=True, slots=True)
class Fit:
    fitted_on: int
    # The last day whose states are in `counts`.
    counted_to: int
    fitted_days: int
    # The SVR, the mean and the band work on (load − centre) / scale.
    centre_kwh: float
    scale_kwh: float
    counts: Ints
    mean_weights: Floats
    band: Floats
    svr: Floats


def pack(fit: Fit, tag: int) -> bytes:
    header = _HEADER.pack(
        _VERSION, tag, fit.fitted_on, fit.counted_to, fit.fitted_days, fit.centre_kwh, fit.scale_kwh
    )
    numbers = np.concatenate([fit.mean_weights, fit.band.ravel(), fit.svr])
    return header + fit.counts.astype("<u2").tobytes() + numbers.astype("<f4").tobytes()


def with_counts(memory: bytes, counts: Ints, counted_to: int) -> bytes:
    """The daily update, which leaves the rest packed."""
    version, tag, fitted_on, _, *rest = _HEADER.unpack_from(memory)
    header = _HEADER.pack(version, tag, fitted_on, counted_to, *rest)
    return header + counts.astype("<u2").tobytes() + memory[_NUMBERS_AT:]


def unpack(memory: bytes, tag: int) -> Fit | None:
    """None if there is no fit yet, or if it was made by another model or for another interval."""
    refuse_newer(memory, _VERSION, "A support vector model's memory")
    if len(memory) < _NUMBERS_AT:
        return None
    _, owner, fitted_on, counted_to, fitted_days, centre_kwh, scale_kwh = _HEADER.unpack_from(memory)
    if owner != tag:
        return None
    counts = np.frombuffer(memory, "<u2", 2 * PATTERNS, _HEADER.size).astype(np.int64).reshape(PATTERNS, 2)
    numbers = np.frombuffer(memory, "<f4", offset=_NUMBERS_AT).astype(np.float64)
    svr_at = MEAN_WEIGHTS + 3 * KNOTS
    mean_weights, band, svr = numbers[:MEAN_WEIGHTS], numbers[MEAN_WEIGHTS:svr_at], numbers[svr_at:]
    return Fit(
        fitted_on,
        counted_to,
        fitted_days,
        centre_kwh,
        scale_kwh,
        counts,
        mean_weights,
        band.reshape(3, -1),
        svr,
    )
