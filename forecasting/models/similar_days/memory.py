"""What the similar-days model keeps of a meter between days."""

import struct
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats
from forecasting.formats import refuse_newer
from forecasting.models.bands import KNOTS
from forecasting.models.similar_days.class_networks import ClassNetworks

_VERSION = 1
_TAG = b"MDSC"
# Version, tag, slots, networks, level weights, then the scalars of `Fit`. Its arrays follow as float16.
_HEADER = struct.Struct("<B4sHBHiHddfi")
_LARGEST = float(np.finfo(np.float16).max)


@dataclass(frozen=True, slots=True)
class Fit:
    fitted_on: int
    fitted_days: int
    # The arrays are in units of (load − low) / span.
    low_kwh: float
    span_kwh: float
    # The factor on the band that has kept its coverage near 80%.
    stretch: float
    # (2, slots): p10 and p90 as last given for `promised_day`, to be checked when that day is known.
    promised_day: int
    promised: Floats
    band: Floats
    level_weights: Floats
    networks: ClassNetworks


def pack(fit: Fit) -> bytes:
    count, slots = fit.networks.centres.shape
    scalars = fit.fitted_on, fit.fitted_days, fit.low_kwh, fit.span_kwh, fit.stretch, fit.promised_day
    arrays = fit.promised, fit.band, fit.level_weights, fit.networks.centres, fit.networks.weights
    numbers = np.concatenate([array.ravel() for array in arrays]).clip(-_LARGEST, _LARGEST)
    header = _HEADER.pack(_VERSION, _TAG, slots, count, len(fit.level_weights), *scalars)
    return header + numbers.astype("<f2").tobytes()


def unpack(memory: bytes, slots: int) -> Fit | None:
    """None if there is no fit yet, or if it was made by another model or for another interval."""
    refuse_newer(memory, _VERSION, "The similar-days model's memory")
    if memory[1:5] != _TAG:
        return None
    _, _, fitted_slots, count, level_size, *scalars = _HEADER.unpack_from(memory)
    if fitted_slots != slots:
        return None
    fitted_on, fitted_days, low_kwh, span_kwh, stretch, promised_day = scalars
    numbers = np.frombuffer(memory, "<f2", offset=_HEADER.size).astype(np.float64)
    promised, band, level_weights, centres, weights = np.split(
        numbers, np.cumsum([2 * slots, 3 * KNOTS, level_size, count * slots])
    )
    return Fit(
        fitted_on,
        fitted_days,
        low_kwh,
        span_kwh,
        stretch,
        promised_day,
        promised.reshape(2, slots),
        band.reshape(3, KNOTS),
        level_weights,
        ClassNetworks(centres.reshape(count, slots), weights.reshape(count, -1)),
    )
