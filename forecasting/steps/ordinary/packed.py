"""Reads and writes msgpack in compiled code, in the shortest form, as msgspec does.

A reader takes the place of a value, and raises ValueError if that is of another type. A writer takes the
place to write at, and returns the next.
"""

import numpy as np

from forecasting.arrays import Bytes, Ints
from forecasting.kernels import kernel_part

NIL, FALSE, TRUE, BIN_8, BIN_32, FLOAT_64, ARRAY_32 = 0xC0, 0xC2, 0xC3, 0xC4, 0xC6, 0xCB, 0xDD
# To these is added the number of items, up to 15.
SHORT_MAP, SHORT_ARRAY = 0x80, 0x90
_SHORT_TEXT, _UNSIGNED, _SIGNED, _TEXT_8, _ARRAY_16, _NEGATIVE = 0xA0, 0xCC, 0xD0, 0xD9, 0xDC, 0xE0

# By first byte: the size of a value that holds no others and has no length in front. Else 0.
_SIZES = np.zeros(256, np.uint8)
_SIZES[:SHORT_MAP] = _SIZES[_NEGATIVE:] = _SIZES[[NIL, FALSE, TRUE]] = 1
_SIZES[_SHORT_TEXT:NIL] = range(1, 33)
_SIZES[FLOAT_64 - 1 : _SIGNED + 4] = 5, 9, 2, 3, 5, 9, 2, 3, 5, 9


@kernel_part
def big_endian(data: Bytes, at: int, size: int) -> int:
    value = 0
    for place in range(at, at + size):
        value = value << 8 | int(data[place])
    return value


@kernel_part
def integer(data: Bytes, at: int) -> int:
    first = int(data[at])
    if first < SHORT_MAP or first >= _NEGATIVE:
        return first if first < SHORT_MAP else first - 256
    if not _UNSIGNED <= first < _SIGNED + 4:
        raise ValueError
    size = 1 << (first & 3)
    value, unused = big_endian(data, at + 1, size), 64 - 8 * size
    return value if first < _SIGNED else value << unused >> unused


@kernel_part
def number(data: Bytes, at: int) -> float:
    if data[at] != FLOAT_64:
        return float(integer(data, at))
    return float(np.int64(big_endian(data, at + 1, 8)).view(np.float64))


@kernel_part
def items(data: Bytes, at: int) -> tuple[int, int]:
    """An array's length, and the place of its first item."""
    first = int(data[at])
    if SHORT_ARRAY <= first < _SHORT_TEXT:
        return first - SHORT_ARRAY, at + 1
    if not _ARRAY_16 <= first <= ARRAY_32:
        raise ValueError
    size = 2 << (first - _ARRAY_16)
    return big_endian(data, at + 1, size), at + 1 + size


@kernel_part
def contents(data: Bytes, at: int) -> tuple[int, int]:
    """Where the bytes of a text or a byte string start and stop."""
    first = int(data[at])
    if _SHORT_TEXT <= first < NIL:
        return at + 1, at + 1 + first - _SHORT_TEXT
    if not (BIN_8 <= first <= BIN_32 or _TEXT_8 <= first < _ARRAY_16):
        raise ValueError
    size = 1 << (first - (BIN_8 if first <= BIN_32 else _TEXT_8))
    return at + 1 + size, at + 1 + size + big_endian(data, at + 1, size)


@kernel_part
def skip(data: Bytes, at: int, count: int) -> int:
    """The place after so many values."""
    while count > 0:
        first = int(data[at])
        count -= 1
        if first == _UNSIGNED + 1:
            # Most loads are this. A branch that is foreseen is quicker than waiting for the table.
            at += 3
        elif _SIZES[first]:
            at += int(_SIZES[first])
        elif first < SHORT_ARRAY:
            count, at = count + 2 * (first - SHORT_MAP), at + 1
        elif first < _SHORT_TEXT or _ARRAY_16 <= first <= ARRAY_32:
            length, at = items(data, at)
            count += length
        elif first > ARRAY_32:
            size = 2 << (first - ARRAY_32 - 1)
            count, at = count + 2 * big_endian(data, at + 1, size), at + 1 + size
        else:
            at = contents(data, at)[1]
    return at


@kernel_part
def find_fields(data: Bytes, at: int, places: Ints) -> bool:
    """Note the place of each field of a struct, and last its end. False if it has another number of them."""
    if data[at] == NIL:
        return False
    count, at = items(data, at)
    if count + 1 != len(places):
        return False
    for field in range(count):
        places[field] = at
        size = int(_SIZES[data[at]])
        at = at + size if size else skip(data, at, 1)
    places[count] = at
    return True


@kernel_part
def copy(data: Bytes, start: int, stop: int, out: Bytes, to: int) -> int:
    # Over slices of a known length, the loop needs no checks of its own, and uses vector instructions.
    source, target = data[start:stop], out[to : to + stop - start]
    if len(source) != stop - start or len(target) != len(source):
        raise IndexError
    for place in range(len(source)):
        target[place] = source[place]
    return to + len(source)


@kernel_part
def put(out: Bytes, to: int, first: int, size: int, value: int) -> int:
    """A first byte, and `size` bytes of the value."""
    out[to] = first
    for place in range(size):
        out[to + size - place] = value >> 8 * place & 0xFF
    return to + 1 + size


@kernel_part
def put_integer(out: Bytes, to: int, value: int) -> int:
    if -32 <= value < SHORT_MAP:
        out[to] = value & 0xFF
        return to + 1
    magnitude, power = value if value > 0 else ~value << 1, 0
    while power < 3 and magnitude >> (8 << power):
        power += 1
    return put(out, to, (_UNSIGNED if value > 0 else _SIGNED) + power, 1 << power, value)


@kernel_part
def put_number(out: Bytes, to: int, value: float) -> int:
    return put(out, to, FLOAT_64, 8, int(np.float64(value).view(np.int64)))
