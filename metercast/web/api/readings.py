"""A meter's stored readings."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from forecasting.meter.calendar import DAY_SECONDS, day_bounds
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED, IMPLAUSIBLE
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate, Live, Rules
from forecasting.steps.stored import Stored, stored_intervals
from metercast.web.api.endpoint import Endpoint, Source
from metercast.web.api.paging import Page, page, place_of
from metercast.web.api.records import history_of, live_of
from metercast.web.api.series import row_each
from metercast.web.api.times import TimeSpan
from streams.messages.outputs import utc
from streams.store.stored_meters import waiting_updates

Quality = Literal["actual", "estimated"]


class StoredReading(msgspec.Struct, frozen=True, gc=False):
    """One interval. Where `exact` is false, `kwh` is the net load, decoded from load features.

    `quality` is `estimated` if either direction's is.
    """

    timestamp: datetime
    interval_minutes: int
    kwh: float | None
    export_kwh: float | None
    quality: Quality
    exact: bool
    implausible: bool
    kwh_quality: Quality | None = "estimated"
    export_quality: Quality | None = None


class ReadingSpan(TimeSpan, frozen=True, kw_only=True):
    limit: Annotated[int, Meta(ge=1, le=10_000, description="The most items on a page.")] = 5000


async def readings(source: Source, query: ReadingSpan) -> Page[StoredReading]:
    """The meter's readings, oldest first, with the open day.

    With neither `from` nor `to` it is the exact ones: the last 35 days. A missing interval is left out.
    """
    store = source.store
    # A day moves from the live record through the queue to the history, so in this order none is missed.
    live = await live_of(store, query.id)
    waiting = await waiting_updates(store, store.shard_of(query.id), [query.id])
    history = await history_of(store, query.id)
    return await source.compute(_page, query, live, waiting.get(query.id, []), history, source.rules)


def _page(
    query: ReadingSpan, live: Live, waiting: list[HistoryUpdate], history: History | None, rules: Rules
) -> Page[StoredReading]:
    since, until = query.instants(live.zone)
    since, with_older = max(since, place_of(query.cursor, 0)), bool(query.since or query.to)
    if history and history.older:
        last = history.older[-1]
        if not with_older or since > day_bounds(last.zone, last.stop_day).start + DAY_SECONDS:
            history.older = []  # Decoding them is most of the work.
    stored = stored_intervals(live, history, waiting, rules)
    found = list(islice(_between(stored, since, until, with_older), query.limit + 1))
    return page(found[: query.limit], int(found[-1].timestamp.timestamp()) if found[query.limit :] else None)


def _between(stored: Stored, since: float, until: float, with_older: bool) -> Iterator[StoredReading]:
    if with_older:
        inside = (since <= stored.older_starts) & (stored.older_starts < until)
        columns = (stored.older_starts, stored.older_minutes, stored.older_kwh.round(4))
        for start, minutes, kwh in zip(*(column[inside].tolist() for column in columns), strict=True):
            yield StoredReading(utc(start), minutes, kwh, None, "estimated", exact=False, implausible=False)
    for each in stored.exact:
        if since <= each.start < until:
            yield StoredReading(
                utc(each.start),
                each.minutes,
                None if each.import_dwh is None else each.import_dwh / DWH_PER_KWH,
                None if each.export_dwh is None else each.export_dwh / DWH_PER_KWH,
                _quality(each.marks),
                exact=True,
                implausible=bool(each.marks & IMPLAUSIBLE),
                kwh_quality=_quality(each.import_marks) if each.import_marks else None,
                export_quality=_quality(each.export_marks) if each.export_marks else None,
            )


def _quality(marks: int) -> Quality:
    return "estimated" if marks & ESTIMATED else "actual"


ENDPOINTS = (
    Endpoint(
        "/v1/meters/{id}/readings",
        readings,
        ReadingSpan,
        Page[StoredReading],
        csv=row_each("readings", StoredReading),
    ),
)
