"""Makes one schedule, from all that is known at its issue time."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from forecasting.arrays import Floats
from forecasting.groups.archive import SCHEDULE_DAYS
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.placement import Site
from forecasting.groups.records import Kind, Page
from forecasting.meter.calendar import DAY_SECONDS, day_bounds
from forecasting.models.day_types import describe_day
from forecasting.schedules import own_model
from forecasting.schedules.band import ERROR_DAYS, levels_of, spreads_of
from forecasting.schedules.blend import blend
from forecasting.schedules.clues import clues_in
from forecasting.schedules.issued import issued_on
from forecasting.schedules.known import RECENT_DAYS, Known, known_at
from forecasting.schedules.memory import Memory
from forecasting.schedules.parts import sum_of
from forecasting.schedules.schedule import Schedule, as_halves, as_steps, from_halves, rounded
from forecasting.schedules.slots import BLOCKS
from forecasting.schedules.timing import minute_of
from forecasting.schedules.weather import country_of, is_covered, weather_of
from forecasting.weather.record import Stations


def make_schedule(
    pages: GroupPages,
    instant: int,
    fleet_time: int,
    sites: Counter[Site],
    stations: Stations,
    parts: list[Schedule],
) -> Paged[Schedule | None]:
    """None if it has nothing to go by. With `parts` its mean is their sum."""
    state, grid = pages.state, pages.state.grid
    known = yield from known_at(pages, instant, fleet_time)
    if not known.has_past and not (np.nan_to_num(known.forecasts.share[RECENT_DAYS:]).min(axis=1) > 0).any():
        return None
    page = Page(Kind.SCHEDULE_MEMORY, minute_of(state, instant))
    yield from pages.need([page])
    earlier = yield from issued_on(pages, range(known.day - ERROR_DAYS, known.day))
    pages.put(page, memory := pages.loaded[page] or Memory())

    days = range(known.day + 1 - len(known.loads), known.day + 1 + SCHEDULE_DAYS)
    # The meters' newest forecasts had the weather of the midnight that starts them.
    midnight = day_bounds(
        grid.zone, max((day for day in state.issues if day <= known.day), default=known.day)
    )
    has_weather = known.has_past and is_covered(sites, stations, grid.zone, days, known.day + 1, instant)
    weather, older = (weather_of(sites, stations, grid.zone, days, at) for at in (instant, midnight.start))
    mean_kwh, spreads = plan(known, days, country_of(sites), weather, older, memory)
    slot_dwh = sum_of(parts, rounded(mean_kwh)) if parts else rounded(mean_kwh)
    return Schedule(
        instant,
        known.day + 1,
        grid.zone,
        grid.minutes,
        sum(each.meters for each in parts) if parts else known.meters,
        sum(each.meters_estimated for each in parts) if parts else known.meters_estimated,
        *as_steps(slot_dwh),
        as_halves(levels_of(known, _one_a_day(earlier, instant))),
        as_halves(spreads),
        exports=known.exports or bool(slot_dwh.min() < 0),
        weather=all(each.weather for each in parts) if parts else has_weather,
        parts=len(parts),
    )


def plan(
    known: Known,
    days: range,
    country: str | None,
    weather: Floats | None,
    older: Floats | None,
    memory: Memory,
) -> tuple[Floats, Floats]:
    """The mean, (SCHEDULE_DAYS, slots), and the spreads. `older` is the weather that the meters had."""
    if not known.has_past:
        return _from_forecasts(known, country), spreads_of(known, np.ones_like(known.loads) * np.nan)
    shares = from_halves(memory.shares).reshape(BLOCKS + 1, -1) if memory.shares else None
    fit = own_model.fit(known.loads, days, country, weather, shares)
    moved_kwh = np.zeros_like(fit.kwh)
    if weather is not None and (older is None or not np.array_equal(weather, older, equal_nan=True)):
        moved_kwh = fit.kwh - own_model.fit(known.loads, days, country, older, shares).kwh
    memory.shares = as_halves(fit.shares)
    mean_kwh = blend(clues_in(known, fit.kwh, moved_kwh[-SCHEDULE_DAYS:], memory), known, memory)
    if not known.exports:
        mean_kwh = np.maximum(mean_kwh, 0)
    return mean_kwh * bool(known.meters), spreads_of(known, fit.kwh[:-SCHEDULE_DAYS])


def _from_forecasts(known: Known, country: str | None) -> Floats:
    """For a new group of old meters. A day that they do not reach is like their last of its kind."""
    kwh, share = known.forecasts
    made = {known.day - RECENT_DAYS + row: kwh[row] for row in np.flatnonzero(share.min(axis=1) > 0).tolist()}

    def like(day: int) -> int:
        kind = describe_day(country, day).type
        return max(made, key=lambda each: (each == day, describe_day(country, each).type == kind, each))

    return np.array([made[like(known.day + 1 + ahead)] for ahead in range(SCHEDULE_DAYS)])


def _one_a_day(schedules: Sequence[Schedule], instant: int) -> list[Schedule]:
    """Of each day's, the one that was issued nearest this time of day."""

    def apart(schedule: Schedule) -> int:
        return abs((schedule.issued_at - instant + DAY_SECONDS // 2) % DAY_SECONDS - DAY_SECONDS // 2)

    return list({each.day: each for each in sorted(schedules, key=apart, reverse=True)}.values())
