"""Runs the total of a backtest's meters through the group and schedule steps, as if it were live."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.evaluation.gate import Gate, has_begun
from forecasting.groups.archive import SCHEDULE_DAYS
from forecasting.groups.blocks import Row, in_intervals
from forecasting.groups.changes import Change, Changes, Terms
from forecasting.groups.context import StepContext
from forecasting.groups.deltas import Entries
from forecasting.groups.forecasts import GroupForecast
from forecasting.groups.periods import BLOCK_HALF_HOURS, Grid
from forecasting.groups.placement import OVERALL
from forecasting.meter.calendar import day_bounds
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.schedules.issued import Actual, actual_from
from forecasting.schedules.offline import OfflineSchedules
from forecasting.schedules.schedule import Schedule
from forecasting.schedules.slots import on_slots, slots_of
from forecasting.schedules.timing import instant_on
from forecasting.weather.record import Stations

# What a schedule is set beside. Each has only what was known at the issue.
SUMMED, LAST_WEEK, MEAN_7 = "meters' forecasts", "last week", "seven-day mean"
_LOOKED_BACK_DAYS = 28


@dataclass(frozen=True, slots=True)
class Trial:
    schedule: Schedule
    actual: Actual
    # (periods,) each, NaN where there is nothing.
    rivals_kwh: dict[str, Floats]


def try_schedules(
    deltas: Mapping[int, Sequence[Entries]], grid: Grid, gate: Gate, days: range, stations: Stations
) -> Iterator[Trial]:
    """`deltas` has what each day's readings made. It yields the schedules that cover any of `days`."""
    zone, groups, first_day = grid.zone, OfflineSchedules(stations), min(deltas)
    terms = {OVERALL: Terms(zone, None, grid.minutes, (gate.minute,))}
    groups.step([], StepContext(day_bounds(zone, first_day).start, zone), terms)
    totals, unsent, summed = _Totals(deltas, grid), sorted(deltas), None
    on_the_way: list[Entries] = []
    for day in range(first_day, days.stop - 1):
        lots = on_the_way
        while unsent and has_begun(gate, zone, unsent[0], day):
            lots += deltas[unsent.pop(0)]
        halves = [gate.split(entries, zone, day) for entries in lots]
        come, to_come = [each for each, _ in halves], [each for _, each in halves]
        on_the_way = [each for each in to_come if each]
        events = groups.step(come, StepContext(instant_on(zone, day, gate.minute), zone)).get(OVERALL)
        for forecast in events.forecasts if events else ():
            summed = summed if forecast.meter_class else forecast
        for schedule in groups.issued.get(OVERALL, ()):
            if schedule.day + SCHEDULE_DAYS > days.start:
                rivals = {
                    SUMMED: _summed(schedule, summed),
                    **totals.plain(schedule, gate.known_until(zone, day)),
                }
                yield Trial(schedule, actual_from(totals.over(schedule.periods), schedule), rivals)


def _summed(schedule: Schedule, forecast: GroupForecast | None) -> Floats:
    """For as many meters as the schedule has, so that those that have left do not count against it."""
    kwh = np.full(len(schedule.periods), np.nan)
    if forecast:
        covered = np.where(forecast.meters_covered, forecast.meters_covered, np.nan)
        ahead = (forecast.curves_kwh[0] * schedule.meters / covered)[
            schedule.periods.start - forecast.first_period :
        ]
        kwh[: len(ahead)] = ahead
    return kwh


class _Totals:
    """All the readings, whenever they come."""

    def __init__(self, deltas: Mapping[int, Sequence[Entries]], grid: Grid) -> None:
        changes = Changes()
        for own in deltas.values():
            for entries in own:
                changes.add(entries)
        total = changes.by_group().get(OVERALL, Change())
        self._grid, self._blocks = grid, {block: total.rows(block) for block in total.loads}

    def over(self, periods: range) -> Ints:
        a_block, nothing = self._grid.block_periods, np.zeros((len(Row), BLOCK_HALF_HOURS), np.int64)
        blocks = range(periods.start // a_block, -(-periods.stop // a_block))
        rows = np.hstack([sum(self._blocks.get(block, {}).values(), nothing) for block in blocks])
        return in_intervals(rows, self._grid.minutes)[:, periods.start % a_block :][:, : len(periods)]

    def plain(self, schedule: Schedule, known_until: int) -> dict[str, Floats]:
        """Each slot's last known load on that weekday, and the mean of its last seven."""
        grid, first_day = self._grid, schedule.day - _LOOKED_BACK_DAYS
        rows = self.over(range(grid.periods_of(first_day).start, known_until // grid.seconds))
        meters = (rows[Row.FIRST_HALF] + rows[Row.SECOND_HALF]) / 2
        kwh = rows[Row.ENERGY_DWH] / DWH_PER_KWH * schedule.meters / np.where(meters, meters, np.nan)
        past = on_slots(kwh, grid, first_day, _LOOKED_BACK_DAYS)
        last_week = _mean_of_last(1, past.reshape(-1, SCHEDULE_DAYS, grid.block_periods))
        days, slots = slots_of(grid, schedule.day, SCHEDULE_DAYS)
        return {LAST_WEEK: last_week[days, slots], MEAN_7: _mean_of_last(7, past)[slots]}


def _mean_of_last(count: int, values: Floats) -> Floats:
    known = ~np.isnan(values)
    used = known & (np.cumsum(known[::-1], axis=0)[::-1] <= count)
    mean: Floats = np.where(used, values, 0).sum(axis=0) / np.where(
        used.any(axis=0), used.sum(axis=0), np.nan
    )
    return mean
