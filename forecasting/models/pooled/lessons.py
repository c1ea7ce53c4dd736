"""A lesson: the network's inputs for some slots of one meter's day, with the loads that then came."""

import struct
import zlib
from collections.abc import Iterable

import numpy as np

from forecasting.models.pooled.network import INPUTS, LAYOUT, Singles

ROWS_PER_LESSON = 32
_DAYS_IN_STORE = 128
_LESSONS_PER_DAY = 64
LESSON_SLOTS = _DAYS_IN_STORE * _LESSONS_PER_DAY

# Layout of the inputs, slot in the store, day. Rows of half floats follow: the inputs, then the target.
_HEADER = struct.Struct("<HHi")
_ROW_BYTES = 2 * (INPUTS + 1)


def lottery(meter_id: str, day: int) -> int:
    """32 bits that look random and are the same in every process."""
    mixed = (zlib.crc32(meter_id.encode(errors="replace")) ^ day * 0x9E3779B1) & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return mixed ^ mixed >> 16


def encode_lesson(meter_id: str, day: int, rows: Singles) -> bytes:
    """`rows` is (rows, INPUTS + 1).

    Each day has its own slots, so a million meters cannot crowd out last month. A meter's slot changes
    from round to round, so a small fleet keeps years.
    """
    slot = day % _DAYS_IN_STORE * _LESSONS_PER_DAY + lottery(meter_id, day) % _LESSONS_PER_DAY
    return _HEADER.pack(LAYOUT, slot, day) + rows.astype("<f2").tobytes()


def lesson_slot(lesson: bytes) -> int:
    """Where the store keeps this lesson, in range(LESSON_SLOTS). It replaces whatever is there."""
    return int(_HEADER.unpack_from(lesson)[1])


def lesson_day(lesson: bytes) -> int:
    """The day whose readings this lesson holds. It holds nothing of a later day."""
    return int(_HEADER.unpack_from(lesson)[2])


def is_readable(lesson: bytes) -> bool:
    """False for a damaged lesson, and for one from a release whose network has other inputs."""
    size = len(lesson) - _HEADER.size
    return size > 0 and size % _ROW_BYTES == 0 and _HEADER.unpack_from(lesson)[0] == LAYOUT


def rows_of(lessons: Iterable[bytes]) -> np.typing.NDArray[np.float16]:
    """(rows, INPUTS + 1), from readable lessons."""
    joined = b"".join(memoryview(lesson)[_HEADER.size :] for lesson in lessons)
    return np.frombuffer(joined, "<f2").reshape(-1, INPUTS + 1)
