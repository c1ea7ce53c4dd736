"""Groups: their tree, loads, forecasts and demand-response triggers."""

import math
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from forecasting.meter.calendar import DAY_SECONDS
from metercast.web.api.endpoint import Endpoint, Named, Query, Source
from metercast.web.api.paging import Cursor, Page, page, place_of
from metercast.web.api.series import row_an_interval, row_each
from metercast.web.api.times import TimeSpan
from metercast.web.replies import Refused
from streams.messages.groups import GroupForecastMessage, GroupLoadMessage, TriggerMessage
from streams.plain_text import shown
from streams.store import group_views
from streams.store.group_views import MOST_DAYS, MOST_GROUPS, GroupSummary

_Limit = Annotated[int, Meta(ge=1, le=MOST_GROUPS, description="The most items on a page.")]


class GroupSearch(Query, frozen=True, kw_only=True):
    parent: Annotated[str, Meta(max_length=256, description="Only its children. The root is `*`.")] = ""
    search: Annotated[str, Meta(max_length=256, description="Any part of the path, in either case.")] = ""
    limit: _Limit = 100
    cursor: Cursor = ""


class OneClass(Named, frozen=True, kw_only=True):
    meter_class: Annotated[str, Meta(description="Only the meters of this class.")] = msgspec.field(
        default="", name="class"
    )


class TriggerFilter(Query, frozen=True, kw_only=True):
    status: Annotated[Literal["open", "active"] | None, Meta(description="`open` is planned or active.")] = (
        None
    )
    limit: _Limit = 50
    cursor: Cursor = ""


async def groups(source: Source, query: GroupSearch) -> Page[GroupSummary]:
    """Groups, in the order of their paths. `*` is the group of all meters."""
    found = await group_views.list_groups(
        source.store,
        parent=query.parent or None,
        search=query.search,
        after=place_of(query.cursor, ""),
        limit=query.limit,
    )
    return page(found.groups, found.next)


async def group(source: Source, query: Named) -> GroupSummary:
    """One group: its place in the tree, its meters, its limit and its latest load."""
    if summary := await group_views.group_summary(source.store, query.id):
        return summary
    raise Refused(404, "unknown_group", f"no group {shown(query.id)} is stored: /v1/groups lists them")


async def group_loads(source: Source, query: TimeSpan) -> Page[GroupLoadMessage]:
    """The group's totals, oldest first, as on the `group-loads` topic.

    Without `from` it is two days. A page covers up to 42 days.
    """
    summary = await group(source, query)
    since, until = query.instants(summary.timezone)
    if not summary.start:
        return page([], None)
    until = min(until, summary.start.timestamp() + 1)
    since = place_of(query.cursor, math.ceil(since if query.since else until - 2 * DAY_SECONDS))
    end = min(until, since + MOST_DAYS * DAY_SECONDS)
    loads = await group_views.group_loads(source.store, query.id, since, end)
    return page(loads, int(end) if end < until else None)


async def group_forecast(source: Source, query: OneClass) -> GroupForecastMessage:
    """The group's latest forecast: the same message as on the `group-forecasts` topic."""
    for forecast in await group_views.group_forecasts(source.store, query.id):
        if (forecast.meter_class or "") == query.meter_class:
            return forecast
    await group(source, query)
    meters = f"meters of the class {shown(query.meter_class)}" if query.meter_class else "meters"
    raise Refused(404, "no_closed_day", f"group {shown(query.id)} has no {meters} that are forecast yet")


async def group_demand_response(source: Source, query: Named) -> Page[TriggerMessage]:
    """The group's last 20 demand-response messages, newest first. Only the newest has its candidates."""
    await group(source, query)
    return page(await group_views.group_triggers(source.store, query.id), None)


async def demand_response(source: Source, query: TriggerFilter) -> Page[TriggerMessage]:
    """The newest demand-response message of each group that has had one, newest first.

    With `status=active`, the furthest over its limit comes first.
    """
    found = await group_views.fleet_triggers(
        source.store, status=query.status, first=place_of(query.cursor, 0), limit=query.limit
    )
    return page(found.triggers, found.next)


_LOADS, _TRIGGERS = row_each("loads", GroupLoadMessage), row_each("triggers", TriggerMessage)
_FORECAST = row_an_interval("forecast", ["group", "class"], ["kwh", "p10", "p50", "p90", "meters_covered"])
ENDPOINTS = (
    Endpoint("/v1/groups", groups, GroupSearch, Page[GroupSummary], csv=row_each("groups", GroupSummary)),
    Endpoint("/v1/groups/{id}", group, Named, GroupSummary),
    Endpoint("/v1/groups/{id}/loads", group_loads, TimeSpan, Page[GroupLoadMessage], csv=_LOADS),
    Endpoint("/v1/groups/{id}/forecast", group_forecast, OneClass, GroupForecastMessage, csv=_FORECAST),
    Endpoint(
        "/v1/groups/{id}/demand-response", group_demand_response, Named, Page[TriggerMessage], csv=_TRIGGERS
    ),
    Endpoint("/v1/demand-response", demand_response, TriggerFilter, Page[TriggerMessage], csv=_TRIGGERS),
)
