"""One meter's baseline for a dispatch, from its history. Settlement and `metercast baseline` both use it."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from forecasting.arrays import Floats
from forecasting.demand_response.adjusted_forecast import by_forecast
from forecasting.demand_response.baseline import Baseline, NoBaseline, by_like_days
from forecasting.demand_response.dispatch import Dispatch, Event, Method, MethodKind
from forecasting.demand_response.like_days import Load, days_of
from forecasting.demand_response.settlement import Settlement
from forecasting.meter.calendar import EXACT_DAYS, HOUR_SECONDS, day_at, day_bounds
from forecasting.meter.day import IS_COUNTED, Day
from forecasting.meter.packed_day import PackedDay, pack
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.steps.calls import DayForecast
from forecasting.steps.history import History

# These days before an event are in the exact window until the day after it has closed.
_LOOKBACK_DAYS = EXACT_DAYS - 2


@dataclass(frozen=True, slots=True)
class MeterLoad:
    """A meter's exact window and open day, as its groups count them."""

    history: History
    country: str | None
    days: list[PackedDay]

    @classmethod
    def of(cls, history: History, open_day: Day | None, country: str | None) -> "MeterLoad":
        days = [*history.exact, pack(open_day)] if open_day else history.exact
        return cls(history, history.country or country, days)

    def baseline(self, dispatch: Dispatch, forecast: DayForecast | None) -> Baseline:
        event = self.event(dispatch, forecast)
        return self._baseline(event, self.load(event), dispatch, forecast)

    def settlement(
        self, dispatch: Dispatch, forecast: DayForecast | None, note: str | None
    ) -> tuple[Settlement, Load]:
        event = self.event(dispatch, forecast)
        load = self.load(event)
        try:
            return Settlement.of(event, self._baseline(event, load, dispatch, forecast), note), load
        except NoBaseline as error:
            actual_kwh = load.at(np.arange(event.start, event.until, 60 * event.minutes))
            return Settlement.without_baseline(event, actual_kwh, error.cause), load

    def event(self, dispatch: Dispatch, forecast: DayForecast | None) -> Event:
        """In quarter-hours only if the day's readings, and the forecast, are."""
        zone = self.history.zone
        day = day_at(zone, dispatch.start).day
        minutes = next((each.minutes for each in reversed(self.days) if each.day <= day), 30)
        if forecast and dispatch.method.kind == MethodKind.FORECAST:
            minutes = max(minutes, forecast.minutes)
        return Event.of(dispatch, minutes, zone, self.country)

    def _baseline(
        self, event: Event, load: Load, dispatch: Dispatch, forecast: DayForecast | None
    ) -> Baseline:
        spans = self.history.spans
        if dispatch.method.kind != MethodKind.FORECAST:
            return by_like_days(
                load, event, _clear_of(spans, event, dispatch.method), days_of(spans, event.zone)
            )
        if not forecast:
            raise NoBaseline(
                "the meter has no readings from before the event's day to forecast it by", "Give more history"
            )
        return by_forecast(
            load, load.without(spans), forecast.load().every(event.minutes), event, dispatch.method
        )

    def load(self, event: Event) -> Load:
        zone, minutes, first = event.zone, event.minutes, event.day - _LOOKBACK_DAYS
        if not (recent := [each for each in self.days if each.day >= first]):
            return Load(0, minutes, np.full(1, np.nan))
        start = day_bounds(zone, recent[0].day).start
        end = day_bounds(zone, max(each.day for each in recent[-2:])).end
        kwh = np.full(-((start - end) // (60 * minutes)), np.nan)
        # Days that follow one another and are packed alike are decoded in one go.
        for days in _runs(recent):
            part = Load(day_bounds(zone, days[0].day).start, days[0].minutes, _kwh_of(days)).every(minutes)
            if len(days) == len(recent) and len(part.kwh) == len(kwh):
                return part
            place = kwh[(part.start - start) // (60 * minutes) :][: len(part.kwh)]
            np.copyto(place, part.kwh[: len(place)], where=np.isnan(place))
        return Load(start, minutes, kwh)


def _clear_of(spans: list[tuple[int, int]], event: Event, method: Method) -> Method:
    """If the adjustment's hours lie in an earlier dispatch, those before that one take their place."""
    gap, length = HOUR_SECONDS * method.gap_hours, HOUR_SECONDS * method.adjustment_hours
    stop = event.start - gap
    for start, until in reversed(spans):
        if start < stop and until > stop - length:
            stop = start - (start - event.start) % (60 * event.minutes) - gap
    return replace(method, gap_hours=(event.start - stop) / HOUR_SECONDS)


def _runs(days: list[PackedDay]) -> list[list[PackedDay]]:
    runs = [[last := days[0]]]
    for day in days[1:]:
        if day.day == last.day + 1 and day.minutes == last.minutes and day.dtype == last.dtype:
            runs[-1].append(day)
        else:
            runs.append([day])
        last = day
    return runs


def _kwh_of(days: list[PackedDay]) -> Floats:
    size = np.dtype(days[0].dtype).itemsize
    steps = np.frombuffer(b"".join([each.net for each in days]), days[0].dtype)
    steps_dwh = [float(each.step_dwh) for each in days]
    if len(set(steps_dwh)) == 1:
        kwh: Floats = steps * steps_dwh[0]
    else:
        kwh = steps * np.repeat(steps_dwh, [len(each.net) // size for each in days])
    kwh /= DWH_PER_KWH
    end = 0
    for day in days:
        start, end = end, end + len(day.net) // size
        if 0 in (counted := day.marks.translate(IS_COUNTED)):
            np.copyto(kwh[start:end], np.nan, where=~np.frombuffer(counted, np.bool_))
    return kwh
