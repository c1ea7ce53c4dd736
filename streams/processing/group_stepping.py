"""Steps some groups, and makes the commit of all that follows from it."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field

from forecasting.demand_response.whole import News
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.issues import REACH_DAYS
from forecasting.groups.pages import EXPECTED, STATE, GroupPages, Paged
from forecasting.groups.placement import OVERALL
from forecasting.groups.records import Page, issue_page, loads_page
from forecasting.groups.step import GroupEvents, step_group
from forecasting.groups.trigger_log import REDUCIBLES
from forecasting.groups.zones import groups_above, inherit_zones
from forecasting.incidents.look import FleetTime
from forecasting.incidents.records import SIGNS
from forecasting.incidents.step import Found, find_symptoms
from streams import metrics
from streams.processing.incidents import report_symptoms, take_symptoms
from streams.processing.offering import offer_candidates
from streams.processing.schedules import issue_schedules, look_at_schedules
from streams.processing.together import run_together
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.dispatches import book_dispatches
from streams.store.group_index import write_groups
from streams.store.group_pages import GroupKeys, Stored, bring, changed_pages, fetch, open_pages
from streams.store.schedules import write_schedules
from streams.store.stations import StationCache

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Turn:
    """The work of one commit."""

    # Those of all its groups. Lanes with none may go along, to keep their place in the deltas.
    lanes: list[int]
    changes: dict[str, Change]
    time: FleetTime = field(default_factory=FleetTime)
    dispatches: Mapping[str, News] = field(default_factory=dict)
    # Whether it may name incidents, and whether it may issue schedules.
    triages: bool = False
    issues: bool = False


async def step_groups(
    store: Store, commit: Commit, turn: Turn, context: StepContext, weather: StationCache
) -> tuple[dict[str, GroupEvents], bool]:
    """Return their events, and whether any has more schedules to issue at once."""
    changes, keys = turn.changes, GroupKeys(store.prefix)
    groups = {group: GroupPages(group) for group in changes}
    fetched = await fetch(store, {group: _first_pages(own) for group, own in changes.items()})
    for group, own in fetched.items():
        open_pages(groups[group], {STATE: own.pop(STATE)})
    parents = {group: own.state.parent or OVERALL for group, own in groups.items() if own.loaded[STATE]}
    await _inherit_zones(
        store, {group: own for group, own in changes.items() if own.terms or group not in parents}
    )

    found: dict[str, Found] = {}
    put_away: dict[str, Stored] = {}

    def step(pages: GroupPages, change: Change) -> Paged[GroupEvents]:
        events = yield from step_group(pages, change, context)
        found[pages.group] = yield from find_symptoms(pages, change, context, turn.time)
        if not (turn.issues or events.triggers):
            # The next group's pages then take the same memory, which is quicker than any other.
            put_away[pages.group] = changed_pages(pages, but=[STATE])
            pages.keep_only([STATE])
        return events

    steps = {group: step(groups[group], own) for group, own in changes.items()}
    results = await run_together(store, groups, steps, fetched)
    for group, events in results.items():
        if events.failure:
            metrics.METER_FAULTS.labels("group_raised").inc()
            log.error("group %r has its totals, but no forecast or trigger", group, exc_info=events.failure)
    if turn.issues:
        issued = await issue_schedules(store, weather, groups, context)
    else:
        issued = await asyncio.to_thread(look_at_schedules, groups, context)

    news = take_symptoms(store, commit, found)
    await offer_candidates(store, commit, groups, results)
    await book_dispatches(store, commit, turn.dispatches, context.least_number)
    await asyncio.to_thread(write_groups, commit, keys, groups, put_away, parents, results)
    await asyncio.to_thread(write_schedules, commit, keys, groups, issued)
    # Last, since all workers write the symptoms.
    if news or turn.triages:
        await report_symptoms(store, commit, news, context, turn.time.now * (OVERALL in changes))
    return results, any(own.due.wall_time == context.wall_time for own in issued.values())


def _first_pages(change: Change) -> list[Page]:
    """A new half-hour needs no others, and nor do new forecasts."""
    pages = [STATE, SIGNS, *map(loads_page, change.loads), *[REDUCIBLES] * bool(change.reducibles)]
    if not change.issues:
        return [*pages, EXPECTED]
    newest = max(change.issues)
    earlier = range(newest - REACH_DAYS, newest) if change.loads else ()
    return [*pages, *map(issue_page, {*change.issues, *earlier})]


async def _inherit_zones(store: Store, changes: dict[str, Change]) -> None:
    above = {name: GroupPages(name) for group in changes for name in groups_above(group)}
    await bring(store, above, {name: [STATE] for name in above})
    inherit_zones(changes, {name: own.state.zone for name, own in above.items() if own.loaded[STATE]})
