"""Keeps dispatched intervals from what a meter learns, and takes back what they have taught already."""

import numpy as np
from msgspec.structs import replace

from forecasting.anomalies.detector import excuse
from forecasting.arrays import Floats
from forecasting.demand_response.dispatch import MethodKind
from forecasting.demand_response.like_days import Load
from forecasting.meter.calendar import EXACT_DAYS, day_at, day_bounds
from forecasting.meter.packed_day import opened
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.meter.states import update_mixture
from forecasting.steps.calls import Call, Calls
from forecasting.steps.history import Dispatched, History
from forecasting.steps.live import HistoryUpdate
from forecasting.steps.past import latest_minutes, older_loads, window_of


def keep_from_models(history: History, calls: Calls, update: HistoryUpdate) -> bool:
    """Bring the history's spans in line with the calls, and say whether that changes any closed day."""
    first = day_bounds(history.zone, history.first_exact_day).start
    # A day that closes with this update has taught nothing yet.
    closed_until = day_bounds(history.zone, history.last_day).end
    learned_until = min(closed_until, update.day.start) if update.day else closed_until
    oldest = day_bounds(history.zone, history.older[0].first_day).start if history.older else first
    before = {(each.start, each.until): each for each in history.dispatched}
    spans = {span for span in before if oldest < span[1] and span[0] < first}
    spans |= {
        (own.start, own.until) for call in calls.standing().values() if (own := call.dispatch).start >= first
    }
    history.dispatched = [
        (span[0] >= first and before.get(span)) or Dispatched(*span) for span in sorted(spans)
    ]

    # One that is only cut short has taught nothing.
    added = [
        (start, min(until, learned_until)) for start, until in spans - before.keys() if start < learned_until
    ]
    if taught := [(a, b) for a, b in added if not any(start <= a and b <= until for start, until in before)]:
        history.mixture, history.memory = b"", b""
        history.habits = excuse(history.habits, taught, levels_too=True)
    return any(first <= start < learned_until for start, _ in spans ^ before.keys())


def stand_in(history: History, calls: Calls, call: Call) -> None:
    """Give the models its baseline in place of its readings, or its forecast while it has not ended."""
    span = start, until = call.dispatch.start, call.dispatch.until
    day = day_at(history.zone, start).day
    if day > history.last_day or call.cancelled or span not in (spans := history.spans):
        return
    forecast, result = calls.forecasts.get(day), call.result
    if result and (call.dispatch.method.kind == MethodKind.FORECAST or not forecast):
        load = Load(result.start, result.minutes, np.array(result.baseline_dwh, np.float64) / DWH_PER_KWH)
    elif forecast:
        load = forecast.load()
    else:
        return
    if (minutes := latest_minutes(history)) <= load.minutes:
        kwh = load.every(minutes or load.minutes).between(start, until)
        history.dispatched[spans.index(span)] = Dispatched(start, until, kwh.astype("<f4").tobytes())


def eve_of(history: History, day: int) -> tuple[History, Floats] | None:
    """The history and its window before that day, with nothing that the model has learned. None if empty."""
    eve = replace(
        history,
        last_day=day - 1,
        sealed_days=[each for each in history.sealed_days if day - EXACT_DAYS <= opened(each).day < day],
        mixture=b"",
        memory=b"",
        changed_on=history.changed_on if (history.changed_on or 0) < day else None,
        forecast=None,
    )
    if not (minutes := latest_minutes(eve)) or not (eve.sealed_days or eve.older):
        return None
    eve.minutes = minutes
    window = window_of(eve)
    # Days that were exact then have only their load features now.
    if eve.older and (gone := history.last_day - eve.last_day) > 0:
        older = older_loads(eve, history.first_exact_day, window.shape[1], gone)
        window[gone - len(older) : gone] = older
    if not (seen := ~np.isnan(window)).any():
        return None
    eve.mixture = update_mixture(b"", window[-1][seen[-1]], window[seen])
    return eve, window
