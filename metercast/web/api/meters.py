"""The list of meters, one meter, and its forecast."""

from datetime import date, datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from forecasting.groups.placement import OVERALL, placement_of
from forecasting.meter.packed_day import opened
from forecasting.steps.history import History
from forecasting.steps.live import Live
from metercast.web.api.acknowledgements import ListedAnomaly, listed
from metercast.web.api.anomalies import latest_of_each_episode
from metercast.web.api.endpoint import Endpoint, Named, Query, Source
from metercast.web.api.groups import group
from metercast.web.api.paging import Cursor, Limit, Page, page, place_of
from metercast.web.api.records import forecast_history_of, history_of, live_of
from metercast.web.api.series import row_an_interval, row_each
from streams.messages.forecasts import ForecastMessage, forecast_message
from streams.messages.outputs import utc
from streams.messages.readings import LONGEST_ID
from streams.store.anomaly_views import open_anomalies_of, recent_anomalies_of
from streams.store.members import lives_of, page_of_group
from streams.store.sorted_names import page_of_names


class MeterSummary(msgspec.Struct, frozen=True):
    """`read_until` is the end of the newest reading. It and `interval_minutes` are null before the first."""

    meter_id: str
    group: str
    meter_class: str = msgspec.field(name="class")
    virtual_groups: tuple[str, ...]
    timezone: str
    country: str | None
    capacity_kw: float | None
    station: str | None
    flexible_kw: float | None
    interval_minutes: int | None
    read_until: datetime | None
    open_anomalies: list[ListedAnomaly]


class Meter(MeterSummary, frozen=True):
    """The days are local ones, and null until one has closed. `closed_anomalies` has only recent ones."""

    first_day: date | None
    last_closed_day: date | None
    closed_anomalies: list[ListedAnomaly]


class MeterSearch(Query, frozen=True, kw_only=True):
    prefix: Annotated[str, Meta(max_length=LONGEST_ID, description="The exact start of the id.")] = ""
    search: Annotated[
        str, Meta(max_length=LONGEST_ID, description="Any part of the id, with A to Z in either case.")
    ] = ""
    limit: Limit = 100
    cursor: Cursor = ""


class Members(Named, frozen=True, kw_only=True):
    limit: Limit = 100
    cursor: Cursor = ""


async def meters(source: Source, query: MeterSearch) -> Page[MeterSummary]:
    """Meters, in the order of their ids.

    A `search` looks at a bounded number of ids, so its page may be short or empty and not be the last.
    """
    store, after = source.store, place_of(query.cursor, "")
    keys = [shard.meter_index for shard in store.shards]
    meter_ids, following = await page_of_names(store, keys, query.limit, after, query.prefix, query.search)
    lives = await lives_of(store, meter_ids)
    return page(await _summaries(source, dict(sorted(lives.items()))), following)


async def group_meters(source: Source, query: Members) -> Page[MeterSummary]:
    """The meters that are in the group now, or in a group below it, by path and then by id.

    Where meters have left it, a page may be short or empty and not be the last.
    """
    if query.id == OVERALL:
        return await meters(source, MeterSearch(limit=query.limit, cursor=query.cursor))
    await group(source, query)
    lives, following = await page_of_group(source.store, query.id, query.limit, place_of(query.cursor, ""))
    return page(await _summaries(source, lives), following)


async def _summaries(source: Source, lives: dict[str, Live]) -> list[MeterSummary]:
    flags: dict[str, list[ListedAnomaly]] = {meter_id: [] for meter_id in lives}
    found = [each for own in await open_anomalies_of(source.store, flags) for each in own]
    for each in await listed(source.store, ListedAnomaly, found):
        flags[each.meter_id].append(each)
    return [_summary(meter_id, lives[meter_id], own, source) for meter_id, own in flags.items()]


async def meter(source: Source, query: Named) -> Meter:
    """One meter: its registration, how far it has been read, and its anomalies."""
    store = source.store
    live, history = await live_of(store, query.id), await history_of(store, query.id)
    (summary,) = await _summaries(source, {query.id: live})
    episodes = latest_of_each_episode(await recent_anomalies_of(store, query.id))
    first_day = _first_day(history) if history else None
    return Meter(
        **msgspec.structs.asdict(summary),
        first_day=first_day,
        last_closed_day=date.fromordinal(history.last_day) if history and first_day else None,
        closed_anomalies=await listed(
            store, ListedAnomaly, [each for _, each in episodes if each.status == "closed"]
        ),
    )


async def forecast(source: Source, query: Named) -> ForecastMessage:
    """The meter's latest forecast: the same message as on the `forecasts` topic."""
    history = await forecast_history_of(source.store, query.id)
    assert history.forecast
    return forecast_message(query.id, history.forecast)


def _summary(meter_id: str, live: Live, flags: list[ListedAnomaly], source: Source) -> MeterSummary:
    return MeterSummary(
        meter_id,
        *placement_of(live.stays[-1][1]),
        timezone=live.zone,
        country=live.country or source.rules.country,
        capacity_kw=live.plausible_range.capacity_kw,
        station=live.station or source.rules.station,
        flexible_kw=live.flexible_kw,
        interval_minutes=live.minutes if live.newest else None,
        read_until=utc(live.newest) if live.newest else None,
        open_anomalies=flags,
    )


def _first_day(history: History) -> date | None:
    days = [span.first_day for span in history.older[:1]] + [
        opened(each).day for each in history.sealed_days[:1]
    ]
    return date.fromordinal(min(days)) if days else None


_METERS = row_each("meters", MeterSummary, without=["open_anomalies"])
_FORECAST = row_an_interval("forecast", ["meter_id"], ["kwh", "p10", "p50", "p90"])
ENDPOINTS = (
    Endpoint("/v1/meters", meters, MeterSearch, Page[MeterSummary], csv=_METERS),
    Endpoint("/v1/groups/{id}/meters", group_meters, Members, Page[MeterSummary], csv=_METERS),
    Endpoint("/v1/meters/{id}", meter, Named, Meter),
    Endpoint("/v1/meters/{id}/forecast", forecast, Named, ForecastMessage, csv=_FORECAST),
)
