"""The default baseline: the meter's own forecast, adjusted by its like days and by the day itself."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Ints
from forecasting.demand_response.adjustment import CAP, FEWEST_DAYS, adjust
from forecasting.demand_response.baseline import Baseline, NoBaseline
from forecasting.demand_response.dispatch import Dispatch, Event, Method
from forecasting.demand_response.like_days import Load, like_days
from forecasting.meter.calendar import EXACT_DAYS, HOUR_SECONDS

# In hours from the event's start: those before it, and the earlier ones that must bear them out until the
# hours after the recovery have been read.
_BEFORE, _EARLIER, _AFTER_HOURS = (-2.0, -0.5), (-10.0, -4.0), 2
# Times the like days' root mean square error, as for a normal one.
_P90 = 1.28


def needed_until(dispatch: Dispatch) -> int:
    """The end of the readings that bear on it."""
    return dispatch.until + _AFTER_HOURS * HOUR_SECONDS


class _Hours(NamedTuple):
    """The intervals that count, of those before the event, after it, earlier, and in it."""

    used: Bools
    # (used, 4): the part that each is in.
    parts: Bools
    # Of the ordinary like days, newest first: (days, used) and (days,).
    past_starts: Ints
    ages: Ints


@lru_cache(maxsize=256)
def _starts_of(event: Event) -> Ints:
    first, stop = event.start + round(_EARLIER[0] * HOUR_SECONDS), event.until + _AFTER_HOURS * HOUR_SECONDS
    return np.arange(first, stop, 60 * event.minutes)


@lru_cache(maxsize=1024)
def _hours_of(event: Event, unknown: bytes) -> _Hours:
    """Most meters of a dispatch lack the same intervals, if any."""
    starts = _starts_of(event)
    hours = (starts - event.start) / HOUR_SECONDS
    before, earlier = ((first <= hours) & (hours < stop) for first, stop in (_BEFORE, _EARLIER))
    known, in_event = ~np.frombuffer(unknown, np.bool_), (event.start <= starts) & (starts < event.end)
    parts = np.column_stack([before & known, (starts >= event.until) & known, earlier & known, in_event])
    used = np.asarray(parts.any(axis=1))
    like = like_days(event, int(starts[0]), int(starts[-1]) + 1, EXACT_DAYS)
    return _Hours(used, parts[used], like.starts[like.ordinary][:, used].copy(), like.ages[like.ordinary])


def by_forecast(load: Load, undispatched: Load, forecast: Load, event: Event, method: Method) -> Baseline:
    starts = _starts_of(event)
    opens, recovers = (event.intervals(each - int(starts[0])) for each in (event.start, event.until))
    expected, today = forecast.at(starts), undispatched.at(starts)
    if math.isnan(expected[opens:recovers].sum()):
        raise NoBaseline("the meter's forecast does not cover the event", "Choose another --method")
    unknown = np.isnan(expected + today)
    used, parts, past_starts, ages = _hours_of(event, unknown.tobytes())
    # Its own load in the event has no say.
    today[unknown] = 0

    cap = CAP if method.cap is None else float(method.cap)
    uncapped, errors = adjust(expected[used], today[used], undispatched.at(past_starts), ages, parts, cap)

    (known,) = np.isfinite(errors).nonzero()
    by_age = np.full(ages[known[-1]] if len(known) else 0, np.nan)
    by_age[ages[known] - 1] = errors[known]
    share, unadjusted = max(-cap, min(cap, uncapped)), expected[opens:recovers]
    window = starts[opens:recovers]
    adjusted = unadjusted + share * np.abs(unadjusted)
    return Baseline(window, unadjusted, adjusted, load.at(window), [], 1 + share, 1 + uncapped, by_age)


def margin_dwh(errors_dwh: Sequence[float], size_dwh: int, meters: int) -> float:
    """Half the width of an 80% interval. With too few like days it is about that of homes."""
    if (days := len(errors_dwh)) < FEWEST_DAYS:
        return _P90 * size_dwh * math.sqrt(0.003 + 0.16 / meters)
    return _P90 * (1 + 1 / days) * math.hypot(*errors_dwh) / math.sqrt(days)
