"""A meter's closed days, and how a history update extends or amends them."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain, compress

import msgspec
import numpy as np

from forecasting.anomalies.drift import levels_since
from forecasting.anomalies.habits import decode_habits
from forecasting.arrays import Floats
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import Stays, as_gone, placed_at
from forecasting.meter.calendar import EXACT_DAYS, day_at
from forecasting.meter.day import IS_COUNTED, IS_OBSERVED, Day, cut_into_days
from forecasting.meter.forecast import Forecast
from forecasting.meter.interval import Interval, rejoined
from forecasting.meter.load_features import encode_day
from forecasting.meter.older_days import OlderDay, Span, keep_latest, older_days, store_older
from forecasting.meter.packed_day import PackedDay, opened, pack, sealed, unpack
from forecasting.meter.past_forecasts import PastForecast
from forecasting.meter.reading import DERIVED, DWH_PER_KWH
from forecasting.meter.states import threshold_kwh
from forecasting.steps.live import HistoryUpdate, Rules
from forecasting.steps.registers.stream import Correction

# Running sums would remember a corrected value for months if it was this many times the largest true one.
_FAR_OUT = 3


class Dispatched(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A dispatch with its recovery. Its readings teach nothing."""

    start: int
    until: int
    # Its baseline in single precision, which stands in for them in the exact window. Empty if it has none.
    kwh: bytes = b""


class History(msgspec.Struct, array_like=True):
    zone: str
    stays: Stays
    country: str | None = None
    # The last closed day: the exact window ends with it.
    last_day: int = 0
    # The exact days, oldest first. A day with no readings is absent.
    sealed_days: list[msgspec.Raw] = []
    older: list[Span] = []
    # The interval length that the mixture and the model have learned.
    minutes: int = 0
    mixture: bytes = b""
    # The state matrix of the exact window, (days, slots), as packed bits.
    states: bytes = b""
    model: str = ""
    memory: bytes = b""
    habits: bytes = b""
    changed_on: int | None = None
    forecast: Forecast | None = None
    # Group forecasts count it from here: its start, unless a change of zone moved that back.
    booked_from: int = 0
    # By day, the last revision of the latest forecasts.
    revisions: dict[int, int] = {}
    # As registered. None stands for the default one.
    station: str | None = None
    flexible_kw: float | None = None
    # In order, for as long as their days are kept.
    dispatched: list[Dispatched] = []
    # Whether `forecast` is of a meter that has left for good, which schedules leave out.
    gone: bool = False
    # Oldest first: those that `forecast` has replaced.
    past_forecasts: list[PastForecast] = []

    @property
    def spans(self) -> list[tuple[int, int]]:
        return [(each.start, each.until) for each in self.dispatched]

    @property
    def first_exact_day(self) -> int:
        return self.last_day + 1 - EXACT_DAYS

    @property
    def exact(self) -> list[PackedDay]:
        """A copy."""
        return [*map(opened, self.sealed_days)]

    def exact_days(self) -> Iterator[Day]:
        return (unpack(packed, self.zone) for packed in self.exact)

    def exact_day(self, day: int) -> Day | None:
        index = self._index(day)
        return unpack(opened(self.sealed_days[index]), self.zone) if self._is_at(index, day) else None

    def store_exact(self, day: Day) -> None:
        index = self._index(day.day)
        self.sealed_days[index : index + self._is_at(index, day.day)] = [sealed(pack(day))]

    def distrust(self, start: int, end: int, faulty: bool = True) -> None:
        first, last = day_at(self.zone, start).day, day_at(self.zone, end - 1).day
        for each in self.sealed_days[self._index(first) : self._index(last + 1)]:
            day = unpack(opened(each), self.zone)
            day.distrust(start, end, faulty)
            self.store_exact(day)

    def has_exact_since(self, day: int) -> bool:
        return bool(self.sealed_days) and opened(self.sealed_days[-1]).day >= day

    def _index(self, day: int) -> int:
        if not self.has_exact_since(day):
            return len(self.sealed_days)
        return bisect_left(self.sealed_days, day, key=lambda each: opened(each).day)

    def _is_at(self, index: int, day: int) -> bool:
        return index < len(self.sealed_days) and opened(self.sealed_days[index]).day == day


def apply_update(history: History, update: HistoryUpdate, rules: Rules, deltas: GroupDeltas) -> bool:
    """Merge an update into the history, book what that changes, and say whether a forecast's inputs did."""
    changed = (history.country, history.station) != (update.country, update.station)
    history.country, history.station = update.country, update.station
    changed |= history.flexible_kw != update.flexible_kw
    history.flexible_kw = update.flexible_kw
    if history.stays != update.stays:
        book_history(history, deltas, -1)
        deltas.reducible(history.stays[-1][1], update.meter_id, None)
        history.stays = update.stays
        book_history(history, deltas, 1)
        changed = True

    moved = history.zone != update.zone
    if moved:
        days = cut_into_days((each for day in history.exact_days() for each in day.intervals()), update.zone)
        history.zone, history.sealed_days = update.zone, [sealed(pack(day)) for day in days]
    history.last_day = update.closed_day if moved else max(history.last_day, update.closed_day)

    if update.day:
        opened_in_zone = day_at(history.zone, update.day.start) == (
            update.day.day,
            update.day.start,
            update.day.end,
        )
        for day in [update.day] if opened_in_zone else cut_into_days(update.day.intervals(), history.zone):
            changed |= _merge(history, day, deltas, booked=True)
    past_window = [day for day in update.late if day.day < history.first_exact_day]
    for day in update.late:
        if day.day >= history.first_exact_day:
            changed |= _merge(history, day, deltas, booked=False)
    for correction in update.corrections:
        changed |= _correct(history, correction, deltas)

    _compress(history, rules)
    if past_window:
        _merge_older(history, past_window, rules, deltas)
    return changed or moved or bool(past_window)


def book_history(history: History, deltas: GroupDeltas, sign: int) -> None:
    for day in history.exact_days():
        deltas.book_day(history.stays, day, sign)
    book_forecast(history, deltas, sign)


def book_forecast(history: History, deltas: GroupDeltas, sign: int, since: int = 0, day: int = 0) -> None:
    """Add the stored forecast to its groups' forecasts, or take it out, from an instant and a day on."""
    if forecast := history.forecast:
        step = 60 * forecast.minutes
        skipped = max(0, (since - forecast.start) // step, -((forecast.start - history.booked_from) // step))
        if len(mean := forecast.mean_dwh()[skipped:]):
            placement, issued = history.stays[-1][1], sign if day <= forecast.day else 0
            curve = max(day, forecast.day), forecast.start + skipped * step, forecast.minutes, mean, sign
            deltas.book_forecast(placement, *curve, issued)
            if history.gone:
                deltas.book_forecast(as_gone(placement), *curve, 0)


def _merge(history: History, day: Day, deltas: GroupDeltas, booked: bool) -> bool:
    stored = history.exact_day(day.day)
    if stored is None:
        if not booked:
            deltas.book_day(history.stays, day)
        history.store_exact(day)
        return True
    if booked:
        deltas.book_day(history.stays, day, -1)
    deltas.book_day(history.stays, stored, -1)
    largest_kw = _largest_kw(stored)
    changed = sum(stored.add(interval) for interval in day.intervals())
    deltas.book_day(history.stays, stored)
    if changed:
        history.store_exact(stored)
        if all(largest_kw > _FAR_OUT * _largest_kw(each) for each in chain([stored], history.exact_days())):
            _unlearn(history, stored)
    return bool(changed)


def _largest_kw(day: Day) -> float:
    """Of the loads that the models learn from."""
    observed = compress(day.net_dwh, day.marks.translate(IS_OBSERVED))
    return max(map(abs, observed), default=0) * 60 / (day.minutes * DWH_PER_KWH)


def _unlearn(history: History, day: Day) -> None:
    """A value far past all others has been corrected. What was learned is learned again from the history."""
    history.mixture, history.memory = b"", b""
    habits = decode_habits(history.habits)
    habits.levels = levels_since(habits.levels, day.end)
    history.habits = habits.encode()


def _correct(history: History, correction: Correction, deltas: GroupDeltas) -> bool:
    """Move energy between the two intervals that meet at a corrected register reading."""
    point, later = correction.point, correction.later
    first_day, last_day = (day_at(history.zone, t).day for t in (point.instant - 1, later.instant))
    days = (history.exact_day(day) for day in range(first_day, last_day + 1))

    def turned(interval: Interval) -> Interval:
        return interval.reversed() if correction.of_export else interval

    imports = (
        each._replace(export_dwh=None, export_marks=0)
        for day in filter(None, days)
        for each in map(turned, day.intervals())
        if each.import_marks
    )
    near = [
        each
        for each in rejoined(imports)
        if each.end >= point.instant and each.start < max(later.instant, point.instant + 1)
    ]
    between = [each for each in near if point.instant <= each.start < later.instant]
    whole = sum(60 * each.minutes for each in between) == later.instant - point.instant
    if (
        len(near) < 2
        or near[1].start != point.instant
        or not whole
        or not all(each.marks & DERIVED for each in near)
    ):
        return False
    moved = point.dwh - (later.dwh - sum(each.import_dwh or 0 for each in between))
    before, after = (near[0].import_dwh or 0) + moved, (near[1].import_dwh or 0) - moved
    # A value outside its neighbours is a glitch. The take step has checked one that replaces `later`.
    if not moved or (between and min(before, after) < 0):
        return False
    corrected = near[0]._replace(import_dwh=before), near[1]._replace(import_dwh=after)
    for day in cut_into_days([*map(turned, corrected)], history.zone):
        _merge(history, day, deltas, booked=False)
    return True


def _compress(history: History, rules: Rules) -> None:
    """Replace the days that have left the exact window with their load features."""
    while history.sealed_days and (day := opened(history.sealed_days[0])).day < history.first_exact_day:
        del history.sealed_days[0]
        store_older(history.older, [as_older(history, day, day.loads_kwh(IS_COUNTED))])
        keep_latest(history.older, rules.history_days - EXACT_DAYS)


def _merge_older(history: History, days: list[Day], rules: Rules, deltas: GroupDeltas) -> None:
    """Imported days past the window. Totals count only the intervals that the history did not have."""
    stored = {each.day: each for each in older_days(history.older)}
    merged = []
    for day in sorted(days, key=lambda each: each.day):
        loads, old = loads_of(day), stored.get(day.day)
        unseen = ~np.isnan(loads)
        if old:
            old_loads = old.loads()
            alike = (old.zone, old.minutes) == (history.zone, day.minutes)
            unseen &= np.isnan(old_loads) if alike else False
            loads = np.where(np.isnan(loads), old_loads, loads) if alike else loads
            # Load features keep a day's energy to 1%, so within that this is the same day again.
            same = abs(np.nansum(loads) - np.nansum(old_loads)) <= 0.01 * abs(np.nansum(loads))
            if alike and same and not unseen.any():
                continue
        for index in np.flatnonzero(unseen).tolist():
            start = day.start + index * 60 * day.minutes
            deltas.book_interval(placed_at(history.stays, start), start, day.minutes, day.net_dwh[index], 1)
        merged.append(as_older(history, day, loads))
    store_older(history.older, merged)
    keep_latest(history.older, rules.history_days - EXACT_DAYS)


def loads_of(day: Day) -> Floats:
    loads: Floats = np.array(day.net_dwh) / DWH_PER_KWH
    loads[np.frombuffer(day.marks.translate(IS_COUNTED), np.uint8) == 0] = np.nan
    return loads


def as_older(history: History, day: Day | PackedDay, loads: Floats) -> OlderDay:
    if history.mixture and history.minutes == day.minutes:
        threshold = threshold_kwh(history.mixture)
    else:
        threshold = 0.0 if np.isnan(loads).all() else float(np.nanmedian(loads))
    return OlderDay(day.day, history.zone, day.minutes, encode_day(loads, threshold))
