"""A day of the exact window, in as few bytes as keep it exact."""

import math
import struct
import zlib
from operator import attrgetter
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats, Ints
from forecasting.kernels import kernel
from forecasting.meter.calendar import day_bounds
from forecasting.meter.day import IS_OBSERVED, Day
from forecasting.meter.reading import DWH_PER_KWH

# As a literal, it takes no new string for each day that is decoded.
Integers = Literal["u1", "<u2", "<i2", "<i4", "<i8"]
_TYPES: dict[Integers, tuple[int, int]] = {
    "u1": (0, 1 << 8),
    "<u2": (0, 1 << 16),
    "<i2": (-1 << 15, 1 << 15),
    "<i4": (-1 << 31, 1 << 31),
}
# The bytes of a value, negative if it has a sign.
_WIDTHS = {"u1": 1, "<u2": 2, "<i2": -2, "<i4": -4, "<i8": -8}
_pack_layout, _NET, _MARKS = struct.Struct("5q").pack, attrgetter("net"), attrgetter("marks")


class PackedDay(msgspec.Struct, array_like=True, gc=False):
    day: int
    minutes: int
    # Net energy is `net` (integers of `dtype`) times `step_dwh`. Most meters count whole watt-hours.
    step_dwh: int
    dtype: Integers
    net: bytes
    # Deflated, as it is zero for much of a day. Empty if the day has no export reading.
    export: bytes
    # One byte an interval, or a single byte for them all.
    marks: bytes
    own_marks: dict[int, tuple[int, int]] | None = None

    def net_steps(self) -> NDArray[np.integer]:
        return np.frombuffer(self.net, self.dtype)

    def loads_kwh(self, wanted: bytes) -> Floats:
        """NaN where that table, such as `IS_COUNTED`, gives an interval's marks a 0."""
        loads: Floats = self.net_steps() * float(self.step_dwh) / DWH_PER_KWH
        if 0 in (kept := self.marks.translate(wanted)):
            return np.where(np.frombuffer(kept, np.bool_), loads, np.nan)
        return loads


def pack(day: Day) -> PackedDay:
    step = math.gcd(*day.net_dwh, *day.export_dwh) or 1
    values = day.net_dwh + day.export_dwh
    low, high = min(values) // step, max(values) // step
    dtype: Integers = next(
        (name for name, (least, past) in _TYPES.items() if least <= low and high < past), "<i8"
    )
    steps = (np.array(values, np.int64) // step).astype(dtype)
    count = len(day.marks)
    export = zlib.compress(steps[count:].tobytes(), wbits=-15) if day.export_dwh else b""
    marks = day.marks[:1] if day.marks.count(day.marks[0]) == count else day.marks
    net = steps[:count].tobytes()
    return PackedDay(day.day, day.minutes, step, dtype, net, export, bytes(marks), day.own_marks or None)


def unpack(packed: PackedDay, zone: str) -> Day:
    step = np.int64(packed.step_dwh)
    net = (packed.net_steps() * step).tolist()
    export = np.frombuffer(packed.export and zlib.decompress(packed.export, wbits=-15), packed.dtype) * step
    marks = bytearray(packed.marks * len(net) if len(packed.marks) == 1 else packed.marks)
    own_marks = dict(packed.own_marks or {})
    return Day(*day_bounds(zone, packed.day), packed.minutes, net, export.tolist(), marks, own_marks)


def unpack_rows(days: list[PackedDay], first_day: int, window: Floats) -> list[PackedDay]:
    """Write observed kWh into (days, slots) from `first_day` on. Return the days that do not fit."""
    layouts = [
        _pack_layout(each.day, each.step_dwh, _WIDTHS[each.dtype], len(each.net), len(each.marks))
        for each in days
    ]
    net, observed = b"".join(map(_NET, days)), b"".join(map(_MARKS, days)).translate(IS_OBSERVED)
    given = (
        np.frombuffer(b"".join(layouts), np.int64),
        np.frombuffer(net, "u1"),
        np.frombuffer(observed, "u1"),
    )
    if _fill_rows(*given, first_day, window) == len(days):
        return []
    return [each for each in days if not _fits(each, window.shape[1])]


def _fits(packed: PackedDay, slots: int) -> bool:
    return len(packed.net) == slots * abs(_WIDTHS[packed.dtype]) and len(packed.marks) in (1, slots)


@kernel
def _fill_rows(
    layouts: Ints, net: NDArray[np.uint8], observed: NDArray[np.uint8], first_day: int, window: Floats
) -> int:
    slots, at, marked, filled = window.shape[1], 0, 0, 0
    for first in range(0, len(layouts), 5):
        row, step, width = (
            layouts[first] - first_day,
            layouts[first + 1] / DWH_PER_KWH,
            abs(layouts[first + 2]),
        )
        own, seen = net[at : at + layouts[first + 3]], observed[marked : marked + layouts[first + 4]]
        at, marked = at + len(own), marked + len(seen)
        if not 0 <= row < len(window) or len(own) != slots * width or (len(seen) != 1 and len(seen) != slots):
            continue
        filled, loads, spare = filled + 1, window[row], 64 - 8 * width if layouts[first + 2] < 0 else 0
        # The two usual widths have loops of their own, which take vector instructions.
        if width == 1:
            for slot in range(slots):
                loads[slot] = own[slot] * step
        elif width == 2:
            for slot in range(slots):
                loads[slot] = ((own[2 * slot] + 256 * np.int64(own[2 * slot + 1])) << spare >> spare) * step
        else:
            for slot in range(slots):
                value = np.int64(0)
                for byte in range(width):
                    value |= np.int64(own[width * slot + byte]) << 8 * byte
                loads[slot] = (value << spare >> spare) * step
        for slot in range(0 if len(seen) == 1 and seen[0] else slots):
            if not seen[slot % len(seen)]:
                loads[slot] = np.nan
    return filled
