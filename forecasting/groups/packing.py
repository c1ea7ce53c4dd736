"""Curves as bytes: small for the pages that are kept for long, and quick to open for the others."""

import struct
import zlib
from typing import Any

import numpy as np

from forecasting.arrays import Ints
from forecasting.meter.reading import DWH_PER_KWH

_LARGEST_SHORT = 32_767
_WIDTHS: dict[int, np.dtype[Any]] = {4: np.dtype("<i4"), 8: np.dtype("<i8")}


def pack_rows(rows: Ints) -> bytes:
    """A few long rows, and then their number and the bytes of one value.

    >>> [unpack_rows(pack_rows(np.array([[5, each]]))).tolist() for each in (-300, 2**40)]
    [[[5, -300]], [[5, 1099511627776]]]
    """
    narrow = rows.astype(_WIDTHS[4])
    if narrow.astype(rows.dtype).tobytes() != rows.tobytes():
        narrow = rows.astype(_WIDTHS[8])
    return narrow.tobytes() + bytes((len(rows), narrow.itemsize))


def unpack_rows(packed: bytes) -> Ints:
    """Read-only, and perhaps of 32 bits: add it to a wider array."""
    count, width = packed[-2:]
    return np.ndarray((count, len(packed) // (count * width)), _WIDTHS[width], packed)


def pack_curve(values: Ints) -> bytes:
    """Steps between neighbours are small, so their high bytes are laid together and compress to nothing.

    >>> unpack_curve(pack_curve(np.array([5, -300, 2**40]))).tolist()
    [5, -300, 1099511627776]
    """
    steps = values.astype(np.int64).reshape(-1)
    steps[1:] = steps[1:] - steps[:-1]
    unsigned = ((steps << 1) ^ (steps >> 63)).astype("<u8")
    planes = unsigned.view(np.uint8).reshape(-1, 8).T
    used = max(1, (int(unsigned.max(initial=0)).bit_length() + 7) // 8)
    return bytes([used]) + zlib.compress(planes[:used].tobytes(), wbits=-15)


def unpack_curve(packed: bytes) -> Ints:
    planes = np.frombuffer(zlib.decompress(packed[1:], wbits=-15), np.uint8).reshape(packed[0], -1)
    unsigned = (planes.astype(np.int64) << (8 * np.arange(packed[0]))[:, None]).sum(axis=0)
    return np.cumsum((unsigned >> 1) ^ -(unsigned & 1))


def pack_next(kwh: list[float]) -> tuple[bytes, list[float]]:
    """A short forecast, to 0.1 Wh or at least four digits of its largest value. Also what that keeps of it.

    >>> [unpack_next(pack_next(each)[0]) for each in ([0.12341, -2.5], [1234.567, 80.04], [])]
    [[0.1234, -2.5], [1234.6, 80.0], []]
    >>> pack_next([1234.567, 80.04])[1]
    [1234.6, 80.0]
    """
    if not kwh:
        return b"", []
    largest_dwh, zeros, unit = max(map(abs, kwh)) * DWH_PER_KWH, 0, 1
    while largest_dwh > _LARGEST_SHORT * unit:
        zeros, unit = zeros + 1, 10 * unit
    values = [round(each * DWH_PER_KWH / unit) for each in kwh]
    return struct.pack(f"<B{len(kwh)}h", zeros, *values), [each * unit / DWH_PER_KWH for each in values]


def unpack_next(packed: bytes) -> list[float]:
    zeros, *values = struct.unpack(f"<B{len(packed) // 2}h", packed or b"\0")
    unit = 10**zeros
    return [each * unit / DWH_PER_KWH for each in values]
