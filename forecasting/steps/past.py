"""A history as the models see it: wall-clock slots, with the gaps filled."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.groups.placement import placement_of
from forecasting.meter.calendar import EXACT_DAYS, clock_shifts, day_at, day_bounds, touched_by, wall_slots
from forecasting.meter.day import IS_OBSERVED
from forecasting.meter.load_features import decode_joined
from forecasting.meter.older_days import OlderDay, older_days
from forecasting.meter.packed_day import opened
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.meter.states import threshold_kwh
from forecasting.models.interface import HORIZON_DAYS, Past
from forecasting.steps.history import History
from forecasting.steps.live import Rules
from forecasting.steps.window_rows import window_rows
from forecasting.weather.local import local_weather
from forecasting.weather.record import Stations


def latest_minutes(history: History) -> int:
    """The interval length of the newest closed day, or 0 if there is none."""
    for packed in map(opened, reversed(history.sealed_days)):
        if packed.day <= history.last_day:
            return packed.minutes
    return history.older[-1].minutes if history.older else 0


def window_of(history: History) -> Floats:
    """(days, slots): the exact window up to the last closed day, NaN where nothing was observed."""
    slots = 1440 // history.minutes
    first_day = history.first_exact_day if history.older else opened(history.sealed_days[0]).day
    count = history.last_day + 1 - first_day
    window = np.empty((count, slots))
    for index in window_rows(history.sealed_days, first_day, window):
        packed = opened(history.sealed_days[index])
        observed = np.frombuffer(packed.marks.translate(IS_OBSERVED), np.bool_)
        loads = np.where(observed, packed.net_steps() * (packed.step_dwh / DWH_PER_KWH), np.nan)
        window[packed.day - first_day] = _on_slots(loads, history.zone, packed.day, packed.minutes, slots)
    return _undispatched(window, history, first_day)


def _undispatched(loads: Floats, history: History, first_day: int) -> Floats:
    if history.dispatched:
        for places, _ in _dispatched_slots(history, first_day, *loads.shape):
            loads.flat[places] = np.nan
    return loads


def _dispatched_slots(
    history: History, first_day: int, days: int, slots: int
) -> Iterator[tuple[Ints, bytes]]:
    """For each dispatch in those days: its places in (days, slots), flattened, and what stands in for it."""
    zone, minutes = history.zone, 1440 // slots
    for each in history.dispatched:
        first, last = day_at(zone, each.start).day, day_at(zone, each.until - 1).day
        if own := range(max(first, first_day), min(last + 1, first_day + days)):
            places = [
                wall_slots(zone, day, minutes)[
                    touched_by(each.start, each.until, day_bounds(zone, day).start, minutes)
                ]
                + (day - first_day) * slots
                for day in own
            ]
            yield (
                np.concatenate(places),
                each.kwh if own.start == first and minutes == history.minutes else b"",
            )


def past_of(
    meter_id: str, history: History, window: Floats, rules: Rules, stations: Stations | None = None
) -> Past:
    observed, least = ~np.isnan(window), float(window.min())
    loads = _filled(window, observed, history) if math.isnan(least) else window
    stand_ins = _with_stand_ins(loads, history) if history.dispatched else None
    threshold = threshold_kwh(history.mixture) if history.mixture else float(loads.max())
    day, station = history.last_day + 1, history.station or rules.station or ""
    record = stations.get(station) if stations else None
    return Past(
        meter_id,
        history.last_day,
        loads,
        observed,
        loads > threshold,
        threshold,
        partial(older_loads, history, day - len(window), window.shape[1]),
        exports=bool((least if loads is window else loads.min()) < 0),
        country=history.country or rules.country,
        meter_class=placement_of(history.stays[-1][1]).meter_class,
        changed_on=history.changed_on,
        weather=None if record is None else local_weather(station, record, history.zone, history.last_day),
        clock_shifts=clock_shifts(history.zone, day - len(window), day + HORIZON_DAYS, against=day),
        stand_ins=stand_ins,
    )


def state_matrix(history: History) -> Bools:
    """(days, slots): the stored states, ending with the day before the stored forecast."""
    bits = np.unpackbits(np.frombuffer(history.states, np.uint8))
    return bits.reshape(-1, 1440 // (history.minutes or 30)).astype(np.bool_)


def _on_slots(loads: Floats, zone: str, day: int, minutes: int, slots: int) -> Floats:
    """A repeated hour is averaged and a skipped one is NaN. Intervals are split or summed to fit."""
    own = 1440 // minutes
    if len(loads) != own:
        seen = ~np.isnan(loads)
        places = wall_slots(zone, day, minutes)[seen]
        counts = np.bincount(places, minlength=own)
        loads = np.bincount(places, loads[seen], own) / np.where(counts, counts, np.nan)
    if own < slots:
        return np.repeat(loads / 2, 2)
    return loads if own == slots else loads[::2] + loads[1::2]


def _filled(window: Floats, observed: Bools, history: History) -> Floats:
    """A gap takes the mean of its slot on that weekday, or else on any day, or else the meter's mean."""
    known = window if observed.any() else _latest_older_week(history, window.shape[1])
    seen = ~np.isnan(known)
    zeroed = np.where(seen, known, 0.0)
    counts = seen.sum(axis=0)
    usual = np.where(counts, zeroed.sum(axis=0) / np.maximum(counts, 1), zeroed.sum() / max(1, counts.sum()))
    filled = np.where(observed, window, usual)
    if known is window:
        for row in np.flatnonzero(~observed.all(axis=1)).tolist():
            counts = seen[row % 7 :: 7].sum(axis=0)
            gaps = ~observed[row] & (counts > 0)
            filled[row, gaps] = zeroed[row % 7 :: 7].sum(axis=0)[gaps] / counts[gaps]
    return filled


def _with_stand_ins(loads: Floats, history: History) -> Bools | None:
    """Put each dispatch's baseline in its place, and say where."""
    stand_ins = np.zeros(loads.shape, np.bool_)
    for places, stored in _dispatched_slots(history, history.last_day + 1 - len(loads), *loads.shape):
        kwh = np.frombuffer(stored, "<f4")[: len(places)]
        places = places[: len(kwh)][known := ~np.isnan(kwh)]
        loads.flat[places], stand_ins.flat[places] = kwh[known], True
    return stand_ins if stand_ins.any() else None


def _latest_older_week(history: History, slots: int) -> Floats:
    since = history.older[-1].stop_day - EXACT_DAYS if history.older else 0
    days = list(older_days(history.older, since))[-7:]
    return np.array([_older_on_slots(each, slots) for each in days]).reshape(-1, slots)


def _older_on_slots(older: OlderDay, slots: int) -> Floats:
    return _on_slots(older.loads(), older.zone, older.day, older.minutes, slots)


def older_loads(history: History, stop_day: int, slots: int, count: int) -> Floats:
    first_day = max(stop_day - count, history.older[0].first_day if history.older else stop_day)
    loads = np.full((max(0, stop_day - first_day), slots), np.nan)
    for span in history.older:
        if not (days := range(max(first_day, span.first_day), min(stop_day, span.stop_day))):
            continue
        first, stop = days.start - span.first_day, days.stop - span.first_day
        sizes, end = span.sizes[first:stop], len(span.features) - sum(span.sizes[stop:])
        own = loads[days.start - first_day : days.stop - first_day]
        own[:] = decode_joined(span.features[end - sum(sizes) : end], sizes, slots)
        for day in _days_off_slots(span.zone, span.minutes, days, slots):
            if sizes[day - days.start]:
                own[day - days.start] = _older_on_slots(next(older_days([span], day)), slots)
    return _undispatched(loads, history, first_day)


@lru_cache(maxsize=1 << 10)
def _days_off_slots(zone: str, minutes: int, days: range, slots: int) -> list[int]:
    return [day for day in days if day_bounds(zone, day).intervals(minutes) != slots]
