"""A lesson: the network's inputs for some slots of one meter's day, with the loads that then came."""

import struct
import zlib
from collections.abc import Iterable
from functools import cache

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.interface import Past
from forecasting.models.pooled.inputs import Inputs, inputs_for
from forecasting.models.pooled.network import INPUTS, LAYOUT, STEPS_PER_UNIT, Rows
from forecasting.models.weekday_profiles import WeekdayProfiles

# Neighbouring slots say much the same, so a sample of them will do.
_ROWS_PER_LESSON = 24
# The day ahead matters most.
_DAYS_AHEAD = (1, 1, 1, 2, 3)
_LARGEST_TARGET = 100.0
_DAYS_IN_STORE = 128
LESSONS_PER_DAY = 64
LESSON_SLOTS = _DAYS_IN_STORE * LESSONS_PER_DAY

# Layout of the inputs, slot in the store, day. The rows follow.
_HEADER = struct.Struct("<HHi")
_ROW_BYTES = 2 * (INPUTS + 1)


def lesson_from(past: Past, profiles: WeekdayProfiles, one_in: int) -> bytes | None:
    """What was known one to three days ago, with the last day's loads as the answer.

    A day that is mostly missing teaches nothing, and a filled-in slot never does.
    """
    ticket = _lottery(past.meter_id, past.last_day)
    if (ticket >> 20) % one_in:
        return None
    ahead = _DAYS_AHEAD[(ticket >> 8) % len(_DAYS_AHEAD)]
    if (
        2 * np.count_nonzero(past.observed[-1]) < past.slots
        or np.count_nonzero(past.observed[:-ahead]) < past.slots
    ):
        return None
    chosen = _sampled_slots(past.slots, (ticket >> 16) % (past.slots // _ROWS_PER_LESSON))
    inputs = inputs_for(past, profiles, (ahead,), hidden_days=ahead)
    rows = rows_from(inputs, past.loads[-1], chosen[past.observed[-1].take(chosen)])
    # Each day has its own slots, so a million meters cannot crowd out last month. A meter's slot changes
    # from round to round, so a small fleet keeps years.
    slot = past.last_day % _DAYS_IN_STORE * LESSONS_PER_DAY + ticket % LESSONS_PER_DAY
    return _HEADER.pack(LAYOUT, slot, past.last_day) + rows.tobytes() if len(rows) else None


def rows_from(inputs: Inputs, loads_kwh: Floats, slots: Ints) -> Rows:
    """For these slots of one target day, whose loads were `loads_kwh`."""
    targets = ((loads_kwh - inputs.base_kwh) / inputs.spread_kwh).clip(-_LARGEST_TARGET, _LARGEST_TARGET)
    columns = np.concatenate([inputs.values, targets[None]], dtype=np.float32)
    return np.rint(columns.T[slots] * STEPS_PER_UNIT).astype("<i2")


def lesson_slot(lesson: bytes) -> int:
    """Where the store keeps this lesson, in range(LESSON_SLOTS). It replaces whatever is there."""
    return int(_HEADER.unpack_from(lesson)[1])


def lesson_day(lesson: bytes) -> int:
    """The day whose readings this lesson holds. It holds nothing of a later day."""
    return int(_HEADER.unpack_from(lesson)[2])


def row_count(lesson: bytes) -> int:
    """0 for a damaged lesson, and for one from a release whose network has other inputs."""
    rows, rest = divmod(len(lesson) - _HEADER.size, _ROW_BYTES)
    return rows if rows > 0 and not rest and _HEADER.unpack_from(lesson)[0] == LAYOUT else 0


def rows_of(lessons: Iterable[bytes]) -> Rows:
    joined = b"".join(memoryview(lesson)[_HEADER.size :] for lesson in lessons)
    return np.frombuffer(joined, "<i2").reshape(-1, INPUTS + 1)


def _lottery(meter_id: str, day: int) -> int:
    """32 bits that look random and are the same in every process."""
    mixed = (zlib.crc32(meter_id.encode(errors="replace")) ^ day * 0x9E3779B1) & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 16) * 0x85EBCA6B & 0xFFFFFFFF
    mixed = (mixed ^ mixed >> 13) * 0xC2B2AE35 & 0xFFFFFFFF
    return mixed ^ mixed >> 16


@cache
def _sampled_slots(slots: int, first: int) -> Ints:
    return np.arange(first, slots, slots // _ROWS_PER_LESSON)
