"""Reads groups without changing them, for the API and the dashboard. Every call has a bounded cost.

The group of all meters is `OVERALL`. What is asked of a group that does not exist is None or empty.
"""

from datetime import datetime
from functools import partial
from typing import Literal

import msgspec

from forecasting.demand_response.triggers import Status
from forecasting.groups.forecasts import latest_forecasts
from forecasting.groups.pages import STATE, GroupPages, Paged
from forecasting.groups.placement import OVERALL
from forecasting.groups.present import Present, present_load
from forecasting.groups.records import State
from forecasting.groups.totals import is_held_back, published_total, total_at
from forecasting.groups.trigger_log import TRIGGERS
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.schedules.timing import clock_time
from streams.messages.groups import (
    GroupForecastMessage,
    GroupLoadMessage,
    TriggerMessage,
    group_forecast_message,
    load_message,
    trigger_message,
)
from streams.messages.outputs import utc
from streams.store.connection import Store
from streams.store.group_pages import BELOW, GroupKeys, bring, read_groups

MOST_GROUPS = 200
MOST_DAYS = 42
# A search looks at this many names a call, and then gives a cursor to go on from.
_NAMES_A_SEARCH = 20_000
_FOR_EVER = 1 << 62


class CurrentLoad(msgspec.Struct, frozen=True, kw_only=True):
    """The newest interval with enough readings to go by, as triggers see it.

    Unless it is `complete`, `kw` has an estimate for the missing meters. A dispatch keeps `shed_kw` off.
    """

    start: datetime
    end: datetime
    kw: float
    complete: bool
    meters_reporting: int
    shed_kw: float


class GroupSummary(msgspec.Struct, frozen=True, kw_only=True):
    group: str
    # None for the overall group. A virtual group, or one with no meters yet, is listed under that.
    parent: str | None
    # True if no meter's path runs through it.
    virtual: bool
    children: int
    meters: int
    meters_by_class: dict[str, int]
    timezone: str
    limit_kw: float | None
    interval_minutes: int
    # Local, such as "10:00".
    issue_times: list[str]
    # The newest interval with any reading: its start, its mean power, and the meters in that.
    start: datetime | None
    load_kw: float | None
    meters_reporting: int
    current: CurrentLoad | None
    # `planned` or `active` while it has such a trigger.
    status: Status | None


class GroupList(msgspec.Struct, frozen=True):
    groups: list[GroupSummary]
    # Pass it as `after` for the next page. None on the last.
    next: str | None


class TriggerList(msgspec.Struct, frozen=True):
    triggers: list[TriggerMessage]
    # Pass it as `first` for the next page. None on the last.
    next: int | None


async def list_groups(
    store: Store, *, parent: str | None = None, search: str = "", after: str = "", limit: int = 50
) -> GroupList:
    """By name: all groups or the children of `parent`, and of those the ones whose name holds `search`."""
    keys, limit = GroupKeys(store.prefix), max(1, min(limit, MOST_GROUPS))
    key, lead = (keys.names, "") if parent is None else (keys.children, parent + BELOW)
    count = _NAMES_A_SEARCH if search else limit + 1
    found = await store.one("ZRANGEBYLEX", key, *_after(lead, after), "LIMIT", 0, count)
    names = [each.decode().removeprefix(lead) for each in found]
    matches = [name for name in names if search.casefold() in name.casefold()]
    cursor = matches[limit - 1] if len(matches) > limit else names[-1] if len(names) == count else None
    return GroupList(await _summaries(store, matches[:limit]), cursor)


async def count_groups(store: Store) -> int:
    return int(await store.one("ZCARD", GroupKeys(store.prefix).names))


async def count_open_triggers(store: Store) -> int:
    return int(await store.one("ZCARD", GroupKeys(store.prefix).open_triggers))


async def count_overloads(store: Store) -> int:
    return int(await store.one("ZCARD", GroupKeys(store.prefix).overloads))


async def groups_at_risk(store: Store, first: int, count: int) -> list[tuple[str, float]]:
    """With the most that each one's chance can be, highest first, from the place `first` on."""
    key = GroupKeys(store.prefix).at_risk
    found = await store.one("ZRANGE", key, first, first + count - 1, "REV", "WITHSCORES")
    return [(name.decode(), float(chance)) for name, chance in zip(found[::2], found[1::2], strict=True)]


async def group_summary(store: Store, group: str) -> GroupSummary | None:
    return next(iter(await _summaries(store, [group])), None)


async def registered_zone(store: Store, group: str) -> str | None:
    """None if it has only the zone that it inherited."""
    pages = GroupPages(group)
    await bring(store, {group: pages}, {group: [STATE]})
    return pages.state.timezone if pages.loaded[STATE] else None


async def group_loads(
    store: Store, group: str, start: float | None = None, end: float | None = None
) -> list[GroupLoadMessage]:
    """The intervals with readings from `start` to `end` (epoch seconds).

    `end` defaults to the newest reading's, and `start` to two days before. At most the last MOST_DAYS.
    """

    def read(pages: GroupPages) -> Paged[list[GroupLoadMessage]]:
        grid = pages.state.grid
        stop = pages.state.latest.period + 1 if pages.state.latest else 0
        stop = stop if end is None else min(stop, -int(-end // grid.seconds))
        first = stop - 2 * grid.block_periods if start is None else -int(-start // grid.seconds)
        periods = range(max(first, stop - MOST_DAYS * grid.block_periods), stop)
        yield from pages.need(pages.load_pages(periods))
        read = (period for period in periods if pages.read(period) and not is_held_back(pages, period))
        messages = (_load_message(pages, period) for period in read)
        return [each for each in messages if each.meters_reporting or each.meters_partial]

    return (await read_groups(store, [group], read)).get(group, [])


async def group_forecasts(store: Store, group: str) -> list[GroupForecastMessage]:
    """The latest messages: that of all classes first, then one for each class."""
    forecasts = (await read_groups(store, [group], latest_forecasts)).get(group, [])
    return [group_forecast_message(group, forecast) for forecast in forecasts]


async def group_triggers(store: Store, group: str) -> list[TriggerMessage]:
    """Its last 20 messages, newest first. Only the newest has its candidates."""
    return (await read_groups(store, [group], _triggers)).get(group, [])


async def fleet_triggers(
    store: Store, *, status: Literal["open", "active"] | None = None, first: int = 0, limit: int = 50
) -> TriggerList:
    """The newest message of each group that has had one, from the place `first` on.

    They come newest first, or if `active`, the furthest over its limit first.
    """
    keys, limit = GroupKeys(store.prefix), max(1, min(limit, MOST_GROUPS))
    key = {None: keys.triggered, "open": keys.open_triggers, "active": keys.overloads}[status]
    names = await store.one("ZRANGE", key, first, first + limit, "REV")
    found = await read_groups(store, [name.decode() for name in names[:limit]], partial(_triggers, most=1))
    following = first + limit if len(names) > limit else None
    return TriggerList([message for own in found.values() for message in own], following)


def _load_message(pages: GroupPages, period: int) -> GroupLoadMessage:
    if total := published_total(pages, period):
        return load_message(pages.group, total)
    return load_message(pages.group, total_at(pages, period), "next_kwh")


def _triggers(pages: GroupPages, most: int | None = None) -> Paged[list[TriggerMessage]]:
    yield from pages.need([TRIGGERS])
    return [trigger_message(pages.group, each) for each in (pages.loaded[TRIGGERS] or [])[::-1][:most]]


def _after(lead: str, name: str) -> tuple[bytes, bytes]:
    """The range of the texts that start with `lead`, from the one after `name`. UTF-8 has no byte 255."""
    return f"({lead}{name}".encode(errors="replace"), f"({lead}".encode(errors="replace") + b"\xff"


async def _summaries(store: Store, groups: list[str]) -> list[GroupSummary]:
    def read(pages: GroupPages) -> Paged[tuple[State, Present | None]]:
        return pages.state, (yield from present_load(pages))

    found = await read_groups(store, groups, read)
    children = GroupKeys(store.prefix).children
    counts = await store.run(("ZLEXCOUNT", children, *_after(group + BELOW, "")) for group in found)
    return [_summary(group, *found[group], count) for group, count in zip(found, counts, strict=True)]


def _summary(group: str, state: State, present: Present | None, children: int) -> GroupSummary:
    latest, trigger, grid = state.latest, state.response.open, state.grid
    by_class = {name: state.meters(_FOR_EVER, name) for name in sorted(state.members)}
    return GroupSummary(
        group=group,
        parent=None if group == OVERALL else state.parent or OVERALL,
        virtual=group != OVERALL and state.parent is None,
        children=children,
        meters=sum(by_class.values()),
        meters_by_class={name: count for name, count in by_class.items() if count},
        timezone=state.zone,
        limit_kw=state.limit_kw,
        interval_minutes=state.minutes,
        issue_times=[clock_time(each) for each in (state.timetable.issue_times if state.timetable else ())],
        start=utc(latest.period * grid.seconds) if latest else None,
        load_kw=latest.energy_dwh * grid.kw_per_kwh / DWH_PER_KWH if latest else None,
        meters_reporting=latest.meters_reporting if latest else 0,
        current=_current(present, grid.seconds) if present else None,
        status=trigger.status if trigger else None,
    )


def _current(present: Present, seconds: int) -> CurrentLoad:
    return CurrentLoad(
        start=utc(present.period * seconds),
        end=utc((present.period + 1) * seconds),
        kw=round(present.kw, 4),
        complete=present.whole,
        meters_reporting=present.meters_reporting,
        shed_kw=round(present.shed_kw, 4),
    )
