"""Follows the group step in its commit: each group's symptoms, and then triage."""

import asyncio
import logging
from collections.abc import Mapping

from forecasting.groups.context import StepContext
from forecasting.incidents.step import Found
from forecasting.incidents.symptom import Symptom
from forecasting.incidents.triage import triage
from forecasting.incidents.waiting import groups_awaited
from streams import metrics
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import GroupKeys
from streams.store.heartbeats import heartbeats
from streams.store.incidents import (
    load_for_triage,
    load_signs,
    write_incidents,
    write_signs_due,
    write_symptoms,
)

log = logging.getLogger(__name__)


async def read_fleet_time(store: Store) -> int:
    """As the ingest workers last gave it, or 0. What had arrived by then has its deltas in Redis."""
    times = [each.fleet_time for each in await heartbeats(store) if each.fleet_time]
    return int(min(times).timestamp()) if times else 0


def take_symptoms(store: Store, commit: Commit, results: Mapping[str, Found]) -> list[Symptom]:
    for group, found in results.items():
        if found.failure:
            metrics.METER_FAULTS.labels("group_raised").inc()
            log.error("group %r was not checked for incidents", group, exc_info=found.failure)
    write_signs_due(commit, GroupKeys(store.prefix), {group: own.due for group, own in results.items()})
    return [symptom for found in results.values() for symptom in found.symptoms]


async def report_symptoms(
    store: Store, commit: Commit, news: list[Symptom], context: StepContext, triage_at: int
) -> None:
    """With a fleet time `triage_at`, it names the incidents, once all lanes have had their look.

    A lane that is behind may hold the very group that explains the others.
    """
    symptoms, known = await load_for_triage(store, commit)
    symptoms.add(news, context.wall_time)
    if triage_at and 0 < symptoms.due <= min(context.wall_time, context.others_counted):
        signs = await load_signs(store, groups_awaited(symptoms.new_outages()))
        changed = await asyncio.to_thread(
            triage, symptoms, known.incidents, signs, triage_at, context.wall_time
        )
        write_incidents(commit, GroupKeys(store.prefix), known, changed)
    elif not news:
        return
    write_symptoms(commit, GroupKeys(store.prefix), symptoms)
