"""The group step: (a group's pages, a change) → (its pages, events)."""

import math
from dataclasses import dataclass, field, replace

from forecasting.demand_response.triggers import Trigger
from forecasting.groups.announcing import (
    FORECAST_PATIENCE_SECONDS,
    announce_totals,
    awaits_meters,
    days_to_announce,
    days_to_revise,
    holds_back,
)
from forecasting.groups.booking import book_change
from forecasting.groups.changes import Change
from forecasting.groups.clock import PATIENCE_SECONDS, Walk, walk
from forecasting.groups.context import StepContext
from forecasting.groups.forecasts import GroupForecast, revise_forecasts
from forecasting.groups.pages import EXPECTED, STATE, GroupPages, Paged
from forecasting.groups.records import State
from forecasting.groups.risk import latest_risk
from forecasting.groups.tidying import tidy
from forecasting.groups.totals import Total
from forecasting.groups.trigger_log import log_triggers


@dataclass(slots=True)
class GroupEvents:
    totals: list[Total] = field(default_factory=list)
    forecasts: list[GroupForecast] = field(default_factory=list)
    triggers: list[Trigger] = field(default_factory=list)
    # The wall times at which to step again with no change: for the clock, and to let go of old detail.
    clock_due: float | None = None
    tidy_due: float | None = None
    # Whether to step again once nothing more is coming. Until then only a change can move it on.
    awaits: bool = False
    # What went wrong after the totals were booked, if anything.
    failure: Exception | None = None
    # The chance of passing its limit on the worst day of its forecast, if that may have changed.
    chance: float | None = None


def step_group(pages: GroupPages, change: Change, context: StepContext) -> Paged[GroupEvents]:
    """Book the change, revise the forecasts, walk the clock, announce the totals, and tidy."""
    yield from pages.need([STATE])
    pages.put(STATE, pages.loaded[STATE] or State(zone=change.inherited_zone or context.default_zone))
    state, events, walked = pages.state, GroupEvents(), Walk()
    if state.importing and not context.importing_until:
        # The import has died, so this step stands in for its last.
        context = replace(context, final=True)

    booked = yield from book_change(pages, change, context)
    if context.final:
        state.importing = False
    elif holds_back(state, booked, context):
        state.importing = True

    days: set[int] = set()
    if booked.days or booked.regridded or context.final or state.unrevised:
        days = yield from days_to_revise(pages, days_to_announce(state, booked, context), change, context)
    if days or change.issues or change.terms:
        pages.put(EXPECTED, None)
    try:
        if days:
            events.forecasts = yield from revise_forecasts(pages, days, context)
        walked = yield from walk(pages, context, changed=booked.moves_totals or context.final)
        yield from log_triggers(pages, walked.triggers)
        events.triggers = walked.triggers
        if change.terms or (events.forecasts and state.limit_kw):
            risk = yield from latest_risk(pages, revised=events.forecasts)
            events.chance = risk.chance if risk else 0.0
    except Exception as error:
        # One group's trouble must stop neither the others nor its own totals.
        events.failure = error
    events.totals = yield from announce_totals(pages, booked, walked.next_kwh, context)

    tidy_due = yield from tidy(pages, change, context)
    events.tidy_due = None if context.more_coming else tidy_due
    events.awaits = walked.awaits or bool(tidy_due and context.more_coming)
    events.clock_due = context.wall_time + FORECAST_PATIENCE_SECONDS if walked.awaits else walked.due
    if state.importing and not walked.due:
        # An import ends with a last step for each group that is due.
        events.clock_due = context.wall_time + PATIENCE_SECONDS
    if waiting := state.unrevised:
        later = yield from awaits_meters(pages, waiting.through, context)
        due = waiting.since + FORECAST_PATIENCE_SECONDS if later else context.wall_time
        events.clock_due, events.awaits = min(events.clock_due or math.inf, due), events.awaits or later
    return events
