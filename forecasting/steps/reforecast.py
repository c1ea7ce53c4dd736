"""The close step's forecast of a meter: what the model is asked, and what becomes of its answer."""

import math
from typing import NamedTuple

import numpy as np

from forecasting.anomalies.detector import make_day_limits
from forecasting.arrays import Floats
from forecasting.demand_response.reducible import reducible_load
from forecasting.groups.placement import GONE_DAYS, Site
from forecasting.meter.forecast import Forecast, forecast_from
from forecasting.meter.past_forecasts import with_past
from forecasting.meter.states import update_mixture
from forecasting.models.fallback import fallback_prediction
from forecasting.models.interface import Model, Outcome, Past
from forecasting.stages import Stages
from forecasting.steps.closing import SCORED_DAYS, Closing
from forecasting.steps.history import History, book_forecast
from forecasting.steps.live import Mode, Rules
from forecasting.steps.past import latest_minutes, past_of, window_of
from forecasting.steps.settling import Settling
from forecasting.weather.record import Stations

# Zones are up to 26 hours apart, so a change of zone can go back to a day that has been forecast.
_DAYS_BACK = 2


class Request(NamedTuple):
    meter: Closing
    history: History
    past: Past
    mode: Mode
    # Of a forecast for a day gone by, which is only for this.
    settling: Settling | None = None


def request_forecast(
    meter: Closing,
    history: History,
    mode: Mode,
    model_name: str,
    rules: Rules,
    stations: Stations | None,
    learn: bool,
) -> Stages[Request]:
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
    yield Request(meter, history, past, mode)


def _observed_loads(window: Floats) -> tuple[Floats, Floats]:
    """Those of the last day, and those of all days."""
    if not math.isnan(window.min()):
        return window[-1], window.ravel()
    seen = ~np.isnan(window)
    return window[-1][seen[-1]], window[seen]


def outcomes_of(requests: list[Request], model: Model, pool: bytes | None) -> list[Outcome | Exception]:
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
    return [outcome for request in requests for outcome in outcomes_of([request], model, pool)]


def store_outcome(
    request: Request, outcome: Outcome | Exception, model_name: str, default_station: str | None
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
    history.gone = not history.has_exact_since(past.last_day - GONE_DAYS + 1)
    book_forecast(history, meter.events.deltas, 1)
    if not revision and not history.gone:
        site = Site(past.country, history.station or default_station)
        meter.events.deltas.count_site(history.stays[-1][1], day, site)
    if mode != Mode.WARM_UP:
        meter.events.forecasts.append((meter.meter_id, forecast))


def _substance(forecast: Forecast) -> tuple[object, ...]:
    """A revision is published only if it changes one of these."""
    return forecast.day, forecast.start, forecast.step_dwh, forecast.steps, forecast.had_weather
