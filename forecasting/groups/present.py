"""A group's load now, as its triggers see it."""

from typing import NamedTuple

from forecasting.demand_response.hold import Level
from forecasting.groups.expected import ExpectedLoad
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.totals import total_at


class Present(NamedTuple):
    period: int
    # Of all its meters: with an estimate for those that have not reported, unless it is `whole`.
    kw: float
    whole: bool
    meters_reporting: int
    # What a recorded dispatch keeps off.
    shed_kw: float


def present_load(pages: GroupPages) -> Paged[Present | None]:
    """In the newest period with enough readings to go by."""
    state, expected = pages.state, ExpectedLoad(pages)
    if not (period := state.clock.frontier or (state.latest.period if state.latest else 0)):
        return None
    yield from pages.need(pages.load_pages(range(period, period + 1)))
    if not pages.read(period):
        return None
    total, recent, an_hour = total_at(pages, period), state.response.recent, state.grid.kw_per_kwh
    whole = total.meters_reporting >= total.meters
    if whole and recent and recent[-1].period == period:
        # Most of the time it is, and the forecasts need not be read.
        return Present(period, total.kwh * an_hour, whole, total.meters, max(0.0, recent[-1].response_kw))
    yield from expected.need(period)
    estimate = expected.estimate()
    kw, forecast_kw = an_hour * estimate.kwh, estimate.forecast_kwh and an_hour * estimate.forecast_kwh
    level = state.response.judge(Level(period, kw, kw, forecast_kw))
    return Present(period, kw, whole, total.meters_reporting, max(0.0, level.response_kw))
