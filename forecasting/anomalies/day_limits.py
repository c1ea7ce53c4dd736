"""One day's limits, laid out so that a scan decodes only the intervals that it needs.

It is a header, a row for each interval, and the progress that is carried over from the day before.
"""

import math
import struct
from collections.abc import Iterator
from typing import Final

import msgspec

from forecasting.formats import refuse_newer

VERSION: Final = 2


class Header(msgspec.Struct, gc=False):
    """A struct, as one is made for every reading, and a named tuple takes several times as long."""

    version: int
    start: int
    minutes: int
    intervals: int
    # The unit of the rows.
    step_dwh: float
    # Keeps the relative excess over a limit small where both the load and the limit are next to nothing.
    softening_dwh: float
    # Evidence for each unit of relative excess in one reading. Zero while the history is too short.
    high_gain: float
    low_gain: float
    # Evidence for each reading that is zero, or a repeat, where that is not usual.
    zero_gain: float
    stuck_gain: float
    # A reading up to this size is zero. One past `top_dwh` would be high at any time of this day, and one
    # past `spike_dwh` is an episode by itself.
    zero_dwh: float
    top_dwh: float
    spike_dwh: float
    # An episode of each kind is `info` while its impact is less. Version 1 has none of these.
    large_high_dwh: float = 0.0
    large_low_dwh: float = 0.0
    large_flat_dwh: float = 0.0
    # Readings past this are beyond the meter's peak. It usually falls to `base_dwh` once a day.
    near_peak_dwh: float = math.inf
    base_dwh: float = 0.0

    def packed(self) -> bytes:
        return _HEADERS[self.version].pack(*msgspec.structs.astuple(self))


# By version.
_HEADERS: Final = {1: struct.Struct("<BqBB9f"), 2: struct.Struct("<BqBB14f")}
# An interval's ceiling, floor and forecast mean, in steps. The mean's two lowest bits are these flags.
# Then come the weights of its evidence for `high` and for `low`, which version 1 lacks.
_ROWS: Final = {1: struct.Struct("<hhh"), 2: struct.Struct("<hhhBB")}
HEADER_BYTES, ROW_BYTES = _HEADERS[VERSION].size, _ROWS[VERSION].size
FULL_WEIGHT: Final = 32
# An excess is relative to the load plus the limit. Under a floor the load has this many of those two shares,
# so that a fifth of the usual load counts for much more than half of it.
LOW_LOAD_SHARES: Final = 1.75
ZERO_IS_USUAL: Final = 1
REPEAT_IS_USUAL: Final = 2
FLAG_BITS: Final = 2


def header_of(day_limits: bytes) -> Header:
    if day_limits[0] != VERSION:
        refuse_newer(day_limits, VERSION, "A day's limits")
    return Header(*_HEADERS[day_limits[0]].unpack_from(day_limits))


def rows_of(day_limits: bytes, first: int, stop: int) -> Iterator[tuple[int, ...]]:
    version = day_limits[0]
    skipped, row = _HEADERS[version].size, _ROWS[version]
    rows = row.iter_unpack(day_limits[skipped + row.size * first : skipped + row.size * stop])
    return rows if version == VERSION else ((*each, FULL_WEIGHT, FULL_WEIGHT) for each in rows)


def carried_progress(day_limits: bytes, header: Header) -> bytes:
    return day_limits[_HEADERS[header.version].size + _ROWS[header.version].size * header.intervals :]
