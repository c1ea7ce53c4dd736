"""The second step: (histories, history updates) → (histories, forecasts and other events), in batches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forecasting.anomalies.anomaly import Anomaly
from forecasting.anomalies.detector import excuse, make_day_limits, review
from forecasting.anomalies.drift import Change
from forecasting.arrays import Floats
from forecasting.demand_response.reducible import reducible_load
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import GONE_DAYS, Site
from forecasting.incidents.flagged import count_flags
from forecasting.meter.calendar import day_bounds
from forecasting.meter.forecast import Forecast, forecast_from
from forecasting.meter.past_forecasts import with_past
from forecasting.meter.states import update_mixture
from forecasting.models.fallback import fallback_prediction
from forecasting.models.interface import Model, Outcome, Past
from forecasting.stages import Stages, in_stages
from forecasting.steps.calls import Calls
from forecasting.steps.history import History, apply_update, book_forecast, book_history
from forecasting.steps.live import HistoryUpdate, Mode, Rules
from forecasting.steps.past import latest_minutes, past_of, window_of
from forecasting.steps.settling import Settled, Settling
from forecasting.steps.undoing import eve_of
from forecasting.weather.record import Stations

# The day that was forecast, and the seven before it, whose mean it is scored beside.
SCORED_DAYS = 8
# Zones are up to 26 hours apart, so a change of zone can go back to a day that has been forecast.
_DAYS_BACK = 2


@dataclass(slots=True)
class Closed:
    """The events of the close step, gathered over any number of meters."""

    forecasts: list[tuple[str, Forecast]] = field(default_factory=list)
    anomalies: list[tuple[str, Anomaly]] = field(default_factory=list)
    # In order: a meter's lasting fall as it was, and as it is.
    falls: list[tuple[str, Change | None, Change | None]] = field(default_factory=list)
    deltas: GroupDeltas = field(default_factory=GroupDeltas)
    settlements: list[Settled] = field(default_factory=list)
    samples: list[bytes] = field(default_factory=list)
    # Meters whose model failed, and that got the fallback.
    failures: list[tuple[str, Exception]] = field(default_factory=list)
    # Forecasts whose first day has closed, each with the (days, slots) of that day and the week before.
    to_score: list[tuple[Forecast, Floats]] = field(default_factory=list, compare=False)


@dataclass(slots=True)
class Closing:
    """One meter's work. The step replaces `history`, `day_limits` and `calls`, and adds to `events`."""

    meter_id: str
    history: History | None
    day_limits: bytes
    updates: list[HistoryUpdate]
    events: Closed
    calls: Calls | None = None


class _Request(NamedTuple):
    meter: Closing
    history: History
    past: Past
    mode: Mode
    # Of a forecast for a day gone by, which is only for this.
    settling: Settling | None = None


def close_days(
    meters: Sequence[Closing],
    model: Model,
    pool: bytes | None,
    rules: Rules,
    stations: Stations | None = None,
) -> None:
    """Each round takes every meter up to its next forecast, and makes those in one call of the model.

    A forecast sees its meter's station as it was known at the midnight that starts the forecast.
    """
    walks = [_walk(meter, model.name, rules, stations) for meter in meters]
    while pending := [(walk, own) for walk, own in zip(walks, in_stages(walks), strict=True) if own]:
        walks = [walk for walk, _ in pending]
        requests = [request for _, request in pending]
        outcomes = zip(requests, _outcomes(requests, model, pool), strict=True)
        in_stages([_store(request, outcome, model.name, rules.station) for request, outcome in outcomes])


def _walk(meter: Closing, model_name: str, rules: Rules, stations: Stations | None) -> Stages[_Request]:
    """Apply the history updates in order, and stop wherever a forecast is due.

    Late readings that follow one another share one revision, which is made before the next day closes.
    """
    amended: Mode | None = None
    settling = None
    if meter.calls or any(update.dispatches or update.flexible_kw for update in meter.updates):
        meter.calls = meter.calls or Calls()
        settling = Settling(meter.calls, rules.country, meter.events.deltas)
    for update in meter.updates:
        if settling:
            settling.take_dispatches(update)
        if update.mode == Mode.FORGET:
            if meter.history:
                book_history(meter.history, meter.events.deltas, -1)
                meter.events.deltas.reducible(meter.history.stays[-1][1], meter.meter_id, None)
            meter.history, meter.day_limits, amended = None, b"", None
            continue
        if not update.closed_day:
            # A dispatch has come before the meter's first reading.
            continue
        history = meter.history = meter.history or History(update.zone, update.stays)
        closes = update.closed_day > history.last_day
        if amended is not None and (closes or update.day):
            yield from _request(meter, history, amended, model_name, rules, stations, learn=False)
            amended = None
        # Late readings leave a day's limits as they are. Or else its flags would depend on whether the
        # detector ran before or after the revision.
        new_limits = closes or bool(update.day) or update.mode != Mode.LIVE
        new_limits |= update.country != history.country or _moves_open_day(history, update)
        changed = apply_update(history, update, rules, meter.events.deltas)
        if settling:
            changed |= settling.take_readings(history, update)
        yield None
        if update.day:
            _review(meter, history, update)
        yield None
        if settling and (closes or changed):
            yield from _settle(meter, history, settling, rules, stations)
        if new_limits:
            meter.day_limits = b""
        if update.mode == Mode.STORE:
            continue
        if closes:
            yield from _request(meter, history, update.mode, model_name, rules, stations, learn=True)
        elif new_limits and update.mode == Mode.LIVE:
            # At once, so that the limits are the same whether or not late readings wait behind this update.
            yield from _request(meter, history, update.mode, model_name, rules, stations, learn=False)
            amended = None
        elif changed or new_limits:
            amended = update.mode
    if meter.history and amended is not None:
        yield from _request(meter, meter.history, amended, model_name, rules, stations, learn=False)
    if settling:
        if meter.history:
            yield from _settle(meter, meter.history, settling, rules, stations)
        meter.events.settlements += settling.finish(meter.meter_id, meter.history)


def _moves_open_day(history: History, update: HistoryUpdate) -> bool:
    return update.zone != history.zone and (
        day_bounds(update.zone, update.closed_day + 1) != day_bounds(history.zone, history.last_day + 1)
    )


def _settle(
    meter: Closing, history: History, settling: Settling, rules: Rules, stations: Stations | None
) -> Iterator[_Request]:
    settling.note_forecast(history.forecast)
    for day in settling.days_to_hindcast(history):
        if found := eve_of(history, day):
            eve, window = found
            yield _Request(
                meter, eve, past_of(meter.meter_id, eve, window, rules, stations), Mode.WARM_UP, settling
            )
        else:
            settling.note_forecast(None, day)
    settling.settle(history)


def _review(meter: Closing, history: History, update: HistoryUpdate) -> None:
    if update.day and update.mode != Mode.STORE:
        announce = update.mode == Mode.LIVE
        forecast = history.forecast
        weather_dwh = forecast.weather_by_day_dwh() if forecast and forecast.day == update.day.day else []
        spans = [span for span in history.spans if span[1] > update.day.start]
        day, as_checked = update.day.without(spans), update.as_checked and update.as_checked.without(spans)
        found = review(
            history.habits, meter.day_limits, update.progress, day, announce, as_checked, weather_dwh
        )
        # The take step may have flagged a dispatch before it was recorded.
        history.habits = excuse(found.habits, spans) if spans else found.habits
        history.changed_on = found.changed_on or history.changed_on
        for start, end in found.faulty:
            history.distrust(start, end)
        for start, end in found.trusted:
            history.distrust(start, end, faulty=False)
        meter.events.anomalies += [(meter.meter_id, anomaly) for anomaly in found.anomalies]
        if found.falls:
            meter.events.falls.append((meter.meter_id, *found.falls))
        count_flags(meter.events.deltas, history.stays, found.anomalies)


def _request(
    meter: Closing,
    history: History,
    mode: Mode,
    model_name: str,
    rules: Rules,
    stations: Stations | None,
    learn: bool,
) -> Stages[_Request]:
    minutes = latest_minutes(history)
    if not minutes:
        return
    if minutes != history.minutes:
        history.minutes, history.mixture, history.memory = minutes, b"", b""
    if history.model != model_name:
        history.model, history.memory = model_name, b""
    window = window_of(history)
    if learn and mode == Mode.LIVE and history.forecast and history.forecast.day == history.last_day:
        meter.events.to_score.append((history.forecast, window[-SCORED_DAYS:].copy()))
    yield None
    if learn or not history.mixture:
        newest, every = _observed_loads(window)
        if len(newest if history.mixture else every):
            history.mixture = update_mixture(history.mixture, newest, every)
    yield None
    past = past_of(meter.meter_id, history, window, rules, stations)
    history.states = np.packbits(past.states & past.observed).tobytes()
    yield _Request(meter, history, past, mode)


def _observed_loads(window: Floats) -> tuple[Floats, Floats]:
    """Those of the last day, and those of all days."""
    if not math.isnan(window.min()):
        return window[-1], window.ravel()
    seen = ~np.isnan(window)
    return window[-1][seen[-1]], window[seen]


def _outcomes(requests: list[_Request], model: Model, pool: bytes | None) -> list[Outcome | Exception]:
    """If the model raises, each meter is tried alone, so that only the one at fault falls back."""
    try:
        return [
            *model.forecast(
                [each.past for each in requests], [each.history.memory for each in requests], pool
            )
        ]
    except Exception as error:
        if len(requests) == 1:
            return [error]
    return [outcome for request in requests for outcome in _outcomes([request], model, pool)]


def _store(
    request: _Request, outcome: Outcome | Exception, model_name: str, default_station: str | None
) -> Stages[None]:
    meter, history, past, mode, settling = request
    old, day = history.forecast, past.last_day + 1
    revision = history.revisions.get(day, -1) + 1
    try:
        if isinstance(outcome, Exception):
            raise outcome
        prediction = outcome.prediction
        forecast = forecast_from(prediction, history.zone, day, revision)
        history.memory = outcome.memory
        if outcome.sample and not settling:
            meter.events.samples.append(outcome.sample)
        if outcome.failure:
            meter.events.failures.append((meter.meter_id, outcome.failure))
    except Exception as error:
        meter.events.failures.append((meter.meter_id, error))
        prediction = fallback_prediction(past, model_name)
        forecast = forecast_from(prediction, history.zone, day, revision)

    if settling:
        settling.note_forecast(forecast)
        return
    yield None
    if mode != Mode.WARM_UP:
        answers = meter.calls.answers(forecast.start) if meter.calls else None
        reducible = reducible_load(
            forecast.start, prediction.kwh, past.loads, past.states, history.flexible_kw, answers
        )
        meter.events.deltas.reducible(history.stays[-1][1], meter.meter_id, reducible)
    yield None
    meter.day_limits = meter.day_limits or make_day_limits(
        history.habits, past, forecast, prediction.weather_kwh
    )
    yield None
    if old and _substance(old) == _substance(forecast):
        return
    history.revisions = {each: last for each, last in history.revisions.items() if each >= day - _DAYS_BACK}
    history.revisions[day] = revision
    if old and old.day < day:
        history.past_forecasts = with_past(history.past_forecasts, old)
    book_forecast(history, meter.events.deltas, -1, since=forecast.start, day=day)
    history.forecast, history.booked_from = forecast, max(history.booked_from, forecast.start)
    history.gone = not history.exact or history.exact[-1].day <= past.last_day - GONE_DAYS
    book_forecast(history, meter.events.deltas, 1)
    if not revision and not history.gone:
        site = Site(past.country, history.station or default_station)
        meter.events.deltas.count_site(history.stays[-1][1], day, site)
    if mode != Mode.WARM_UP:
        meter.events.forecasts.append((meter.meter_id, forecast))


def _substance(forecast: Forecast) -> tuple[object, ...]:
    """A revision is published only if it changes one of these."""
    return forecast.day, forecast.start, forecast.step_dwh, forecast.steps, forecast.had_weather
