"""Runs the schedule step on some groups, between their group step and its commit."""

import asyncio
import logging
from collections.abc import Generator, Mapping

from forecasting.groups.context import StepContext
from forecasting.groups.pages import STATE, GroupPages
from forecasting.groups.placement import OVERALL
from forecasting.schedules.parts import Wanted
from forecasting.schedules.step import Issued, agenda_of, has_issue_times
from forecasting.schedules.timing import look, read_until
from forecasting.schedules.together import is_below, issue_all, within
from streams import metrics
from streams.processing.together import run_together
from streams.store.connection import Store
from streams.store.group_pages import bring
from streams.store.schedules import scheduled_below
from streams.store.stations import StationCache

log = logging.getLogger(__name__)

# Thousands may be due at once. This many take about a second, so totals and triggers go on between them.
MOST_A_TURN = 32


async def fleet_read_until(store: Store) -> int:
    overall = {OVERALL: GroupPages(OVERALL)}
    await bring(store, overall, {OVERALL: [STATE]})
    return read_until(overall[OVERALL].state) if overall[OVERALL].loaded[STATE] else 0


def look_at_schedules(groups: Mapping[str, GroupPages], context: StepContext) -> dict[str, Issued]:
    """When each is due, of the groups that have had issue times. Nothing is issued."""
    return {group: Issued(look(own.state, context)) for group, own in groups.items() if own.state.timetable}


async def issue_schedules(
    store: Store, weather: StationCache, groups: Mapping[str, GroupPages], context: StepContext
) -> dict[str, Issued]:
    """For each of these groups that has had issue times. Of other groups it only reads."""
    looks = {group: agenda_of(own, context) for group, own in groups.items() if own.state.timetable}
    agendas = within(await run_together(store, groups, looks), MOST_A_TURN)
    due = [group for group, own in agendas.items() if own.sites]
    if not due:
        return {group: Issued(own.due) for group, own in agendas.items()}

    below = {
        whole: {
            *stored,
            *(each for each in agendas if is_below(each, whole) and has_issue_times(groups[each].state)),
        }
        for whole, stored in (await scheduled_below(store, due)).items()
    }
    pages_of = {group: GroupPages(group) for names in below.values() for group in names} | dict(groups)
    stations = await weather.load(store, {name for group in due for name in agendas[group].stations})
    issuing, issued = issue_all(pages_of, agendas, below, context, stations), dict[str, Issued]()
    while wanted := await asyncio.to_thread(_advance, issuing, issued):
        await bring(store, pages_of, wanted)
    for group, own in issued.items():
        if own.failure:
            metrics.METER_FAULTS.labels("schedule_failed").inc()
            log.error("group %r could not make a schedule", group, exc_info=own.failure)
    return issued


def _advance(issuing: Generator[Wanted, None, dict[str, Issued]], issued: dict[str, Issued]) -> Wanted:
    try:
        return next(issuing)
    except StopIteration as end:
        issued |= end.value
        return {}
