"""The close step's part in a dispatch: it keeps the meter's models from it, and settles it."""

from copy import copy
from typing import NamedTuple

from forecasting.demand_response.adjusted_forecast import needed_until
from forecasting.demand_response.dispatch import Dispatch, MethodKind
from forecasting.demand_response.like_days import Load
from forecasting.demand_response.settlement import Settlement
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import placed_at
from forecasting.meter.calendar import HOUR_SECONDS, day_at, day_bounds
from forecasting.meter.day import Day
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.meter.states import threshold_kwh
from forecasting.steps.calls import Call, Calls, DayForecast
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate, Mode
from forecasting.steps.meter_baseline import MeterLoad
from forecasting.steps.undoing import keep_from_models, stand_in

# One event's luck counts for no more than this, either way.
_LEAST_ANSWER, _MOST_ANSWER = -0.5, 1.5
_LEAST_REDUCIBLE_KW = 0.02
# A meter that is enrolled or has been called keeps these days' forecasts, for a dispatch that comes late.
_RECENT_DAYS = 7


class Settled(NamedTuple):
    """A new revision. With no result, the last one is withdrawn."""

    dispatch_id: str
    meter_id: str
    dispatch: Dispatch
    result: Settlement | None
    revision: int


class Settling:
    """One meter's calls during one step. Call `finish` at the end."""

    def __init__(self, calls: Calls, country: str | None, deltas: GroupDeltas) -> None:
        self.calls, self._country, self._deltas = calls, country, deltas
        self._open_day: Day | None = None
        self._read_until = 0
        self._may_be_called = False
        # The calls to work out again, and as each was before this step touched it.
        self._stale: set[str] = set()
        self._before: dict[str, Call | None] = {}

    def take_dispatches(self, update: HistoryUpdate) -> None:
        if update.mode == Mode.FORGET:
            self._erase()
        for name, dispatch in update.dispatches.items():
            call = self._touch(name)
            if call and (call.cancelled or call.dispatch != dispatch):
                self._book_load(call, None)
                call.cancelled, call.result, call.answer = True, None, None
            if dispatch:
                call = self.calls.by_id.setdefault(name, Call(dispatch))
                call.dispatch, call.cancelled = dispatch, False

    def take_readings(self, history: History, update: HistoryUpdate) -> bool:
        """Call it once the history has the update. Say whether a forecast's inputs have changed."""
        closed_until = day_bounds(history.zone, history.last_day).end
        self._open_day, self._read_until = update.open_day, max(closed_until, update.read_until)
        first = day_bounds(history.zone, history.first_exact_day).start
        days = [*update.late, *filter(None, [update.day, update.open_day])]
        since = min((day.start for day in days), default=closed_until)
        since = min([since, *(each.point.instant - 1 for each in update.corrections)])
        if update.late:
            self.calls.forecasts = {day: own for day, own in self.calls.forecasts.items() if own}
        for name, call in self.calls.standing().items():
            affected = needed_until(call.dispatch) > since or _concerns(update, call)
            if call.dispatch.start >= first and (affected or not call.result):
                self._stale.add(name)
        self._may_be_called = bool(history.flexible_kw or self.calls.by_id)
        self.note_forecast(history.forecast)
        return keep_from_models(history, self.calls, update)

    def note_forecast(self, forecast: Forecast | None, day: int = 0) -> None:
        """Keep it for the dispatches that start on its day. With none, that `day` is known to have none."""
        if forecast is None:
            self.calls.forecasts |= {day: None} if day else {}
            return
        stop = forecast.start + 60 * forecast.minutes * forecast.first_day_intervals
        own = {
            name: call
            for name, call in self.calls.standing().items()
            if forecast.start <= call.dispatch.start < stop
        }
        if own or self._may_be_called:
            kept = DayForecast.of(forecast, max([0, *(needed_until(call.dispatch) for call in own.values())]))
            if self.calls.forecasts.get(forecast.day) != kept:
                self.calls.forecasts[forecast.day] = kept
                self._stale |= own.keys()

    def days_to_hindcast(self, history: History) -> list[int]:
        """Those whose forecast had gone by the time that their dispatch was recorded."""
        days = set()
        for call in self._due().values():
            day = day_at(history.zone, call.dispatch.start).day
            if day not in self.calls.forecasts and (past := _published(history, day, call.dispatch)):
                self.calls.forecasts[day] = past
            kept = self.calls.forecasts.get(day)
            lacks = day not in self.calls.forecasts or (kept and kept.end < call.dispatch.until)
            if lacks and call.dispatch.method.kind == MethodKind.FORECAST:
                days.add(day)
        return sorted(days)

    def settle(self, history: History) -> None:
        due = self._due()
        for name, call in due.items():
            meter = MeterLoad.of(history, self._open_day, self._country)
            self._touch(name)
            forecast = self.calls.forecasts.get(day_at(history.zone, call.dispatch.start).day)
            result, load = meter.settlement(call.dispatch, forecast, self._overlap(name, call.dispatch))
            call.result = result.revising(call.result, history.first_exact_day)
            call.answer = _answer(call.result, load, history)
        for name in sorted(self._stale):
            stand_in(history, self.calls, self.calls.by_id[name])
        self._stale -= due.keys()

    def finish(self, meter_id: str, history: History | None) -> list[Settled]:
        """Book what has changed into the groups and the whole dispatches, and return the new revisions."""
        settled = []
        for name, before in self._before.items():
            call = self.calls.by_id.get(name)
            old, new = before.result if before else None, call.result if call else None
            if old == new and (not old or (before and call and before.dispatch == call.dispatch)):
                continue
            if before and old:
                self._deltas.book_settled(name, before.dispatch, old.sums(), -1)
            if call:
                call.revision += 1
                told = call.dispatch if new or not before else before.dispatch
                settled.append(Settled(name, meter_id, told, new, call.revision))
            if call and new:
                self._deltas.book_settled(name, call.dispatch, new.sums(), 1)
        self._before = {}
        if history:
            self._book_loads(history)
            self.calls.let_go(day_bounds(history.zone, history.last_day).end)
            days = {day_at(history.zone, call.dispatch.start).day for call in self.calls.by_id.values()}
            self.calls.forecasts = {
                day: own
                for day, own in self.calls.forecasts.items()
                if day >= history.first_exact_day
                and (day in days or (self._may_be_called and history.last_day - day < _RECENT_DAYS))
            }
        return settled

    def _erase(self) -> None:
        """The whole dispatches lose its share, as its groups do. No message names it."""
        for name, call in list(self.calls.by_id.items()):
            self._touch(name)
            self._book_load(call, None)
        self.calls.by_id, self.calls.forecasts, self.calls.earlier_answers = {}, {}, []
        self._stale = set()
        self.finish("", None)

    def _due(self) -> dict[str, Call]:
        calls = {name: self.calls.by_id[name] for name in sorted(self._stale)}
        return {
            name: own
            for name, own in calls.items()
            if not own.cancelled and own.dispatch.end <= self._read_until
        }

    def _touch(self, name: str) -> Call | None:
        call = self.calls.by_id.get(name)
        if name not in self._before:
            self._before[name] = copy(call)
        return call

    def _overlap(self, name: str, own: Dispatch) -> str | None:
        others = (call.dispatch for other, call in self.calls.standing().items() if other != name)
        if any(each.start < own.end and own.start < each.end for each in others):
            return "another dispatch of this meter overlaps this one, and counts the same energy"
        return None

    def _book_loads(self, history: History) -> None:
        """Its groups hear of a dispatch on its day, with the load that the meter would have."""
        for call in self.calls.standing().values():
            dispatch = call.dispatch
            day = day_at(history.zone, dispatch.start).day
            if day < history.first_exact_day:
                continue
            if forecast := self.calls.forecasts.get(day):
                kw = forecast.mean_kw(dispatch.start, dispatch.end)
            elif result := call.result:
                sizes = [abs(each or 0) for each in result.baseline_dwh[: result.intervals]]
                kw = sum(sizes) / DWH_PER_KWH / len(sizes) * 60 / result.minutes
            else:
                continue
            watts = round(1000 * max(kw, history.flexible_kw or 0))
            self._book_load(call, (placed_at(history.stays, dispatch.start), watts))

    def _book_load(self, call: Call, booked: tuple[str, int] | None) -> None:
        if booked != call.booked:
            for each, sign in ((call.booked, -1), (booked, 1)):
                if each:
                    self._deltas.book_dispatched(each[0], call.dispatch, sign * each[1])
            call.booked = booked


def _published(history: History, day: int, dispatch: Dispatch) -> DayForecast | None:
    """Every meter keeps its latest days' forecasts, by the half-hour. One serves if it has all the hours."""
    _, start, end = day_bounds(history.zone, day)
    past = next((each for each in history.past_forecasts if each.start == start), None)
    fits = history.minutes == 30 and needed_until(dispatch) <= end
    return DayForecast.of_past(past) if past and fits else None


def _concerns(update: HistoryUpdate, call: Call) -> bool:
    """A dispatch bears on the baselines of its own day and later ones. A cancellation has no time."""
    return any(not each or each.start < needed_until(call.dispatch) for each in update.dispatches.values())


def _answer(result: Settlement, load: Load, history: History) -> float | None:
    """The share of its reducible load that the meter shed. None if it had next to none."""
    baseline_dwh, actual_dwh = result.totals_dwh()
    if baseline_dwh is None or actual_dwh is None:
        return None
    hours = result.intervals * 60 * result.minutes / HOUR_SECONDS
    reducible_kw = baseline_dwh / DWH_PER_KWH / hours
    if history.flexible_kw:
        reducible_kw = min(reducible_kw, history.flexible_kw)
    elif history.mixture:
        base = load.kwh[load.kwh <= threshold_kwh(history.mixture) * load.minutes / history.minutes]
        reducible_kw -= float(base.sum()) / max(1, len(base)) * 60 / load.minutes
    if reducible_kw < _LEAST_REDUCIBLE_KW:
        return None
    share = (baseline_dwh - actual_dwh) / DWH_PER_KWH / hours / reducible_kw
    return round(min(_MOST_ANSWER, max(_LEAST_ANSWER, share)), 3)
