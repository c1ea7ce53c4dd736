"""Which reading set each recent day's peak, so that a correction can take it back.

The take step does not have the closed days, and every reading loads this record. So it is three bytes a UTC
day, and nothing for the days on which a meter stays near a peak that is too old to be corrected.
"""

from bisect import bisect_left
from typing import Final

import msgspec

from forecasting.meter.calendar import DAY_SECONDS, EXACT_DAYS
from forecasting.meter.interval import outranks
from forecasting.meter.reading import HAS_EXPORT

# A day's bytes: its peak as a place in this table, the quarter-hour of the reading, and the reading's marks,
# which have HAS_EXPORT if it is an export.
LEVELS_KW: Final = (0.0, *(2 ** (step / 5 - 10) for step in range(255)))
PEAK_BYTES: Final = 3
_NO_PEAK: Final = bytes(PEAK_BYTES)
# The exact window with the open day, in any zone.
MOST_DAYS: Final = EXACT_DAYS + 2
NEAR: Final = 1.5


class DayPeaks(msgspec.Struct, array_like=True, gc=False):
    # The peak of the days that can no longer be corrected.
    settled_kw: float = 0.0
    last_day: int = 0
    # Oldest first, up to `last_day`.
    days: bytes = b""

    def largest_kw(self) -> float:
        return max(self.settled_kw, LEVELS_KW[max(self.days[::PEAK_BYTES], default=0)])

    def note(self, start: int, kw: float, marks: int) -> None:
        day = start // DAY_SECONDS
        if day > self.last_day:
            self._move_to(day)
        if kw <= NEAR * self.settled_kw:
            return
        from_end = (self.last_day + 1 - day) * PEAK_BYTES
        if from_end > MOST_DAYS * PEAK_BYTES:
            self.settled_kw = kw
        elif from_end > len(self.days) or kw > LEVELS_KW[self.days[-from_end]]:
            self._set(from_end, bytes((bisect_left(LEVELS_KW, kw), start % DAY_SECONDS // 900, marks)))

    def withdraw(self, start: int, minutes: int, kw: float, marks: int) -> bool:
        """Forget the day's peak if this reading corrects it downwards, and say whether it does."""
        from_end = (self.last_day + 1 - start // DAY_SECONDS) * PEAK_BYTES
        if not 0 < from_end <= len(self.days):
            return False
        level, quarter, peak_marks = self.days[-from_end:][:PEAK_BYTES]
        same_time = 0 <= 900 * quarter - start % DAY_SECONDS < 60 * minutes
        same_direction = marks & HAS_EXPORT == peak_marks & HAS_EXPORT
        is_lower = bisect_left(LEVELS_KW, kw) < level
        if corrects := same_time and same_direction and is_lower and outranks(marks, peak_marks):
            self._set(from_end, _NO_PEAK)
        return corrects

    def _set(self, from_end: int, peak: bytes) -> None:
        days = self.days.rjust(from_end, b"\0")
        self.days = days[:-from_end] + peak + days[-from_end:][PEAK_BYTES:]

    def _move_to(self, day: int) -> None:
        days = self.days + _NO_PEAK * min(day - self.last_day, MOST_DAYS)
        while len(days) > MOST_DAYS * PEAK_BYTES:
            self.settled_kw, days = max(self.settled_kw, LEVELS_KW[days[0]]), days[PEAK_BYTES:]
        while days and LEVELS_KW[days[0]] <= NEAR * self.settled_kw:
            days = days[PEAK_BYTES:]
        self.last_day, self.days = day, days
