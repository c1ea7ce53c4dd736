"""A group's load as its clock sees it: what was read, what was forecast, and both for all its meters."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats
from forecasting.groups.bands import error_scale
from forecasting.groups.children import absent_below, child_pages
from forecasting.groups.forecasts import ALL_CLASSES, forecast_sums, issue_pages
from forecasting.groups.missing import Seen, missing_kwh, surplus_kwh
from forecasting.groups.pages import GroupPages, Paged
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS

# A noisy load's peak lies above the peak of its mean, by about this share of the way to p90.
# The band needs a week of errors before it can tell that.
_HEADROOM_SHARE, _HEADROOM_DAYS = 0.4, 7


class Estimate(NamedTuple):
    """One period, for all of the group's meters."""

    kwh: float
    # What its largest reading has above an ordinary one, and that reading.
    surplus_kwh: float
    largest_kwh: float
    # None unless it is a forecast for nearly all the meters in `kwh`.
    forecast_kwh: float | None
    # By class: what was read, and the estimate for all.
    classes: dict[str, tuple[Seen, float]]


class _Day(NamedTuple):
    """One day's forecast. Where some meters' forecasts have run out, the others stand in for them."""

    first_period: int
    kwh: list[float]
    headroom_kwh: list[float]
    classes: dict[str, tuple[list[float], float]]


@dataclass(slots=True)
class ExpectedLoad:
    pages: GroupPages
    _days: dict[int, _Day] = field(default_factory=dict)

    def need(self, period: int) -> Paged[None]:
        pages, grid = self.pages, self.pages.state.grid
        first, last = grid.day_of(period), grid.day_of(period + 1)
        yield from pages.need(pages.load_pages(range(period, period + 1)))
        if pages.state.child_pages and self._is_partial(period):
            yield from pages.need(child_pages(pages, period))
        if first not in self._days or last not in self._days:
            yield from pages.need(issue_pages(pages, first, last))

    def after(self, period: int, count: int) -> list[float]:
        """The forecast in kWh for up to `count` periods, from no forecast that starts after the first."""
        day = self._day(period + 1)
        return day.kwh[period + 1 - day.first_period :][:count]

    def headroom_after(self, period: int) -> list[float]:
        """What to add to `after` for the peak that is to be expected."""
        day = self._day(period + 1)
        return day.headroom_kwh[period + 1 - day.first_period :]

    def estimate(self, period: int) -> Estimate:
        state, day = self.pages.state, self._day(period)
        read, index = self._read(period), period - day.first_period
        classes: dict[str, tuple[Seen, float]] = {}
        surplus = largest = unforecast = everyone = 0.0
        for name in sorted(read.keys() | state.members.keys()):
            seen = read.get(name, Seen(0, 0, 0))
            meters = max(seen.meters, state.meters(period * state.grid.seconds, name))
            share, expected = state.clock.usual.get(name, (0.0, None))
            curve, forecast_for = day.classes.get(name, ([], 0.0))
            if index < len(curve):
                # A meter that has been silent for five weeks has no forecast, and is no longer missed.
                meters = max(seen.meters, min(meters, forecast_for))
                expected = curve[index] * meters / forecast_for
                unforecast += abs(meters - forecast_for)
            elif day.classes:
                meters = seen.meters
                unforecast += meters
            if meters:
                below = absent_below(self.pages, period, name) if seen.meters < meters else []
                classes[name] = seen, seen.kwh + missing_kwh(seen, meters, expected, share, below)
                surplus = max(surplus, surplus_kwh(seen, (expected or 0.0) / meters))
                largest, everyone = max(largest, seen.largest_kwh), everyone + meters
        comparable = index < len(day.kwh) and unforecast <= 0.2 * everyone
        kwh = sum(whole for _, whole in classes.values())
        return Estimate(kwh, surplus, largest, day.kwh[index] if comparable else None, classes)

    def _is_partial(self, period: int) -> bool:
        state, read = self.pages.state, self._read(period)
        instant = period * state.grid.seconds
        return any(
            read.get(name, Seen(0, 0, 0)).meters < state.meters(instant, name) for name in state.members
        )

    def _read(self, period: int) -> dict[str, Seen]:
        classes: dict[str, Seen] = {}
        for name, (energy_dwh, first, second, largest_dwh) in self.pages.read(period):
            kwh, meters, largest_kwh = classes.get(name, (0.0, 0.0, 0.0))
            classes[name] = Seen(
                kwh + energy_dwh / DWH_PER_KWH,
                meters + (first + second) / 2,
                max(largest_kwh, largest_dwh / DWH_PER_KWH),
            )
        return classes

    def _day(self, period: int) -> _Day:
        grid = self.pages.state.grid
        day = grid.day_of(period)
        if day not in self._days:
            periods = grid.periods_of(day, HORIZON_DAYS)
            classes = {}
            for name, (energy_dwh, quarters) in forecast_sums(self.pages, day, periods).items():
                if len(covered := np.flatnonzero(quarters > 0)):
                    most = int(quarters.max())
                    whole_kwh = energy_dwh * (most / DWH_PER_KWH) / np.maximum(quarters, 1)
                    # A forecast that starts later, in another zone, is drawn back to the day's start.
                    whole_kwh[: covered[0]] = whole_kwh[covered[0]]
                    classes[name] = whole_kwh[: covered[-1] + 1].tolist(), most / 2
            curves = [curve for curve, _ in classes.values()]
            total = np.zeros(max(map(len, curves), default=0))
            for curve in curves:
                total[: len(curve)] += curve
            self._days[day] = _Day(
                periods.start, total.tolist(), self._headroom(day, total).tolist(), classes
            )
        return self._days[day]

    def _headroom(self, day: int, kwh: Floats) -> Floats:
        state = self.pages.state
        if state.limit_kw and sum(each <= day for each in state.issues) >= _HEADROOM_DAYS:
            for page in reversed(issue_pages(self.pages, day, day)):
                if (issue := self.pages.loaded[page]) and (published := issue.published.get(ALL_CLASSES)):
                    _, _, p90, *_ = published.errors
                    scale = error_scale(kwh, np.full(len(kwh), float(published.meters)))
                    return scale * float(_HEADROOM_SHARE * max(0, p90))
        return np.zeros(len(kwh))
