"""What a support vector model keeps of a meter: one fixed record, so that a batch's are one array."""

import struct
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats, Ints
from forecasting.formats import refuse_newer
from forecasting.models.bands import KNOTS
from forecasting.models.svm.mean_from_median import MEAN_WEIGHTS
from forecasting.models.svm.state_prediction import PATTERNS

_VERSION = 1
_HEADER = struct.Struct("<BIiiH")


class Header(NamedTuple):
    # Stands for the model and the interval that the rest was fitted for.
    tag: int
    fitted_on: int
    # The last day whose states are in the counts.
    counted_to: int
    fitted_days: int


def header_of(memory: bytes, tag: int) -> Header | None:
    """None if there is no fit yet, or if it was made by another model or for another interval."""
    refuse_newer(memory, _VERSION, "A support vector model's memory")
    if len(memory) < _HEADER.size:
        return None
    header = Header._make(_HEADER.unpack_from(memory)[1:])
    return header if header.tag == tag else None


def pack(
    header: Header,
    centre_kwh: float,
    scale_kwh: float,
    counts: Ints,
    mean_weights: Floats,
    band: Floats,
    svr: Floats,
) -> bytes:
    """The mean, the band and the SVR work on (load − centre) / scale."""
    record = (_VERSION, *header, centre_kwh, scale_kwh, counts, mean_weights, band, svr)
    return np.array(record, _record(len(svr))).tobytes()


def records_of(memories: Sequence[bytes]) -> NDArray[np.void]:
    """(meters,): writable records, from memories of one model."""
    svr_size = (len(memories[0]) - _record(0).itemsize) // 4
    return np.frombuffer(bytearray().join(memories), _record(svr_size))


@cache
def _record(svr_size: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("version", "u1"),
            ("tag", "<u4"),
            ("fitted_on", "<i4"),
            ("counted_to", "<i4"),
            ("fitted_days", "<u2"),
            ("centre_kwh", "<f8"),
            ("scale_kwh", "<f8"),
            ("counts", "<u2", (PATTERNS, 2)),
            ("mean_weights", "<f4", (MEAN_WEIGHTS,)),
            ("band", "<f4", (3, KNOTS)),
            ("svr", "<f4", (svr_size,)),
        ]
    )
