"""The chance that a group's load passes its limit, from its newest forecast and that forecast's band."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats
from forecasting.groups.forecasts import GroupForecast, latest_forecasts
from forecasting.groups.issues import ALL_CLASSES
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import Grid
from forecasting.models.interface import HORIZON_DAYS

# A group with less than this is not listed as at risk.
LEAST_CHANCE = 0.05
# Errors that are closer together than this count as one draw. It did best on real homes.
_DRAW_HOURS = 1
# A day's window has the periods around its likeliest that have this share of that one's chance.
_WINDOW_SHARE = 0.5


class DayRisk(NamedTuple):
    day: int
    chance: float
    # The stretch in which it is likeliest, and the very likeliest period.
    window: range
    likeliest: int


@dataclass
class Risk:
    limit_kw: float
    periods: range
    # (4, periods): the mean, p10, p50 and p90.
    curves_kw: Floats
    # (periods,)
    chances: Floats
    # The periods of each day, and of one draw.
    spans: dict[int, range]
    a_draw: int

    @property
    def chance(self) -> float:
        """Of its worst day."""
        return max(map(self._chance_in, self.spans.values()), default=0.0)

    @cached_property
    def days(self) -> list[DayRisk]:
        return [DayRisk(day, self._chance_in(own), *self._likeliest(own)) for day, own in self.spans.items()]

    def _part(self, periods: range) -> slice:
        return slice(periods.start - self.periods.start, periods.stop - self.periods.start)

    def _chance_in(self, periods: range) -> float:
        """The draws are cut from the day's end, so that a day's chance can only fall as the day goes by."""
        chances = self.chances[self._part(periods)]
        draws = np.maximum.reduceat(chances[::-1], np.arange(0, len(chances), self.a_draw))
        return float(1 - np.multiply.reduce(1 - draws))

    def _likeliest(self, periods: range) -> tuple[range, int]:
        chances, p90_kw = self.chances[self._part(periods)], self.curves_kw[3, self._part(periods)]
        # Far from the limit, on either side, many chances are the same.
        best = int(np.lexsort((p90_kw, chances))[-1])
        likely = np.union1d(np.flatnonzero(chances > _WINDOW_SHARE * chances[best]), [best])
        stretches = np.split(likely, np.flatnonzero(np.diff(likely) > self.a_draw) + 1)
        around = next(each for each in stretches if best in each)
        return periods[int(around[0]) : int(around[-1]) + 1], periods[best]


def latest_risk(
    pages: GroupPages, since: int = 0, revised: Sequence[GroupForecast] = ()
) -> Paged[Risk | None]:
    """From the period `since` on. None if it has no limit, or no forecast. `revised` saves summing."""
    if not (limit_kw := pages.state.limit_kw):
        return None
    whole = _whole(each for each in revised if each.day == pages.state.issues[-1] and each.meters)
    whole = whole or _whole((yield from latest_forecasts(pages)))
    return risk_of(whole, pages.state.grid, limit_kw, since) if whole else None


def _whole(forecasts: Iterable[GroupForecast]) -> GroupForecast | None:
    return next((each for each in forecasts if each.meter_class == ALL_CLASSES), None)


def risk_of(forecast: GroupForecast, grid: Grid, limit_kw: float, since: int = 0) -> Risk:
    """Where some meters' forecasts have run out, the others stand in for them."""
    covered, first = forecast.meters_covered, forecast.first_period
    periods = range(max(first, since), first + 1 + int(np.flatnonzero(covered).max(initial=-1)))
    scale = grid.kw_per_kwh * forecast.meters / np.maximum(covered, 1)
    curves_kw = (forecast.curves_kwh * scale)[:, periods.start - first :][:, : len(periods)]
    chances, spans = chance_over(limit_kw, *curves_kw[1:]), {}
    for day in range(forecast.day, forecast.day + HORIZON_DAYS):
        whole = grid.periods_of(day)
        if own := range(max(whole.start, periods.start), min(whole.stop, periods.stop)):
            spans[day] = own
    return Risk(limit_kw, periods, curves_kw, chances, spans, _DRAW_HOURS * grid.kw_per_kwh)


def chance_over(limit: float, p10: Floats, p50: Floats, p90: Floats) -> Floats:
    """Each side of the median is half of a logistic curve, whose tails are heavier than a normal one's.

    >>> [chance_over(each, *np.array([[8.0], [10], [14]])).round(3).item() for each in (8, 10, 14, 18)]
    [0.9, 0.5, 0.1, 0.012]
    """
    spread = np.maximum(np.where(limit > p50, p90 - p50, p50 - p10), 1e-9)
    chances: Floats = 0.5 - 0.5 * np.tanh(math.log(3) * (limit - p50) / spread)
    return chances
