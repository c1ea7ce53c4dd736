"""The second step: (histories, history updates) → (histories, forecasts and other events), in batches."""

from collections.abc import Iterator, Sequence

from forecasting.anomalies.detector import excuse, review
from forecasting.incidents.flagged import count_flags
from forecasting.meter.calendar import day_bounds
from forecasting.models.interface import Model
from forecasting.stages import Stages, in_stages
from forecasting.steps.calls import Calls
from forecasting.steps.closing import Closing
from forecasting.steps.history import History, apply_update, book_history
from forecasting.steps.live import HistoryUpdate, Mode, Rules
from forecasting.steps.past import past_of
from forecasting.steps.reforecast import Request, outcomes_of, request_forecast, store_outcome
from forecasting.steps.settling import Settling
from forecasting.steps.undoing import eve_of
from forecasting.weather.record import Stations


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
        outcomes = zip(requests, outcomes_of(requests, model, pool), strict=True)
        in_stages(
            [store_outcome(request, outcome, model.name, rules.station) for request, outcome in outcomes]
        )


def _walk(meter: Closing, model_name: str, rules: Rules, stations: Stations | None) -> Stages[Request]:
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
            yield from request_forecast(meter, history, amended, model_name, rules, stations, learn=False)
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
            yield from request_forecast(meter, history, update.mode, model_name, rules, stations, learn=True)
        elif new_limits and update.mode == Mode.LIVE:
            # At once, so that the limits are the same whether or not late readings wait behind this update.
            yield from request_forecast(meter, history, update.mode, model_name, rules, stations, learn=False)
            amended = None
        elif changed or new_limits:
            amended = update.mode
    if meter.history and amended is not None:
        yield from request_forecast(meter, meter.history, amended, model_name, rules, stations, learn=False)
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
) -> Iterator[Request]:
    settling.note_forecast(history.forecast)
    for day in settling.days_to_hindcast(history):
        if found := eve_of(history, day):
            eve, window = found
            yield Request(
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
