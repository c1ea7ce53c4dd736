"""Books a meter's intervals into its open day, and hands over the days that close."""

from forecasting.anomalies.anomaly import Anomaly
from forecasting.anomalies.detector import scan
from forecasting.anomalies.runs import LEFT_TO_CLOSE
from forecasting.anomalies.suspicion import looks_suspicious
from forecasting.demand_response.adjusted_forecast import needed_until
from forecasting.groups.placement import UNPLACED, placed_at
from forecasting.incidents.flagged import count_flags
from forecasting.meter.calendar import DAY_SECONDS, Bounds, day_at, day_bounds
from forecasting.meter.day import IS_COUNTED, Day
from forecasting.meter.interval import Interval
from forecasting.meter.reading import HAS_EXPORT, PRESENT
from forecasting.steps.live import HistoryUpdate, Live, Taken
from forecasting.steps.registers.stream import Correction


class OpenDay:
    """One meter during one step. Call `finish` at the end."""

    __slots__ = (
        "anomalies",
        "corrections",
        "day_limits",
        "late",
        "live",
        "meter_id",
        "taken",
        "unchanged_until",
    )

    def __init__(self, meter_id: str, live: Live, day_limits: bytes, taken: Taken) -> None:
        self.meter_id, self.live, self.day_limits, self.taken = meter_id, live, day_limits, taken
        self.anomalies: list[Anomaly] = []
        self.late: dict[int, Day] = {}
        self.corrections: list[Correction] = []
        # The open day is as it was before this step, up to here.
        self.unchanged_until = live.newest

    def book(
        self, start: int, minutes: int, imports: list[int | None], exports: list[int | None], marks: int
    ) -> None:
        """Book consecutive intervals, which may span days."""
        step, first = 60 * minutes, 0
        while first < len(imports):
            bounds = day_at(self.live.zone, start)
            stop = first - (start - bounds.end) // step
            part = imports[first:stop]
            if exports or not self._book_whole_day(bounds, start, minutes, part, marks):
                for index, imported in enumerate(part):
                    exported = exports[first + index] if exports else None
                    if imported is not None or exported is not None:
                        self.book_one(bounds, start + index * step, minutes, imported, exported, marks)
            start, first = start + (stop - first) * step, stop

    def book_one(
        self, bounds: Bounds, start: int, minutes: int, imported: int | None, exported: int | None, marks: int
    ) -> None:
        """Most readings are simply the meter's next, and take a quick way to what `_book_any` does."""
        live, day = self.live, self.live.today
        if (
            day is None
            or not start == live.newest == live.checked_until < day.end
            or minutes != day.minutes
            or imported is None
            or live.as_checked is not None
            or (exported is None and day.export_dwh)
            or not live.plausible_range.admits(start, minutes, imported, exported, marks)
        ):
            self._book_any(bounds, Interval.sent(start, minutes, imported, exported, marks))
            return
        deltas, index = self.taken.deltas, (start - day.start) // (60 * minutes)
        if minutes == 15:
            deltas.book_lone(live.stays, day, index, -1)
        net_dwh = day.fill(index, imported, exported, marks)
        deltas.book_interval(placed_at(live.stays, start), start, minutes, net_dwh, 1)
        if minutes == 15:
            deltas.book_lone(live.stays, day, index, 1)
        self.taken.applied += 1
        live.newest = live.checked_until = start + 60 * minutes
        live.minutes = minutes
        if live.newest == day.end:
            self._close_if_complete(day)

    def _book_whole_day(
        self, bounds: Bounds, start: int, minutes: int, imports: list[int | None], marks: int
    ) -> bool:
        """The quick way for a day that comes whole and holds nothing odd."""
        live = self.live
        if start != bounds.start or start < live.newest or len(imports) != bounds.intervals(minutes):
            return False
        if bounds.day <= live.closed_day or None in imports:
            return False
        net_dwh: list[int] = imports  # type: ignore[assignment]  # It has no None.
        self._move_to(bounds)
        # Peaks are kept by UTC day.
        midnight = -(-(-start % DAY_SECONDS) // (60 * minutes))
        for first, part in ((0, net_dwh[:midnight]), (midnight, net_dwh[midnight:])):
            if part:
                peak = max(max(part), min(part), key=abs)
                peak_start = start + (first + part.index(peak)) * 60 * minutes
                if not live.plausible_range.admits(peak_start, minutes, peak, None, marks):
                    return False
        live.today = Day(*bounds, minutes, net_dwh, [], bytearray((marks,)) * len(net_dwh))
        self.taken.deltas.book_day(live.stays, live.today)
        self.taken.applied += len(net_dwh)
        live.newest, live.minutes = bounds.end, minutes
        self.close_through(bounds.day)
        return True

    def _book_any(self, bounds: Bounds, reading: Interval) -> None:
        live, start, end = self.live, reading.start, reading.end
        # Both can follow a change to a zone whose half-hours start a quarter of an hour off the old one's.
        if reading.minutes == 30 and ((start - bounds.start) % 1800 or start < live.handed_until < end):
            for half in reading.halves():
                self._book_any(day_at(live.zone, half.start), half)
        elif self._move_to(bounds) and start >= live.handed_until:
            self._book_today(live.today or Day.empty(bounds, reading.minutes), reading)
        else:
            self._book_late(bounds, reading)

    def _book_late(self, bounds: Bounds, reading: Interval) -> None:
        live = self.live
        live.plausible_range.take_back(reading, live.today)
        judged = live.plausible_range.judge_late(reading, reading.start >= live.newest, self.anomalies)
        if bounds.day not in self.late:
            self.late[bounds.day] = Day.empty(bounds, reading.minutes)
        self.late[bounds.day].add(judged)
        self._advance(reading)
        self.taken.late += 1

    def _book_today(self, day: Day, reading: Interval) -> None:
        live = self.live
        live.today = day
        news = day.news_in(reading)
        if news is None:
            self.taken.repeated += 1
            return
        self.unchanged_until = min(self.unchanged_until, news.start)
        live.plausible_range.take_back(news, day)
        stored = day.interval_at(news.start)
        news = live.plausible_range.judge(news, stored, news.start >= live.newest, self.anomalies)
        if news.start < live.checked_until:
            live.as_checked = live.as_checked or day.copy()
        elif live.as_checked:
            live.as_checked.add(news)

        deltas = self.taken.deltas
        if news.minutes == day.minutes:
            index = (news.start - day.start) // (60 * day.minutes)
            deltas.book_lone(live.stays, day, index, -1)
            day.put(news)
            deltas.book_lone(live.stays, day, index, 1)
            now = day.interval_at(news.start)
            counted, was_counted = IS_COUNTED[now.marks], IS_COUNTED[stored.marks]
            more_dwh = now.net_dwh * counted - stored.net_dwh * was_counted
            placement = placed_at(live.stays, news.start)
            deltas.book_interval(placement, news.start, news.minutes, more_dwh, counted - was_counted)
            if counted and was_counted and more_dwh and not now.net_dwh:
                # A zero that is corrected stays counted: an export that comes late must become a habit.
                deltas.book_zero(placement, news.start, news.minutes, 1)
        else:
            deltas.book_day(live.stays, day, -1)
            day.add(news)
            deltas.book_day(live.stays, day)
        self.taken.applied += 1
        self._advance(news)
        live.checked_until = max(live.checked_until, _ready_until(day, news, live.handed_until))
        if live.newest >= day.end:
            self._close_if_complete(day)

    def _advance(self, reading: Interval) -> None:
        if reading.end > self.live.newest:
            self.live.newest, self.live.minutes = reading.end, reading.minutes

    def _close_if_complete(self, day: Day) -> None:
        if day.is_complete(since=self.live.handed_until):
            self.close_through(day.day)

    def _move_to(self, bounds: Bounds) -> bool:
        """Make this the open day, unless it has closed."""
        live = self.live
        if not live.closed_day:
            live.closed_day = bounds.day - 1
            # A meter that has been placed is a member already.
            if live.stays == UNPLACED:
                self.taken.deltas.book_membership(live.stays)
        if live.today and bounds.day > live.today.day:
            self.close_through(live.today.day)
        if bounds.day > live.closed_day + 1:
            self.close_through(bounds.day - 1)
        return bounds.day > live.closed_day

    def close_through(self, day: int) -> None:
        """Close the open day and all days up to `day`. That yields one forecast."""
        self.hand_over_late()
        if today := self.live.today:
            self._scan(today, today.end)
        self.live.closed_day = day
        self.live.plausible_range.pass_day(today)
        self.hand_over_today()
        if self.live.dispatches:
            self.let_dispatches_go()

    def let_dispatches_go(self) -> None:
        """Those whose days have closed are the close step's alone."""
        live = self.live
        closed_until = day_bounds(live.zone, live.closed_day).end if live.closed_day else 0
        live.dispatches = {
            name: own for name, own in live.dispatches.items() if needed_until(own) > closed_until
        }

    def hand_over_today(self) -> None:
        live, update = self.live, self.hand_over()
        update.day, update.progress, update.as_checked = live.today, live.progress, live.as_checked
        update.open_day = None
        if update.progress == LEFT_TO_CLOSE:
            update.progress = b""
        live.today, live.progress, live.as_checked, live.checked_until = None, b"", None, 0

    def hand_over(self) -> HistoryUpdate:
        live = self.live
        update = HistoryUpdate(self.meter_id, live.zone, live.country, live.stays, live.closed_day)
        update.station, update.flexible_kw = live.station, live.flexible_kw
        if live.today and any(own.start < live.newest for own in live.dispatches.values()):
            update.open_day, update.read_until = live.today.copy(), live.newest
        self.taken.updates.append(update)
        return update

    def finish(self) -> None:
        self.hand_over_late()
        if today := self.live.today:
            self._scan(today, until := self.live.checked_until)
            if self.day_limits and not self.live.progress and looks_suspicious(self.day_limits, today, until):
                self.taken.urgent.append(self.meter_id)
            if self.live.dispatches and self._has_news_to_settle():
                self.hand_over()
        if self.anomalies:
            self.taken.anomalies += [(self.meter_id, anomaly) for anomaly in self.anomalies]
            count_flags(self.taken.deltas, self.live.stays, self.anomalies)

    def _has_news_to_settle(self) -> bool:
        """A dispatch is settled at its end, again at two later marks, and when earlier readings change."""
        return any(
            self.unchanged_until < mark <= self.live.newest
            for own in self.live.dispatches.values()
            for mark in (own.end, own.until, needed_until(own))
        )

    def _scan(self, today: Day, until: int) -> None:
        if self.day_limits:
            live = self.live
            day = live.as_checked or today
            if live.dispatches:
                day = day.without((own.start, own.until) for own in live.dispatches.values())
            live.progress = scan(self.day_limits, live.progress, day, self.anomalies, until)

    def hand_over_late(self) -> None:
        if self.late or self.corrections:
            update = self.hand_over()
            update.late, update.corrections = list(self.late.values()), self.corrections
            self.late, self.corrections = {}, []


def _ready_until(day: Day, reading: Interval, handed_until: int) -> int:
    """How far the detector may go, now that this reading is in the day. 0 if no further than before.

    It passes a gap only for two readings in a row, as one may just be early. It waits for an interval's
    export if the one before had any.
    """
    index = (reading.start - day.start) // (60 * day.minutes)
    marks, is_first = day.marks[index], reading.start <= max(day.start, handed_until)
    before = PRESENT if is_first else day.marks[index - 1]
    if not marks & before & PRESENT:
        return 0
    return reading.start if before & HAS_EXPORT and not marks & HAS_EXPORT else reading.end
