"""Reads a meter's exact days straight from their msgpack into an array, with no object for each."""

from collections.abc import Sequence

import msgspec
import numpy as np

from forecasting.arrays import Bytes, Floats, Ints
from forecasting.kernels import kernel
from forecasting.meter.day import IS_OBSERVED
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.steps.ordinary.packed import contents, integer, items, skip

_IS_OBSERVED = np.frombuffer(IS_OBSERVED, np.uint8)
_DIGIT_ZERO, _SIGNED = b"0i"


def window_rows(days: Sequence[msgspec.Raw], first_day: int, window: Floats) -> list[int]:
    """Fill (days, slots) from `first_day` on with observed kWh, or NaN, from sealed `PackedDay`s.

    Return the indexes of the days that belong in it, but have more or fewer intervals than it has slots.
    """
    misfits = np.empty(len(days), np.int64)
    count = _fill(np.frombuffer(b"".join(days), np.uint8), first_day, _IS_OBSERVED, window, misfits)
    return [*misfits[:count].tolist()]


@kernel
def _fill(data: Bytes, first_day: int, is_observed: Bytes, window: Floats, misfits: Ints) -> int:
    slots, at, count = window.shape[1], 0, 0
    for row in range(len(window)):
        for slot in range(slots):
            window[row, slot] = np.nan
    for index in range(len(misfits)):
        # In the order of the fields of `PackedDay`.
        fields, at = items(data, at)
        row, at = integer(data, at) - first_day, skip(data, at, 2)
        step, at = integer(data, at) / DWH_PER_KWH, contents(data, skip(data, at, 1))[1]
        width, signed = np.int64(data[at - 1]) - _DIGIT_ZERO, data[at - 2] == _SIGNED
        first, at = contents(data, at)
        net = data[first:at]
        first, at = contents(data, skip(data, at, 1))
        marks, at = data[first:at], skip(data, at, fields - 7)
        if not 0 <= row < len(window):
            continue
        if len(net) != slots * width or (len(marks) != 1 and len(marks) != slots):
            misfits[count], count = index, count + 1
            continue
        loads, spare = window[row], 64 - 8 * width if signed else 0
        # The two usual widths have loops of their own, which take vector instructions.
        if width == 1:
            for slot in range(slots):
                loads[slot] = net[slot] * step
        elif width == 2:
            for slot in range(slots):
                loads[slot] = ((net[2 * slot] + 256 * np.int64(net[2 * slot + 1])) << spare >> spare) * step
        else:
            for slot in range(slots):
                value = np.int64(0)
                for byte in range(width):
                    value |= np.int64(net[width * slot + byte]) << 8 * byte
                loads[slot] = (value << spare >> spare) * step
        for slot in range(0 if len(marks) == 1 and is_observed[marks[0]] else slots):
            if not is_observed[marks[slot % len(marks)]]:
                loads[slot] = np.nan
    return count
