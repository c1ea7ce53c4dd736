"""Messages on `forecasts`."""

import hashlib
from datetime import date, datetime
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH
from streams.messages.outputs import Outgoing, Output, event_id, outgoing, utc
from streams.messages.topics import Topic

# Numbers as JSON, each with a comma after it, and padded with zero bytes.
Numerals = NDArray[np.bytes_]

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Forecast).decode


class ForecastMessage(Output, frozen=True, kw_only=True):
    """One meter's forecast over three local days. `kwh` is the mean."""

    meter_id: str
    day: date
    start: datetime
    interval_minutes: int
    revision: int
    model: str
    weights: dict[str, float]
    kwh: list[float]
    p10: list[float]
    p50: list[float]
    p90: list[float]
    # Each interval's chance of the excited state. Null from a model that gives none.
    excited: list[float] | None = None
    weather: bool = False


def forecast_message(meter_id: str, forecast: Forecast) -> ForecastMessage:
    excited = [percent / 100 for percent in forecast.excited]
    return _message(meter_id, forecast, forecast.curves_kwh().tolist(), excited)


def packed_forecast(meter_id: str, forecast: Forecast) -> Outgoing:
    """For an outbox, where it takes a third of the bytes of its JSON. It has no `id` until it is unpacked."""
    return Outgoing(Topic.FORECASTS.value, meter_id, _pack(forecast))


def unpacked(message: Outgoing) -> Outgoing:
    """Any message of an outbox, ready to send. A packed forecast becomes the JSON of `forecast_message`."""
    if message.id or message.topic != Topic.FORECASTS or message.key is None or message.value is None:
        return message
    forecast = _unpack(message.value)
    steps = np.frombuffer(forecast.steps, "<u2").reshape(4, -1)
    curves = [_json_list(each) for each in _numerals(forecast.step_dwh).take(steps)]
    excited = forecast.excited and _json_list(_CHANCES.take(np.frombuffer(forecast.excited, np.uint8)))
    return outgoing(Topic.FORECASTS, message.key, _message(message.key, forecast, curves, excited))


def _as_numerals(values: Floats) -> Numerals:
    return np.array([each + b"," for each in msgspec.json.encode(values.tolist())[1:-1].split(b",")])


_CHANCES = _as_numerals(np.arange(256) / 100)


@cache
def _numerals(step_dwh: int) -> Numerals:
    """By the bits of a stored value. Looking a number's text up is several times quicker than writing it."""
    return _as_numerals(np.arange(1 << 16).astype(np.int16).astype(np.int64) * step_dwh / DWH_PER_KWH)


def _json_list(numerals: Numerals) -> msgspec.Raw:
    return msgspec.Raw(b"[%b]" % numerals.tobytes().translate(None, b"\0")[:-1])


def _message(meter_id: str, forecast: Forecast, curves: list[Any], excited: Any) -> ForecastMessage:
    kwh, p10, p50, p90 = curves
    return ForecastMessage(
        id=_id_of(meter_id, forecast),
        meter_id=meter_id,
        day=date.fromordinal(forecast.day),
        start=utc(forecast.start),
        interval_minutes=forecast.minutes,
        revision=forecast.revision,
        model=forecast.model,
        weights=forecast.weights,
        kwh=kwh,
        p10=p10,
        p50=p50,
        p90=p90,
        excited=excited or None,
        weather=forecast.had_weather,
    )


def _id_of(meter_id: str, forecast: Forecast) -> str:
    """A revision's number is not enough: after Redis has lost writes, another forecast can get the same."""
    if not forecast.id_covers_content:
        return event_id("forecast", meter_id, forecast.start, forecast.revision)
    when = forecast.day, forecast.start, forecast.minutes, forecast.revision
    what = forecast.model, sorted(forecast.weights.items()), forecast.step_dwh, forecast.steps
    more = forecast.excited, forecast.had_weather
    return event_id("forecast", meter_id, hashlib.blake2b(_pack((when, what, more))).hexdigest())
