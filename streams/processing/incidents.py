"""Follows the group step in its batch and its commit: each group's symptoms, and then triage."""

import asyncio
import logging
import time
from collections.abc import Mapping

from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.pages import GroupPages
from forecasting.groups.placement import OVERALL
from forecasting.groups.together import Together
from forecasting.incidents.look import FleetTime
from forecasting.incidents.step import find_symptoms
from forecasting.incidents.symptom import Symptom
from forecasting.incidents.triage import triage
from forecasting.incidents.waiting import groups_awaited
from streams import metrics
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import GroupKeys, bring
from streams.store.heartbeats import heartbeats
from streams.store.incidents import (
    due_for_symptoms,
    load_for_triage,
    load_signs,
    write_incidents,
    write_signs_due,
    write_symptoms,
)

log = logging.getLogger(__name__)

_MOST_DUE = 2000


async def read_fleet_time(store: Store) -> int:
    """As the ingest workers last gave it, or 0. What had arrived by then has its deltas in Redis."""
    times = [each.fleet_time for each in await heartbeats(store) if each.fleet_time]
    return int(min(times).timestamp()) if times else 0


class IncidentFinder:
    """A batch with no fleet time, such as the registry's, books its changes and decides nothing."""

    def __init__(self, store: Store) -> None:
        self._store, self._keys = store, GroupKeys(store.prefix)
        self._time, self._reached = FleetTime(), 0
        self._triage_due = False
        # Whether more groups are due than the batch was given.
        self.more = False

    async def begin(self, fleet_time: int) -> list[str]:
        """Return the groups to step. All deltas from before `fleet_time` must be in the batch, or counted."""
        self._time, self._reached = FleetTime(fleet_time, self._reached), max(self._reached, fleet_time)
        groups, triage_at = (
            await due_for_symptoms(self._store, fleet_time, _MOST_DUE) if fleet_time else ([], 0)
        )
        self.more, self._triage_due = len(groups) == _MOST_DUE, 0 < triage_at <= time.time()
        return [*groups, OVERALL] if self._triage_due else groups

    async def step(
        self,
        commit: Commit,
        groups: Mapping[str, GroupPages],
        changes: Mapping[str, Change],
        context: StepContext,
    ) -> None:
        steps = Together(
            {group: find_symptoms(groups[group], own, context, self._time) for group, own in changes.items()}
        )
        while wanted := await asyncio.to_thread(steps.advance):
            await bring(self._store, groups, wanted)
        for group, found in steps.results.items():
            if found.failure:
                metrics.METER_FAULTS.labels("group_raised").inc()
                log.error("group %r was not checked for incidents", group, exc_info=found.failure)
        write_signs_due(commit, self._keys, {group: found.due for group, found in steps.results.items()})
        news = [symptom for found in steps.results.values() for symptom in found.symptoms]
        if news or self._triage_due:
            await self._triage(commit, news, context.wall_time)

    async def _triage(self, commit: Commit, news: list[Symptom], wall_time: float) -> None:
        symptoms, known = await load_for_triage(self._store)
        symptoms.add(news, wall_time)
        if self._time.now and not self.more and symptoms.due <= wall_time:
            signs = await load_signs(self._store, groups_awaited(symptoms.new_outages()))
            now = self._time.now
            changed = await asyncio.to_thread(triage, symptoms, known.incidents, signs, now, wall_time)
            write_incidents(commit, self._keys, known, changed)
        write_symptoms(commit, self._keys, symptoms)
