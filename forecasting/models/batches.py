"""Meters side by side in arrays. A NumPy call costs more than one meter's share of the work that it does.

Nothing here or in its users sums across meters, so a meter's result does not depend on its batch.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Bools, Floats, Ints
from forecasting.formats import refuse_newer
from forecasting.models.interface import Past

Memory = TypeVar("Memory", bound=msgspec.Struct)
Records = NDArray[np.void]

# Enough to spread the cost of a call, few enough for the processor's cache.
_METERS_AT_ONCE = 96

_encode, _decoder = msgspec.msgpack.Encoder().encode, cache(msgspec.msgpack.Decoder)


def batches_of(keys: Iterable[Hashable]) -> Iterator[list[int]]:
    """The indexes of equal keys, a few at a time.

    >>> list(batches_of([48, 96, 48]))
    [[0, 2], [1]]
    """
    alike = defaultdict(list)
    for index, key in enumerate(keys):
        alike[key].append(index)
    for indexes in alike.values():
        for start in range(0, len(indexes), _METERS_AT_ONCE):
            yield indexes[start : start + _METERS_AT_ONCE]


def unpack_memory(stored: bytes, kind: type[Memory], version: int) -> Memory:
    """A model's memory is one byte for its version, and then msgpack."""
    refuse_newer(stored, version, "A model's memory")
    try:
        memory: Memory = _decoder(kind).decode(stored[1:]) if stored else kind()
    except msgspec.DecodeError:
        # It is another model's. All of it can be learned again from the history.
        return kind()
    return memory


def pack_memory(memory: msgspec.Struct, version: int) -> bytes:
    return bytes([version]) + _encode(memory)


def unpack_records(stored: Iterable[bytes], layout: np.dtype[np.void]) -> Records:
    """A record of another size, as from another interval length, starts again from zeros."""
    size = layout.itemsize
    return np.frombuffer(
        bytearray().join(each if len(each) == size else bytes(size) for each in stored), layout
    )


def pack_records(records: Records) -> list[bytes]:
    joined, size = records.tobytes(), records.itemsize
    return [joined[start : start + size] for start in range(0, len(joined), size)]


def loads_on(pasts: Sequence[Past], days: Ints) -> tuple[Floats, Bools]:
    """(meters, slots) each: the loads of one day for each meter, and which of them were observed.

    Nothing was observed on a day outside the window. So a forecast for tomorrow teaches nothing when the
    same day is closed again.
    """
    loads = np.zeros((len(pasts), pasts[0].slots))
    observed = np.zeros(loads.shape, np.bool_)
    for row, (past, day) in enumerate(zip(pasts, days.tolist(), strict=True)):
        if 0 <= (age := past.last_day - day) < len(past.loads):
            loads[row], observed[row] = past.loads[-1 - age], past.observed[-1 - age]
    return loads, observed
