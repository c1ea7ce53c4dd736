"""A lesson: the network's inputs for some slots of one meter's day, with the loads that then came."""

import struct
import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.interface import Past
from forecasting.models.pooled.inputs import Inputs, Question, inputs_for
from forecasting.models.pooled.network import INPUTS, LAYOUT, Singles

ROWS_PER_LESSON = 24
# The day ahead matters most.
_DAYS_AHEAD = (1, 1, 1, 2, 3)
_LARGEST_TARGET = 100.0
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


def rows_with_targets(inputs: Inputs, loads: Floats) -> Singles:
    """(meters, slots, INPUTS + 1), from inputs for one target day and its (meters, slots) loads."""
    targets = (loads[:, None] - inputs.base_kwh) / inputs.spread_kwh
    targets = np.clip(targets, -_LARGEST_TARGET, _LARGEST_TARGET)
    return np.concatenate([inputs.values, targets], axis=1, dtype=np.float32).transpose(0, 2, 1)


def lessons_from(questions: Sequence[Question], wanted: Sequence[bool]) -> list[bytes | None]:
    """For each meter, what was known one to three days ago, with its last day's loads as the answer.

    A meter whose last day is mostly missing teaches nothing, and a filled-in slot never does.
    """
    replays = {}
    for index, question in enumerate(questions):
        past = question.past
        if wanted[index] and 2 * np.count_nonzero(past.observed[-1]) >= past.slots:
            days_ahead = _DAYS_AHEAD[(lottery(past.meter_id, past.last_day) >> 8) % len(_DAYS_AHEAD)]
            if past.observed[:-days_ahead].any():
                replays[index] = Question(past, question.profiles, (days_ahead,), hidden_days=days_ahead)
    lessons: list[bytes | None] = [None] * len(questions)
    if replays:
        answers = np.array([replay.past.loads[-1] for replay in replays.values()])
        rows = rows_with_targets(inputs_for(list(replays.values())), answers)
        for (index, replay), own_rows in zip(replays.items(), rows, strict=True):
            lessons[index] = _encode(replay.past, own_rows)
    return lessons


def _encode(past: Past, rows: Singles) -> bytes:
    ticket = lottery(past.meter_id, past.last_day)
    # Each day has its own slots, so a million meters cannot crowd out last month. A meter's slot changes
    # from round to round, so a small fleet keeps years.
    slot = past.last_day % _DAYS_IN_STORE * _LESSONS_PER_DAY + ticket % _LESSONS_PER_DAY
    chosen = ((ticket >> 16) + np.arange(ROWS_PER_LESSON) * past.slots // ROWS_PER_LESSON) % past.slots
    chosen = chosen[past.observed[-1, chosen]]
    return _HEADER.pack(LAYOUT, slot, past.last_day) + rows.take(chosen, axis=0).astype("<f2").tobytes()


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
