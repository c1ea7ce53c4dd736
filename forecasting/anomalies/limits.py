"""Sets the limits of a meter's coming day from its own past, and packs them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.anomalies.anomaly import Kind
from forecasting.anomalies.day_limits import (
    FLAG_BITS,
    FULL_WEIGHT,
    REPEAT_IS_USUAL,
    VERSION,
    ZERO_IS_USUAL,
    Header,
)
from forecasting.anomalies.drift import WEEK
from forecasting.anomalies.flagged import flagged_slots, unflagged_mean_kwh
from forecasting.anomalies.habits import Habits, decode_habits
from forecasting.anomalies.runs import encode_progress
from forecasting.anomalies.usual import Usual, usual_of
from forecasting.arrays import Bools, Floats, Ints
from forecasting.kernels import kernel
from forecasting.meter.calendar import DAY_SECONDS, EXACT_DAYS, HOUR_SECONDS
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.day_types import HOLIDAY, DayType, describe_day
from forecasting.models.interface import HORIZON_DAYS, Past

# Days' worth of readings before `high` and `low` are checked, and before `flatline` is.
_FEWEST_DAYS = 5.9
_FEWEST_FLAT_DAYS = 2.5
# An episode opens at this many hours times relative excess: a base that grows with the meter's deviation,
# plus shares of the two largest runs that it has had unflagged, up to a most. For `high`, then `low`.
_BASE = (0.5, 2.35)
_BASE_A_DEVIATION = (1.0, 3.5)
_SHARE_OF_LARGEST = (0.1, 0.08)
_SHARE_OF_SECOND = (0.5, 0.14)
_MOST = (3.0, 4.3)
# What the meter has done twice is never enough.
_PAST_SECOND = 1.05
# A short history has seen less of what the meter does.
_YOUTH = 0.1
# Odd days come in spells, such as a heat wave, so each episode raises the bar for a while.
_RAISE = (1.0, 1.1)
_RAISE_KEPT_A_DAY = 0.94
# The limits move by so many times what weather adds to the forecast, or takes from it.
_WEATHER_MARGIN = (2.0, 1.0)
_FLAT_HOURS = (2.0, 2.5)
_PAST_LONGEST_FLAT = 1.5
_MOST_RECURRING_HOURS = 12.0
# Under two weeks have not shown the true peak.
_UNSEEN_PEAK_A_DAY = 0.06
_SPIKE_MULTIPLE, _SPIKE_ALLOWANCE_KW = 3.0, 5.0
# An episode is `info` until it is worth so many of the meter's mean days: for `high`, `low` and `flatline`.
_LARGE_DAYS = (0.45, 0.85, 0.7)
# For `high` a share of its largest unflagged day is added, and each recent episode raises that like the bar.
_LARGE_SHARE_OF_LARGEST, _LARGE_RAISE = 0.3, 0.35
_LEAST_DAY_KWH = 2.0
# And this many times what the weather does to that day in the same direction, as its size is uncertain.
_WEATHER_MULTIPLE = 2
_LARGEST_STEPS = np.iinfo(np.int16).max


def make_day_limits(
    habits: bytes, past: Past, forecast: Forecast, weather_kwh: Floats | None = None
) -> bytes:
    """What `scan` needs for the forecast's first day."""
    kept = decode_habits(habits)
    calendar = _calendar(past.country, past.last_day, len(past.loads))
    usable = past.observed if calendar.ordinary is None else past.observed & calendar.ordinary
    if kept.flagged:
        usable = usable & ~flagged_slots(kept.flagged, past)
    usual, (first_type, second_type) = _usual_since_change(past, usable, calendar), calendar.coming
    hours, days = forecast.minutes / 60, usual.days.tolist()
    seen_days, knows_day = sum(days), min(days[first_type], days[second_type]) > 0.5

    high_gain = low_gain = zero_gain = stuck_gain = 0.0
    if seen_days >= _FEWEST_DAYS and knows_day:
        high_gain, low_gain = (hours / _bar(side, usual, seen_days, kept, forecast.start) for side in (0, 1))
    if seen_days >= _FEWEST_FLAT_DAYS and knows_day:
        flagged = _recurring_flat_hours(kept) / hours
        zero_gain, stuck_gain = (
            1 / max(least / hours, _PAST_LONGEST_FLAT * max(longest, flagged) + 1)
            for least, longest in zip(_FLAT_HOURS, usual.longest_flat.tolist(), strict=True)
        )

    rows = np.empty((forecast.first_day_intervals, 4), "<i2")
    mean_dwh = np.frombuffer(forecast.steps, "<i2", len(rows)) * float(forecast.step_dwh)
    if any(each.end > forecast.start - WEEK * DAY_SECONDS for each in kept.flagged):
        # The forecast has followed the episode, and would take the limits with it.
        unflagged_kwh = unflagged_mean_kwh(past, usable, calendar.types, second_type)
        # Clocks change at night, so such a day lines up with the others from its end.
        unflagged_kwh = unflagged_kwh.take(np.arange(past.slots - len(rows), past.slots), mode="clip")
        mean_dwh = np.where(np.isnan(unflagged_kwh), mean_dwh, unflagged_kwh * DWH_PER_KWH)
    if weather_kwh is not None:
        _allow_for_weather(usual.limits_kwh, weather_kwh[-HORIZON_DAYS], past)
    step_dwh, top_dwh = _fill_rows(
        usual.limits_kwh, usual.weights, usual.flat, first_type, second_type, mean_dwh, rows
    )
    day_dwh = max(usual.mean_kwh * past.slots, _LEAST_DAY_KWH) * DWH_PER_KWH
    largest_dwh = max(day_dwh, usual.largest_day_kwh * DWH_PER_KWH)
    large_high_dwh = _LARGE_DAYS[0] * day_dwh + _LARGE_SHARE_OF_LARGEST * largest_dwh
    large_high_dwh *= 1 + _LARGE_RAISE * _spell(Kind.HIGH, kept, forecast.start)
    near_peak = 1 + _UNSEEN_PEAK_A_DAY * max(0.0, 2 * WEEK - seen_days)
    header = Header(
        version=VERSION,
        start=forecast.start,
        minutes=forecast.minutes,
        intervals=len(rows),
        step_dwh=step_dwh,
        softening_dwh=2 * usual.softening_kwh * DWH_PER_KWH,
        high_gain=high_gain,
        low_gain=low_gain,
        zero_gain=zero_gain,
        stuck_gain=stuck_gain,
        zero_dwh=usual.zero_kwh * DWH_PER_KWH,
        top_dwh=top_dwh,
        spike_dwh=(_SPIKE_MULTIPLE * usual.peak_kwh + _SPIKE_ALLOWANCE_KW * hours) * DWH_PER_KWH,
        large_high_dwh=large_high_dwh + _WEATHER_MULTIPLE * max(0, forecast.weather_dwh),
        large_low_dwh=_LARGE_DAYS[1] * day_dwh + _WEATHER_MULTIPLE * max(0, -forecast.weather_dwh),
        large_flat_dwh=_LARGE_DAYS[2] * day_dwh,
        near_peak_dwh=near_peak * usual.peak_kwh * DWH_PER_KWH,
        base_dwh=usual.base_kwh * DWH_PER_KWH,
    )
    return header.packed() + rows.tobytes() + encode_progress(kept.progress)


def peak_dwh(header: Header) -> float:
    """The largest unflagged reading, import or export, that limits were made from."""
    return (header.spike_dwh - _SPIKE_ALLOWANCE_KW * header.minutes / 60 * DWH_PER_KWH) / _SPIKE_MULTIPLE


class _Calendar(NamedTuple):
    # (days,): the type of each past day.
    types: Ints
    # (days, 1): false for holidays and the like, on which a site may work or not. None if there are none.
    ordinary: Bools | None
    # Two types that the coming day may pass for. They differ only if it is not ordinary.
    coming: tuple[int, int]


@lru_cache(maxsize=1 << 10)
def _calendar(country: str | None, last_day: int, count: int) -> _Calendar:
    days = [describe_day(country, day) for day in range(last_day + 1 - count, last_day + 2)]
    *ordinary, is_ordinary = (not (day.bridge or day.year_end or day.weekday == HOLIDAY) for day in days)
    first, second = (days[-1].type, days[-1].type) if is_ordinary else (DayType.WORKING, DayType.REST)
    types = np.array([day.type for day in days[:-1]], np.int64)
    return _Calendar(types, None if all(ordinary) else np.array(ordinary)[:, None], (int(first), int(second)))


def _usual_since_change(past: Past, observed: Bools, calendar: _Calendar) -> Usual:
    """After a change the new level is usual. The old one is not high: people come back from holidays."""
    split = (past.changed_on or 0) - (past.last_day + 1 - len(past.loads))
    if not 0 < split < len(past.loads):
        return usual_of(past.loads, observed, calendar.types)
    old, new = (
        usual_of(past.loads[part], observed[part], calendar.types[part])
        for part in (slice(split), slice(split, None))
    )
    new = new._replace(largest_day_kwh=max(new.largest_day_kwh, old.largest_day_kwh))
    if old.days.sum() < _FEWEST_DAYS or not old.days.all():
        return new
    np.maximum(new.limits_kwh[0], old.limits_kwh[0], out=new.limits_kwh[0])
    np.maximum(new.excesses[0], old.excesses[0], out=new.excesses[0])
    np.minimum(new.weights[0], old.weights[0], out=new.weights[0])
    return new._replace(peak_kwh=max(new.peak_kwh, old.peak_kwh))


def _allow_for_weather(limits_kwh: Floats, weather_kwh: Floats, past: Past) -> None:
    """Weather only ever widens the limits: if it fails to come, the usual load is no anomaly."""
    rise, fall = np.maximum(weather_kwh, 0), np.minimum(weather_kwh, 0)
    limits_kwh[0] += _WEATHER_MARGIN[0] * rise
    # A floor above zero stays there, so that a load that stops is still low.
    lowered = limits_kwh[1] + _WEATHER_MARGIN[1] * fall
    limits_kwh[1] = (
        lowered if past.exports else np.maximum(lowered, np.minimum(limits_kwh[1] / 4, limits_kwh[1]))
    )


def _bar(side: int, usual: Usual, seen_days: float, habits: Habits, now: int) -> float:
    largest, second = usual.excesses[side].tolist()
    # In under two weeks, what the meter does every week has come only once.
    second = second if seen_days > 13 else largest
    bar = _BASE[side] + _BASE_A_DEVIATION[side] * usual.deviation
    bar += _SHARE_OF_LARGEST[side] * largest + _SHARE_OF_SECOND[side] * second
    bar = max(min(bar, _MOST[side]), _PAST_SECOND * second) * (1 + _YOUTH * (EXACT_DAYS / seen_days - 1))
    return float(bar * (1 + _RAISE[side] * _spell(Kind.LOW if side else Kind.HIGH, habits, now)))


def _spell(kind: Kind, habits: Habits, now: int) -> float:
    """The recent episodes of a kind, each counting for less as it ages."""
    spell = 0.0
    for each in habits.episodes:
        if each.kind == kind:
            spell += _RAISE_KEPT_A_DAY ** max(0.0, (now - each.end) / DAY_SECONDS)
    return spell


def _recurring_flat_hours(habits: Habits) -> float:
    """Flagged readings are not in the past that limits come from, so their episodes stand in for them."""
    lengths = [each.end - each.start for each in habits.episodes if each.kind == Kind.FLATLINE]
    return min(sorted(lengths)[-2] / HOUR_SECONDS, _MOST_RECURRING_HOURS) if len(lengths) > 1 else 0.0


@kernel
def _fill_rows(
    limits_kwh: Floats,
    weights: Floats,
    flat: Bools,
    first_type: int,
    second_type: int,
    mean_dwh: Floats,
    rows: Ints,
) -> tuple[float, float]:
    """Return the rows' unit and the highest ceiling. The forecast is always inside the limits."""
    slots, intervals = limits_kwh.shape[2], len(rows)
    ceilings, floors, flags = np.empty(intervals), np.empty(intervals), np.zeros(intervals, np.int64)
    largest, top = 1.0, -np.inf
    for index in range(intervals):
        ceiling = floor = mean_dwh[index]
        # On the day of a clock change, an interval's slot counts from either the day's start or its end.
        for place in (index, index + slots - intervals):
            slot = min(max(place, 0), slots - 1)
            for kind in (first_type, second_type):
                ceiling = max(ceiling, limits_kwh[0, kind, slot] * DWH_PER_KWH)
                floor = min(floor, limits_kwh[1, kind, slot] * DWH_PER_KWH)
                flags[index] |= ZERO_IS_USUAL * flat[0, kind, slot] + REPEAT_IS_USUAL * flat[1, kind, slot]
        ceilings[index], floors[index] = ceiling, floor
        # Two bytes in one column. The weight for `low` is under 128.
        high, low = np.ceil(FULL_WEIGHT * weights[0, slot]), np.ceil(FULL_WEIGHT * weights[1, slot])
        rows[index, 3] = int(high) + 256 * int(low)
        largest = max(largest, abs(mean_dwh[index]) * (1 << FLAG_BITS))
        if ceiling < np.inf:
            largest, top = max(largest, abs(ceiling), abs(floor)), max(top, ceiling)
    # A whole number that single precision holds exactly.
    step = float(np.float32(np.ceil(1.001 * largest / _LARGEST_STEPS)))
    for index in range(intervals):
        rows[index, 0] = min(np.ceil(ceilings[index] / step), _LARGEST_STEPS)
        rows[index, 1] = max(np.floor(floors[index] / step), -_LARGEST_STEPS)
        rows[index, 2] = int(np.rint(mean_dwh[index] / step)) * (1 << FLAG_BITS) + flags[index]
    return step, top
