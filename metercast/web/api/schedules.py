"""A group's schedules: any one as a table, and how those of past days did."""

import math
from collections.abc import AsyncIterator
from datetime import date, datetime
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from forecasting.arrays import Floats
from forecasting.groups.pages import GroupPages, Paged
from forecasting.schedules.issued import actual_of, issued_on
from forecasting.schedules.schedule import LEAST_QUANTILE, MOST_QUANTILE
from forecasting.schedules.table import Asked, NoSchedule, Unit, find_table
from metercast.web.api.endpoint import Endpoint, Named, Source
from metercast.web.api.groups import group
from metercast.web.api.paging import Cursor, Page, page, place_of
from metercast.web.api.series import row_an_interval
from metercast.web.api.times import instant_of
from metercast.web.replies import Refused
from metercast.web.tables import Table
from streams.messages.outputs import utc
from streams.messages.schedules import ScheduleMessage, schedule_message
from streams.plain_text import shown
from streams.store.group_pages import read_groups

_AS_OF = "As it was known then. ISO 8601; without an offset it is the group's local time."
_QUANTILE = "Adds a bid that the load stays under with this chance."


class OneSchedule(Named, frozen=True, kw_only=True):
    day: Annotated[date | None, Meta(description="The newest that covers this local day.")] = None
    as_of: Annotated[str, Meta(description=_AS_OF)] = ""
    unit: Annotated[Unit, Meta(description="Of the rows: energy, or mean power.")] = "kwh"
    quantile: Annotated[
        Annotated[float, Meta(ge=LEAST_QUANTILE, le=MOST_QUANTILE)] | None, Meta(description=_QUANTILE)
    ] = None
    format: Annotated[Literal["json", "csv"], Meta(description="CSV has the rows alone.")] = "json"


class PastDays(Named, frozen=True, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=42, description="The most days on a page.")] = 14
    cursor: Cursor = ""


class ScheduleTable(ScheduleMessage, frozen=True, kw_only=True):
    """The message as it was issued, and the rows that `metercast schedule` writes."""

    rows: list[dict[str, Any]]


class ScheduledDay(msgspec.Struct, frozen=True, kw_only=True):
    """A day in the last schedule of the day before, and the load that came.

    `actual_kwh` is null until nine meters in ten have reported, and then has an estimate for the rest.
    `error` is the absolute error over the load, and `coverage` the share from `p10` to `p90`, so far.
    """

    day: date
    issued_at: datetime
    start: datetime
    interval_minutes: int
    meters: int
    meters_estimated: int
    weather: bool
    kwh: list[float]
    p10: list[float]
    p90: list[float]
    actual_kwh: list[float | None]
    error: float | None
    coverage: float | None


async def group_schedule(source: Source, query: OneSchedule) -> ScheduleTable | Table:
    """The group's newest schedule, or the newest that covers `day`, with the actual load so far.

    The arrays have all its days. `rows` has only `day`, if that is given.
    """
    zone = (await group(source, query)).timezone
    as_of = instant_of("as_of", query.as_of, zone) if query.as_of else math.inf
    asked = Asked(query.day.toordinal() if query.day else None, as_of, query.unit, query.quantile)
    try:
        found = await read_groups(source.store, [query.id], lambda pages: find_table(pages, asked))
    except NoSchedule as cause:
        raise Refused(404, "no_schedule", f"group {shown(query.id)} has no such schedule: {cause}") from None
    schedule, table = found[query.id]
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if query.format == "csv":
        return Table(f"schedule-{table['day'][0]}.csv", list(table), _at_once(rows))
    return ScheduleTable(**msgspec.structs.asdict(schedule_message(query.id, schedule)), rows=rows)


async def group_schedules(source: Source, query: PastDays) -> Page[ScheduledDay]:
    """Each day as it was scheduled the day before, against the actual load. Newest first."""
    await group(source, query)
    before = place_of(query.cursor, 1 << 30)
    return (await read_groups(source.store, [query.id], lambda own: _days(own, before, query.limit)))[
        query.id
    ]


async def _at_once(rows: list[dict[str, Any]]) -> AsyncIterator[list[dict[str, Any]]]:
    yield msgspec.to_builtins(rows)


def _days(pages: GroupPages, before: int, limit: int) -> Paged[Page[ScheduledDay]]:
    first, stop = pages.state.timetable.kept_days if pages.state.timetable else (0, 0)
    days = range(max(first, min(stop, before) - limit), min(stop, before))
    last_of_day = {each.day: each for each in (yield from issued_on(pages, days))}
    items = []
    for day, schedule in sorted(last_of_day.items(), reverse=True):
        periods = schedule.grid.periods_of(day)
        curves: list[Floats] = [schedule.kwh(), schedule.quantile_kwh(0.1), schedule.quantile_kwh(0.9)]
        curves.append((yield from actual_of(pages, schedule)).whole_kwh)
        kwh, p10, p90, actual = np.array(curves)[:, : len(periods)]
        seen, load_kwh = ~np.isnan(actual), np.nansum(np.abs(actual))
        items.append(
            ScheduledDay(
                day=date.fromordinal(day),
                issued_at=utc(schedule.issued_at),
                start=utc(periods.start * schedule.grid.seconds),
                interval_minutes=schedule.minutes,
                meters=schedule.meters,
                meters_estimated=schedule.meters_estimated,
                weather=schedule.weather,
                kwh=kwh.tolist(),
                p10=p10.tolist(),
                p90=p90.tolist(),
                actual_kwh=[None if math.isnan(each) else each for each in actual.round(4).tolist()],
                error=round(float(np.nansum(np.abs(kwh - actual)) / load_kwh), 4) if load_kwh else None,
                coverage=round(float(((p10 <= actual) & (actual <= p90))[seen].mean()), 4)
                if seen.any()
                else None,
            )
        )
    return page(items, days.start if days.start > first and days else None)


_DAYS = row_an_interval("schedules", ["day", "issued_at"], ["kwh", "p10", "p90", "actual_kwh"])
ENDPOINTS = (
    Endpoint("/v1/groups/{id}/schedule", group_schedule, OneSchedule, ScheduleTable),
    Endpoint("/v1/groups/{id}/schedules", group_schedules, PastDays, Page[ScheduledDay], csv=_DAYS),
)
