"""Incidents of groups that are held in memory. Of the group step they need only its booking."""

from collections.abc import Sequence
from typing import Any

from forecasting.groups.booking import book_change
from forecasting.groups.changes import Change, Changes
from forecasting.groups.context import StepContext
from forecasting.groups.deltas import Entries
from forecasting.groups.pages import STATE, GroupPages, Paged
from forecasting.groups.records import Page, State
from forecasting.groups.together import Together
from forecasting.incidents.incident import Incident
from forecasting.incidents.look import FleetTime
from forecasting.incidents.records import SIGNS
from forecasting.incidents.step import Found, find_symptoms
from forecasting.incidents.triage import Symptoms, triage


class OfflineIncidents:
    def __init__(self) -> None:
        self.pages: dict[str, dict[Page, Any]] = {}
        self.symptoms = Symptoms()
        self.incidents: list[Incident] = []
        self._due: dict[str, int] = {}
        self._before = 0

    def step(self, all_deltas: Sequence[Entries], context: StepContext, fleet_time: int) -> list[Incident]:
        """One batch. Return the openings and closings."""
        changes = {group: Change() for group, at in self._due.items() if at <= fleet_time}
        if all_deltas:
            summed = Changes()
            for entries in all_deltas:
                summed.add(entries)
            changes |= summed.by_group()
        for group, change in changes.items():
            found = self._run(group, change, context, FleetTime(fleet_time, self._before))
            if found.failure:
                raise found.failure
            self.symptoms.add(found.symptoms, context.wall_time)
            self._due.pop(group, None)
            if found.due:
                self._due[group] = found.due
        self._before = max(self._before, fleet_time)
        if fleet_time and 0 < self.symptoms.due <= context.wall_time:
            signs = {group: own[SIGNS] for group, own in self.pages.items()}
            return triage(self.symptoms, self.incidents, signs, fleet_time, context.wall_time)
        return []

    def both_steps(
        self, pages: GroupPages, change: Change, context: StepContext, time: FleetTime
    ) -> Paged[Found]:
        yield from book_change(pages, change, context)
        return (yield from find_symptoms(pages, change, context, time))

    def _run(self, group: str, change: Change, context: StepContext, time: FleetTime) -> Found:
        stored = self.pages.setdefault(group, {STATE: State(zone=context.default_zone)})
        pages = GroupPages(group, {STATE: stored[STATE]})
        steps = Together({group: self.both_steps(pages, change, context, time)})
        for wanted in steps:
            pages.loaded |= {page: stored.get(page) for page in wanted[group]}
        stored |= {page: pages.loaded[page] for page in pages.changed}
        return steps.results[group]
