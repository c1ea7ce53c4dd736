"""The group step over groups that are held in memory: what the group agent does, without Redis."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, TypeVar

from forecasting.demand_response.whole import Whole
from forecasting.groups.changes import Change, Changes, Terms
from forecasting.groups.context import StepContext
from forecasting.groups.deltas import Entries
from forecasting.groups.offering import Presence, offer, shortlisted
from forecasting.groups.pages import STATE, GroupPages, Paged
from forecasting.groups.records import Page
from forecasting.groups.step import GroupEvents, step_group
from forecasting.groups.zones import inherit_zones

T = TypeVar("T")
_ALWAYS_THERE = Presence(1 << 62, "", [])


class OfflineGroups:
    """With no `presence_of`, every meter is taken to be reporting and free."""

    def __init__(self, presence_of: Callable[[str], Presence | None] | None = None) -> None:
        self.presence_of = presence_of
        self.dispatches: dict[str, Whole] = {}
        self.pages: dict[str, dict[Page, Any]] = {}
        # The groups that have asked for another step.
        self.waiting: set[str] = set()

    def step(
        self, all_deltas: Iterable[Entries], context: StepContext, terms: Mapping[str, Terms] | None = None
    ) -> dict[str, GroupEvents]:
        summed = Changes()
        for entries in all_deltas:
            summed.add(entries)
        changes = {group: Change() for group in self.waiting} | summed.by_group()
        for group, own in (terms or {}).items():
            changes.setdefault(group, Change()).terms = own
        inherit_zones(changes, {group: own[STATE].zone for group, own in self.pages.items()})
        for dispatch_id, news in summed.dispatches.items():
            self.dispatches.setdefault(dispatch_id, Whole()).book(news, context.least_number)
        others = {group: GroupPages(group, own) for group, own in self.pages.items()}
        groups, events = {group: GroupPages(group) for group in sorted(changes)}, {}
        for group, pages in groups.items():
            events[group] = self._run(pages, step_group(pages, changes[group], context))
            if failure := events[group].failure:
                raise failure
        presence_of = self.presence_of or (lambda _: _ALWAYS_THERE)
        presences = {each: found for each in shortlisted(groups, events) if (found := presence_of(each))}
        offer(groups, events, presences, others)
        for pages in groups.values():
            self._keep(pages)
        self.waiting = {group for group, own in events.items() if own.clock_due or own.tidy_due or own.awaits}
        return events

    def read(self, group: str, reader: Callable[[GroupPages], Paged[T]]) -> T:
        pages = GroupPages(group, deepcopy(self.pages[group]))
        return self._run(pages, reader(pages))

    def _keep(self, pages: GroupPages) -> None:
        stored = self.pages.get(pages.group, {}) | {page: pages.loaded[page] for page in pages.changed}
        self.pages[pages.group] = {page: value for page, value in stored.items() if value is not None}

    def _run(self, pages: GroupPages, step: Paged[T]) -> T:
        stored = self.pages.get(pages.group, {})
        try:
            while True:
                pages.loaded.update({page: stored.get(page) for page in next(step)})
        except StopIteration as end:
            result: T = end.value
            return result
