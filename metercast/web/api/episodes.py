"""A group's triggers as episodes: what the load did, and what answered it."""

import msgspec

from forecasting.demand_response.triggers import Status
from forecasting.demand_response.whole import Whole
from forecasting.meter.calendar import DAY_SECONDS
from metercast.web.api.dispatches import DispatchSummary, summary_of
from metercast.web.api.endpoint import Endpoint, Named, Source
from metercast.web.api.groups import group
from metercast.web.api.paging import Page, page
from streams.messages.groups import TriggerMessage
from streams.store.dispatches import dispatches_starting
from streams.store.group_views import group_loads, group_triggers


class Episode(msgspec.Struct, frozen=True, kw_only=True):
    """`trigger` is its newest message. `peak_kw` and `over_kwh` are of what was read in its window.

    `dispatches` are those that name it, and those to its group at its time.
    """

    trigger: TriggerMessage
    was_active: bool
    peak_kw: float | None
    over_kwh: float | None
    dispatches: list[DispatchSummary]


async def group_episodes(source: Source, query: Named) -> Page[Episode]:
    """The episodes of the group's last 20 trigger messages, newest first, with their outcomes."""
    await group(source, query)
    messages: dict[str, list[TriggerMessage]] = {}
    for message in await group_triggers(source.store, query.id):
        messages.setdefault(message.episode, []).append(message)
    spans = [(each[0].start.timestamp(), each[0].end.timestamp()) for each in messages.values()]
    near, read_until = dict[str, Whole](), 0
    for start, end in sorted(spans):
        # The days around episodes overlap, and hold the whole fleet's dispatches.
        since, read_until = max(read_until, int(start) - DAY_SECONDS), max(read_until, int(end) + DAY_SECONDS)
        near |= await dispatches_starting(source.store, since, read_until)
    dispatches = [
        summary_of(name, whole)
        for name, whole in near.items()
        if (order := whole.order) and (order.group == query.id or order.episode in messages)
    ]
    return page([await _episode(source, own, dispatches) for own in messages.values()], None)


async def _episode(
    source: Source, newest_first: list[TriggerMessage], near: list[DispatchSummary]
) -> Episode:
    trigger = newest_first[0]
    start, end = int(trigger.start.timestamp()), int(trigger.end.timestamp())
    until = end + DAY_SECONDS * (trigger.status == Status.ACTIVE)
    loads = await group_loads(source.store, trigger.group, start, until)
    excess_kwh = [max(0, each.kwh - trigger.limit_kw * each.interval_minutes / 60) for each in loads]
    return Episode(
        trigger=trigger,
        was_active=any(each.status == Status.ACTIVE for each in newest_first),
        peak_kw=max((round(each.kwh * 60 / each.interval_minutes, 4) for each in loads), default=None),
        over_kwh=round(sum(excess_kwh), 4) if loads else None,
        dispatches=[
            each
            for each in near
            if each.episode == trigger.episode
            or (each.group == trigger.group and each.start < trigger.end and trigger.start < each.end)
        ],
    )


ENDPOINTS = (Endpoint("/v1/groups/{id}/episodes", group_episodes, Named, Page[Episode]),)
