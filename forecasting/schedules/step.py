"""The schedule step, which follows the group step: (a group's pages, the time) → (its pages, schedules)."""

from collections import Counter
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from forecasting.groups.archive import archive
from forecasting.groups.context import StepContext
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.placement import Site
from forecasting.groups.records import Kind, Page, State
from forecasting.schedules.issue import make_schedule
from forecasting.schedules.known import sites_at
from forecasting.schedules.parts import Wanted, parts_issued
from forecasting.schedules.schedule import Schedule
from forecasting.schedules.timing import Due, look
from forecasting.schedules.weather import stations_of
from forecasting.weather.record import Stations

# A group waits so long for its parts, which may be thousands, and then goes by its own model.
_PARTS_PATIENCE_SECONDS = 900.0
_RETRY_SECONDS = 1.5

T = TypeVar("T")


class Agenda(NamedTuple):
    due: Due
    # For each instant that is due.
    sites: list[Counter[Site]]

    @property
    def stations(self) -> set[str]:
        """Those to bring for `issue_due`."""
        return {name for sites in self.sites for name in stations_of(sites)}


@dataclass(slots=True)
class Issued:
    # When to step again.
    due: Due
    schedules: list[Schedule] = field(default_factory=list)
    failure: Exception | None = None


def has_issue_times(state: State) -> bool:
    return bool(state.timetable and state.timetable.issue_times)


def agenda_of(pages: GroupPages, context: StepContext) -> Paged[Agenda]:
    due, sites = look(pages.state, context), []
    for instant in due.instants:
        sites.append((yield from sites_at(pages, instant)))
    return Agenda(due, sites)


def issue_due(
    pages: GroupPages,
    agenda: Agenda,
    context: StepContext,
    stations: Stations,
    below: Mapping[str, GroupPages],
) -> Generator[Wanted, None, Issued]:
    """`below` has the groups with issue times whose paths run through it. Step those first."""
    state, timetable, done = pages.state, pages.state.timetable, Issued(agenda.due)
    if not timetable or not agenda.due.instants:
        return done
    # Parts that are behind with their deltas may seem to have no meters, or no readings.
    behind = below and context.others_counted < (timetable.parts_since or context.wall_time)
    for instant, sites in zip(agenda.due.instants, agenda.sites, strict=True):
        parts = None if behind else (yield from parts_issued(state, instant, below))
        if parts is None:
            timetable.parts_since = timetable.parts_since or context.wall_time
            if context.wall_time - timetable.parts_since < _PARTS_PATIENCE_SECONDS:
                done.due = Due([], context.wall_time + _RETRY_SECONDS)
                return done
        else:
            timetable.parts_since = 0.0
        try:
            making = make_schedule(pages, instant, context.fleet_time, sites, stations, parts or [])
            schedule = yield from _of(pages.group, making)
        except (ArithmeticError, ValueError, LookupError) as error:
            # One group's trouble must stop neither the others nor its own next schedule.
            schedule, done.failure = None, error
        timetable.through = instant
        if schedule:
            page = Page(Kind.SCHEDULES, schedule.day - 1)
            yield from ({pages.group: missing} for missing in pages.need([page]))
            archive(pages, timetable, page, [*(pages.loaded[page] or ()), schedule])
            timetable.issued_at, timetable.missed_at = instant, 0
            done.schedules.append(schedule)
        elif done.failure or instant > timetable.clock_from:
            timetable.missed_at = instant
    done.due = look(state, context)
    return done


def _of(group: str, reader: Paged[T]) -> Generator[Wanted, None, T]:
    try:
        while True:
            yield {group: next(reader)}
    except StopIteration as end:
        result: T = end.value
        return result
