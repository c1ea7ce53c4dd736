"""What `PlausibleRange.admits` does with a reading that is plainly plausible."""

import numpy as np

from forecasting.anomalies.day_peaks import LEVELS_KW, MOST_DAYS, NEAR, PEAK_BYTES, DayPeaks
from forecasting.anomalies.plausibility import ALLOWANCE_KW, PlausibleRange
from forecasting.arrays import Bytes, Ints
from forecasting.kernels import kernel_part, places_in
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.checking import NOT_ORDINARY

RANGE, PEAKS = places_in(PlausibleRange), places_in(DayPeaks)
_LEVELS_KW = np.array(LEVELS_KW)


@kernel_part
def admit(
    data: Bytes, at: int, start: int, kw: float, marks: int, places: Ints, peaks: Ints, out: Bytes, to: int
) -> int:
    """Write the range that follows the one at `at`. `places` and `peaks` are room for their fields'."""
    if not packed.find_fields(data, at, places) or data[places[RANGE.episode]] != packed.NIL:
        return NOT_ORDINARY
    if not packed.find_fields(data, places[RANGE.day_peaks], peaks):
        return NOT_ORDINARY
    peak_kw, capacity = packed.number(data, places[RANGE.peak_kw]), places[RANGE.capacity_kw]
    limit_kw = peak_kw + ALLOWANCE_KW if data[capacity] == packed.NIL else packed.number(data, capacity)
    if kw > peak_kw and (not peak_kw or kw > limit_kw):
        return NOT_ORDINARY
    to = packed.put_number(out, packed.copy(data, at, places[RANGE.peak_kw], out, to), max(kw, peak_kw))
    to = packed.copy(data, places[RANGE.peak_kw + 1], peaks[PEAKS.settled_kw], out, to)
    to = _note(data, peaks, start, kw, marks, out, to)
    return to if to == NOT_ORDINARY else packed.copy(data, peaks[-1], places[-1], out, to)


@kernel_part
def _note(data: Bytes, peaks: Ints, start: int, kw: float, marks: int, out: Bytes, to: int) -> int:
    """As `DayPeaks.note`, for the last day or the one after it."""
    settled_kw, day = packed.number(data, peaks[PEAKS.settled_kw]), start // DAY_SECONDS
    first, stop = packed.contents(data, peaks[PEAKS.days])
    new_days = day - packed.integer(data, peaks[PEAKS.last_day])
    if not 0 <= new_days <= 1:
        return NOT_ORDINARY
    if new_days and stop - first >= MOST_DAYS * PEAK_BYTES:
        settled_kw, first = max(settled_kw, _LEVELS_KW[data[first]]), first + PEAK_BYTES
    while new_days and first < stop and _LEVELS_KW[data[first]] <= NEAR * settled_kw:
        first += PEAK_BYTES
    is_kept = first < stop and not new_days
    is_peak = kw > NEAR * settled_kw and kw > (_LEVELS_KW[data[stop - PEAK_BYTES]] if is_kept else 0.0)
    is_added = not is_kept and (is_peak or first < stop)

    to = packed.put_integer(out, packed.put_number(out, to, settled_kw), day)
    to = packed.put(out, to, packed.BIN_8, 1, stop - first + PEAK_BYTES * is_added)
    to = packed.copy(data, first, stop, out, to)
    if is_added:
        to = packed.put(out, to, 0, 2, 0)
    if is_peak:
        level = 0
        while _LEVELS_KW[level] < kw:
            level += 1
        packed.put(out, to - PEAK_BYTES, level, 2, start % DAY_SECONDS // 900 << 8 | marks)
    return to
