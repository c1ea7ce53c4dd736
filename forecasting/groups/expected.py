"""A group's load as its clock sees it: what was read, what was forecast, and both for all its meters."""

from bisect import bisect_right

import msgspec
import numpy as np

from forecasting.arrays import Floats
from forecasting.groups.bands import error_scale
from forecasting.groups.children import absent_below, child_pages
from forecasting.groups.issues import ALL_CLASSES, forecast_sums, issue_pages
from forecasting.groups.missing import Seen, missing_kwh, surplus_kwh
from forecasting.groups.pages import EXPECTED, GroupPages, Paged
from forecasting.groups.records import ExpectedDay
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import HORIZON_DAYS

# A noisy load's peak lies above the peak of its mean, by about this share of the way to p90.
# The band needs a week of errors before it can tell that.
_HEADROOM_SHARE, _HEADROOM_DAYS = 0.4, 7
_UNSEEN = Seen(0, 0, 0)
_NO_DAY = ExpectedDay(0, b"", b"", {})


class Estimate(msgspec.Struct, frozen=True, gc=False):
    """One period, for all of the group's meters."""

    kwh: float
    # What its largest reading has above an ordinary one, and that reading.
    surplus_kwh: float
    largest_kwh: float
    # None unless it is a forecast for nearly all the meters in `kwh`.
    forecast_kwh: float | None
    # By class: what was read, and the estimate for all.
    classes: dict[str, tuple[Seen, float]]


class ExpectedLoad:
    def __init__(self, pages: GroupPages) -> None:
        self.pages = pages
        # The last period that `need` was for, its day, and the day of the next.
        self._period, self._day, self._next_day = 0, _NO_DAY, _NO_DAY
        # The periods that share both days and the block with it.
        self._alike = range(0)

    def need(self, period: int) -> Paged[None]:
        """The other methods are for this period."""
        pages, self._period = self.pages, period
        if period not in self._alike:
            grid = pages.state.grid
            first, last = grid.day_of(period), grid.day_of(period + 1)
            yield from pages.need([EXPECTED, *pages.load_pages(range(period, period + 1))])
            known: dict[int, ExpectedDay] = pages.loaded[EXPECTED] or {}
            if known.keys() != {first, last}:
                if first not in known or last not in known:
                    yield from pages.need(issue_pages(pages, first, last))
                known = {day: known.get(day) or self._work_out(day) for day in {first, last}}
                pages.put(EXPECTED, known)
            self._day, self._next_day = known[first], known[last]
            block_end = period - period % grid.block_periods + grid.block_periods
            self._alike = range(period, min(block_end, grid.periods_of(first).stop - 1))
        if pages.state.child_pages and self._is_partial():
            yield from pages.need(child_pages(pages, period))

    def after(self, count: int) -> list[float]:
        """The forecast in kWh for up to `count` periods, from no forecast that starts after the first."""
        first = self._period + 1 - self._next_day.first_period
        return _part(self._next_day.kwh, first, count)

    def headroom_after(self, count: int) -> list[float]:
        """What to add to `after` for the peak that is to be expected."""
        first = self._period + 1 - self._next_day.first_period
        return _part(self._next_day.headroom_kwh, first, count)

    @property
    def highest_kwh(self) -> float:
        """Nothing in `after` is higher with its headroom."""
        return self._next_day.highest_kwh

    def estimate(self) -> Estimate:
        state, day, period = self.pages.state, self._day, self._period
        read, index = self._read(), period - day.first_period
        classes: dict[str, tuple[Seen, float]] = {}
        kwh = surplus = largest = unforecast = everyone = 0.0
        instant = period * 60 * state.minutes
        for name in sorted({*read, *state.members}):
            seen = read.get(name, _UNSEEN)
            meters: float = state.meters(instant, name)
            share, expected = state.clock.usual.get(name, (0.0, None))
            packed, forecast_for = day.classes.get(name, (b"", 0.0))
            if index < len(curve := _curve(packed)):
                # A meter that has been silent for five weeks has no forecast, and is no longer missed.
                meters = seen.meters if meters <= seen.meters else max(seen.meters, min(meters, forecast_for))
                expected = curve[index] * meters / forecast_for
                unforecast += abs(meters - forecast_for)
            elif day.classes or meters < seen.meters:
                meters = seen.meters
                unforecast += meters * bool(day.classes)
            if meters:
                whole_kwh = seen.kwh
                if seen.meters < meters:
                    below = absent_below(self.pages, period, name)
                    whole_kwh += missing_kwh(seen, meters, expected, share, below)
                classes[name], kwh, everyone = (seen, whole_kwh), kwh + whole_kwh, everyone + meters
                surplus = max(surplus, surplus_kwh(seen, (expected or 0.0) / meters))
                largest = max(largest, seen.largest_kwh)
        comparable = index < len(total := _curve(day.kwh)) and unforecast <= 0.2 * everyone
        return Estimate(kwh, surplus, largest, total[index] if comparable else None, classes)

    def _is_partial(self) -> bool:
        state, read = self.pages.state, self._read()
        instant = self._period * state.grid.seconds
        return any(read.get(name, _UNSEEN).meters < state.meters(instant, name) for name in state.members)

    def _read(self) -> dict[str, Seen]:
        classes: dict[str, Seen] = {}
        for name, (energy_dwh, first, second, largest_dwh) in self.pages.read(self._period):
            seen = Seen(energy_dwh / DWH_PER_KWH, (first + second) / 2, largest_dwh / DWH_PER_KWH)
            if other := classes.get(name):
                largest_kwh = max(other.largest_kwh, seen.largest_kwh)
                seen = Seen(other.kwh + seen.kwh, other.meters + seen.meters, largest_kwh)
            classes[name] = seen
        return classes

    def _work_out(self, day: int) -> ExpectedDay:
        """Where some meters' forecasts have run out, the others stand in for them."""
        periods, classes = self.pages.state.grid.periods_of(day, HORIZON_DAYS), {}
        total, length = np.zeros(len(periods)), 0
        for name, (energy_dwh, quarters) in forecast_sums(self.pages, day, periods).items():
            if len(covered := (quarters > 0).nonzero()[0]):
                most, stop = int(np.maximum.reduce(quarters)), int(covered[-1]) + 1
                whole_kwh = energy_dwh * (most / DWH_PER_KWH) / np.maximum(quarters, 1)
                # A forecast that starts later, in another zone, is drawn back to the day's start.
                whole_kwh[: covered[0]] = whole_kwh[covered[0]]
                total[:stop] += whole_kwh[:stop]
                classes[name], length = (whole_kwh[:stop].tobytes(), most / 2), max(length, stop)
        kwh = total[:length]
        headroom_kwh = self._headroom(day, kwh)
        highest_kwh = float(np.maximum.reduce(kwh + headroom_kwh, initial=0))
        return ExpectedDay(periods.start, kwh.tobytes(), headroom_kwh.tobytes(), classes, highest_kwh)

    def _headroom(self, day: int, kwh: Floats) -> Floats:
        state = self.pages.state
        if state.limit_kw and bisect_right(state.issues, day) >= _HEADROOM_DAYS:
            for page in reversed(issue_pages(self.pages, day, day)):
                if (issue := self.pages.loaded[page]) and (published := issue.published.get(ALL_CLASSES)):
                    _, _, p90, *_ = published.errors
                    scale = error_scale(kwh, np.full(len(kwh), float(published.meters)))
                    return scale * float(_HEADROOM_SHARE * max(0, p90))
        return np.zeros(len(kwh))


def _part(packed: bytes, first: int, count: int) -> list[float]:
    return _curve(packed)[first : first + count].tolist()  # type: ignore[return-value]


def _curve(packed: bytes) -> "memoryview[float]":
    return memoryview(packed).cast("d")
