"""Both steps over a fleet that is held in memory: what the agents do, without Kafka or Redis."""

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.meter.calendar import day_bounds
from forecasting.meter.reading import Reading
from forecasting.meter.series import Series
from forecasting.models.interface import Model
from forecasting.steps.calls import Calls
from forecasting.steps.close import close_days
from forecasting.steps.closing import Closed, Closing
from forecasting.steps.dispatching import dispatch_meter
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate, Live, Mode, Rules, Taken, new_live
from forecasting.steps.open_day import OpenDay
from forecasting.steps.registration import Registration, register_meter
from forecasting.steps.stored import Stored, stored_intervals
from forecasting.steps.take import pass_time, take_readings
from forecasting.weather.record import Stations


@dataclass(slots=True)
class OfflineMeter:
    live: Live
    history: History | None = None
    day_limits: bytes = b""
    calls: Calls | None = None


class Events(NamedTuple):
    taken: Taken
    closed: Closed


class OfflineFleet:
    """Each call is one batch: the take step, then the close step on all that it hands over.

    The pool is the caller's to train, from the samples in the events.
    """

    def __init__(self, model: Model, rules: Rules) -> None:
        self.model, self.rules = model, rules
        self.pool: bytes | None = None
        self.stations: Stations = {}
        self.meters: dict[str, OfflineMeter] = {}

    def register(self, meter_id: str, registration: Registration) -> Events:
        taken = Taken()
        register_meter(meter_id, self._meter(meter_id).live, registration, self.rules, taken)
        return self.close(taken)

    def dispatch(self, dispatch_id: str, dispatch: Dispatch | None, meter_ids: Collection[str]) -> Events:
        """None cancels it for those meters."""
        taken = Taken()
        for meter_id in meter_ids:
            dispatch_meter(meter_id, self._meter(meter_id).live, dispatch_id, dispatch, taken)
        taken.deltas.orders.append((dispatch_id, Order(dispatch, None, len(meter_ids)) if dispatch else None))
        return self.close(taken)

    def take(self, readings: Mapping[str, Iterable[Reading]]) -> Events:
        taken = Taken()
        for meter_id, own in readings.items():
            meter = self._meter(meter_id)
            take_readings(meter_id, meter.live, meter.day_limits, own, self.rules, taken)
        return self.close(taken)

    def pass_time(self, fleet_time: int) -> Events:
        taken = Taken()
        for meter_id, meter in self.meters.items():
            pass_time(meter_id, meter.live, meter.day_limits, fleet_time, self.rules, taken)
        return self.close(taken)

    def run_day(self, fleet: Iterable[Series], day: int, mode: Mode = Mode.LIVE) -> Events:
        """Take one local day's readings, and close it for every meter that has ever had any.

        The events hold each such meter's forecast for the next day. A live meter with a gap gets the same
        one, only later: when its next reading arrives or it is found silent. `Mode.STORE` skips the model.
        """
        taken = Taken()
        for series in fleet:
            meter = self._meter(series.meter_id)
            _, start, end = day_bounds(meter.live.zone, day)
            readings = series.readings(series.between(start, end))
            take_readings(series.meter_id, meter.live, meter.day_limits, readings, self.rules, taken)
            if 0 < meter.live.closed_day < day:
                ending = OpenDay(series.meter_id, meter.live, meter.day_limits, taken)
                ending.close_through(day)
                ending.finish()
        for update in taken.updates:
            update.mode = mode
        return self.close(taken)

    def close(self, taken: Taken) -> Events:
        closed = Closed()
        updates: dict[str, list[HistoryUpdate]] = {}
        for update in taken.updates:
            updates.setdefault(update.meter_id, []).append(update)
        batch = [
            Closing(meter_id, meter.history, meter.day_limits, own, closed, meter.calls)
            for meter_id, own in updates.items()
            if (meter := self.meters[meter_id])
        ]
        close_days(batch, self.model, self.pool, self.rules, self.stations)
        for closing in batch:
            meter = self.meters[closing.meter_id]
            meter.history, meter.day_limits, meter.calls = closing.history, closing.day_limits, closing.calls
        return Events(taken, closed)

    def stored(self, meter_id: str) -> Stored:
        meter = self.meters[meter_id]
        return stored_intervals(meter.live, deepcopy(meter.history), (), self.rules)

    def _meter(self, meter_id: str) -> OfflineMeter:
        if meter_id not in self.meters:
            self.meters[meter_id] = OfflineMeter(new_live(self.rules))
        return self.meters[meter_id]
