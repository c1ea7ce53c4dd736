"""One local day of a meter, and the rule by which a new reading meets a stored one."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec

from forecasting.meter.calendar import Bounds, day_at
from forecasting.meter.reading import (
    DERIVED,
    ESTIMATED,
    FIRST_HALF,
    HALVES,
    HAS_EXPORT,
    IMPLAUSIBLE,
    PRESENT,
    SECOND_HALF,
    UNTRUSTED,
    VERDICTS,
    spread_each,
)

# Tables for `bytes.translate`: 1 for the marks of an interval that is there, that the group totals
# count, and that the models learn from.
IS_PRESENT = bytes(marks & PRESENT for marks in range(256))
IS_COUNTED = bytes(marks & (PRESENT | IMPLAUSIBLE) == PRESENT for marks in range(256))
IS_OBSERVED = bytes(marks & (PRESENT | VERDICTS) == PRESENT for marks in range(256))


class Interval(NamedTuple):
    start: int
    minutes: int
    import_dwh: int | None
    export_dwh: int | None
    marks: int


class Day(msgspec.Struct, array_like=True, gc=False):
    """The marks say which intervals are there: a zero in `net_dwh` alone means nothing."""

    day: int
    start: int
    end: int
    minutes: int
    net_dwh: list[int]
    # Empty until the day has an export reading.
    export_dwh: list[int]
    marks: bytearray

    @classmethod
    def empty(cls, bounds: Bounds, minutes: int) -> "Day":
        count = bounds.intervals(minutes)
        return cls(*bounds, minutes, [0] * count, [], bytearray(count))

    @property
    def complete(self) -> bool:
        return 0 not in self.marks and 0 not in self.marks.translate(IS_PRESENT)

    def put(self, index: int, import_dwh: int | None, export_dwh: int | None, marks: int) -> bool:
        """Store a reading of the day's own interval length, and say whether anything changed.

        The last to arrive wins, but an estimate never replaces an actual reading. Import and export
        are kept apart, so a reading that has only one of them leaves the other as it is.
        """
        old = self.marks[index]
        if marks & ESTIMATED and old & (PRESENT | ESTIMATED) == PRESENT and not marks & old & DERIVED:
            return False
        old_export = self.export_dwh[index] if old & HAS_EXPORT else 0
        if import_dwh is None:
            import_dwh = self.net_dwh[index] + old_export
            marks = old & ~VERDICTS | marks & VERDICTS if old & PRESENT else marks & ~PRESENT
        if export_dwh is None:
            export_dwh, marks = old_export, marks & ~HAS_EXPORT | old & HAS_EXPORT
        else:
            marks |= HAS_EXPORT
        net = import_dwh - export_dwh
        # A repeat keeps the verdicts that the first copy got.
        if not (marks ^ old) & ~VERDICTS and net == self.net_dwh[index] and export_dwh == old_export:
            return False
        if marks & HAS_EXPORT:
            self.export_dwh = self.export_dwh or [0] * len(self.marks)
            self.export_dwh[index] = export_dwh
        self.net_dwh[index], self.marks[index] = net, marks
        return True

    def add(self, interval: Interval) -> bool:
        """Like `put`, for either length. A day with any 15-minute reading is kept at 15 minutes."""
        if self.minutes == 30 and (interval.minutes == 15 or (interval.start - self.start) % 1800):
            self._halve()
        changed = False
        for part in _halves(interval) if interval.minutes > self.minutes else (interval,):
            index = (part.start - self.start) // (60 * self.minutes)
            changed |= self.put(index, part.import_dwh, part.export_dwh, part.marks)
        return changed

    def intervals(self) -> Iterator[Interval]:
        for index, marks in enumerate(self.marks):
            if marks:
                export = self.export_dwh[index] if marks & HAS_EXPORT else None
                imported = self.net_dwh[index] + (export or 0) if marks & PRESENT else None
                yield Interval(self.start + index * 60 * self.minutes, self.minutes, imported, export, marks)

    def counted(self) -> tuple[list[int], bytes]:
        """What the day adds to group totals: each interval's net energy, and 1 if it has any."""
        counts = bytes(self.marks.translate(IS_COUNTED))
        if 0 not in counts:
            return self.net_dwh.copy(), counts
        return [net * count for net, count in zip(self.net_dwh, counts, strict=True)], counts

    def distrust(self, start: int, end: int, faulty: bool = True) -> None:
        """Keep the intervals from `start` to `end` from the models, or give them back."""
        step = 60 * self.minutes
        for index in range(
            max(0, (start - self.start) // step), min(len(self.marks), (end - self.start) // step)
        ):
            marks = self.marks[index]
            if marks and faulty:
                self.marks[index] = marks | UNTRUSTED
            # What was spread over a gap in the register stays untrusted.
            elif not (marks & DERIVED and marks & ESTIMATED):
                self.marks[index] = marks & ~UNTRUSTED

    def _halve(self) -> None:
        whole = list(self.intervals())
        count = Bounds(self.day, self.start, self.end).intervals(15)
        self.minutes, self.net_dwh, self.export_dwh, self.marks = 15, [0] * count, [], bytearray(count)
        for interval in whole:
            self.add(interval)


def _halves(interval: Interval) -> list[Interval]:
    imports, exports = spread_each([interval.import_dwh], 2), spread_each([interval.export_dwh], 2)
    return [
        Interval(interval.start + 900 * half, 15, imports[half], exports[half], interval.marks | mark)
        for half, mark in enumerate((FIRST_HALF, SECOND_HALF))
    ]


def as_sent(intervals: Iterable[Interval]) -> list[Interval]:
    """Join the halves of each 30-minute reading again. A half whose twin was replaced is an estimate."""
    joined: list[Interval] = []
    for interval in intervals:
        first = joined[-1] if interval.marks & SECOND_HALF and joined else None
        if first and first.marks & FIRST_HALF and first.start + 900 == interval.start:
            imported, exported = (
                None if a is None or b is None else a + b
                for a, b in zip(first[2:4], interval[2:4], strict=True)
            )
            joined[-1] = Interval(first.start, 30, imported, exported, first.marks & ~HALVES)
        else:
            joined.append(interval)
    return [each._replace(marks=each.marks | ESTIMATED) if each.marks & HALVES else each for each in joined]


def cut_into_days(intervals: Iterable[Interval], zone: str) -> list[Day]:
    """The same readings in the local days of another zone."""
    days: dict[int, Day] = {}
    for interval in as_sent(intervals):
        straddles = interval.start + 60 * interval.minutes > day_at(zone, interval.start).end
        for part in _halves(interval) if straddles and interval.minutes == 30 else (interval,):
            bounds = day_at(zone, part.start)
            if bounds.day not in days:
                days[bounds.day] = Day.empty(bounds, part.minutes)
            days[bounds.day].add(part)
    return list(days.values())
