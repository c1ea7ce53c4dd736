"""Curves in a byte or two a value, for the pages that are kept for long."""

import struct
import zlib

import numpy as np

from forecasting.arrays import Ints
from forecasting.meter.reading import DWH_PER_KWH

_LARGEST_SHORT = 32_767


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


def pack_next(kwh: list[float]) -> bytes:
    """A short forecast, to 0.1 Wh or at least four digits of its largest value.

    >>> unpack_next(pack_next([0.1234, -2.5])), unpack_next(pack_next([1234.567, 80.04])), pack_next([])
    ([0.1234, -2.5], [1234.6, 80.0], b'')
    """
    if not kwh:
        return b""
    largest_dwh, zeros = max(map(abs, kwh)) * DWH_PER_KWH, 0
    while largest_dwh > _LARGEST_SHORT * 10**zeros:
        zeros += 1
    unit = 10**zeros
    return struct.pack(f"<B{len(kwh)}h", zeros, *[round(each * DWH_PER_KWH / unit) for each in kwh])


def unpack_next(packed: bytes) -> list[float]:
    zeros, *values = struct.unpack(f"<B{len(packed) // 2}h", packed or b"\0")
    unit = 10**zeros
    return [each * unit / DWH_PER_KWH for each in values]
