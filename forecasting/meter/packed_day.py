"""A day of the exact window, in as few bytes as keep it exact."""

import math
import zlib

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats
from forecasting.meter.calendar import day_bounds
from forecasting.meter.day import Day
from forecasting.meter.reading import DWH_PER_KWH

_TYPES = {"u1": (0, 1 << 8), "<u2": (0, 1 << 16), "<i2": (-1 << 15, 1 << 15), "<i4": (-1 << 31, 1 << 31)}


class PackedDay(msgspec.Struct, array_like=True, gc=False):
    """`steps/window_rows.py` reads these fields by their places."""

    day: int
    minutes: int
    # Net energy is `net` (integers of `dtype`) times `step_dwh`. Most meters count whole watt-hours.
    step_dwh: int
    dtype: str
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


_encode = msgspec.msgpack.Encoder().encode
opened = msgspec.msgpack.Decoder(PackedDay).decode


def sealed(packed: PackedDay) -> msgspec.Raw:
    """A close needs few days as objects, so a history leaves them as msgpack until they are `opened`."""
    return msgspec.Raw(_encode(packed))


def pack(day: Day) -> PackedDay:
    step = math.gcd(*day.net_dwh, *day.export_dwh) or 1
    values = day.net_dwh + day.export_dwh
    low, high = min(values) // step, max(values) // step
    dtype = next((name for name, (least, past) in _TYPES.items() if least <= low and high < past), "<i8")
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
