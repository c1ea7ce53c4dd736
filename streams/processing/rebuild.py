"""Sums the groups' totals anew from their meters' exact readings, and publishes those that were wrong."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from forecasting.errors import BadInput
from forecasting.groups.changes import Change, Changes
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.periods import HALF_HOUR_SECONDS
from forecasting.groups.placement import shares_of
from forecasting.groups.recount import correction
from forecasting.meter.calendar import day_bounds
from forecasting.models.catalog import model_named
from forecasting.steps.history import History
from forecasting.steps.live import Live
from forecasting.steps.registration import book_live
from streams.processing.closing import Closer
from streams.processing.group_catch_up import catch_up
from streams.processing.groups import GroupProcessor
from streams.processing.rebuild_dispatches import rebuild_dispatches
from streams.rules import rules_of
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.group_deltas import Position, load_cursors
from streams.store.group_index import group_names
from streams.store.group_pages import read_groups
from streams.store.heartbeats import heartbeats
from streams.store.losses import clear_doubt, note_loss
from streams.store.pool import StoredPool
from streams.store.queues import queue_ends
from streams.store.stored_meters import all_records

_GROUPS_A_BATCH = 50


@dataclass(slots=True)
class _Sums:
    changes: Changes = field(default_factory=Changes)
    # By group: the half-hour from which all its meters' readings are still exact.
    exact_from: dict[str, int] = field(default_factory=dict)
    closed_until: int = 0

    def add(self, meters: list[tuple[Live, History | None]]) -> None:
        deltas = GroupDeltas()
        for live, history in meters:
            book_live(live, deltas, 1)
            for day in history.exact_days() if history else ():
                deltas.book_day(live.stays, day)
            if history:
                self.closed_until = max(self.closed_until, day_bounds(history.zone, history.last_day).end)
            if history and history.older:
                first = -(-day_bounds(history.zone, history.first_exact_day).start // HALF_HOUR_SECONDS)
                for group in {share.group for _, key in live.stays for share in shares_of(key)}:
                    self.exact_from[group] = max(first, self.exact_from.get(group, 0))
        self.changes.add(deltas.entries())


async def rebuild_groups(settings: Settings, advance: Callable[[int], None]) -> tuple[int, int, int]:
    """Return the number of groups, of wrong ones, and of wrong dispatches. `advance` counts meters read."""
    async with open_store(settings) as store:
        if names := [each.name for each in await heartbeats(store) if each.roles != ["web"]]:
            raise BadInput(f"stop the workers first ({', '.join(names)}). Readings wait in Kafka meanwhile")
        closer = Closer(store, model_named(settings.model), rules_of(settings))
        await closer.catch_up(store.shards, await StoredPool(store).current())
        await catch_up(store, settings.timezone)

        counted, sums = await _counted(store), _Sums()
        async for meters in all_records(store):
            sums.add(meters)
            advance(len(meters))
        wholes = {group: Change() for group in await group_names(store)} | sums.changes.by_group()

        # A total that was wrong may have been published under any revision.
        await note_loss(store)
        groups, wrong = list(wholes), 0
        for first in range(0, len(groups), _GROUPS_A_BATCH):
            await _check_still(store, counted)
            some = {group: wholes[group] for group in groups[first : first + _GROUPS_A_BATCH]}
            wrong += await _correct(store, settings, some, sums.exact_from)
        await _check_still(store, counted)
        dispatches = await rebuild_dispatches(store, sums.closed_until)
        await clear_doubt(store)
        return len(groups), wrong, dispatches


async def _counted(store: Store) -> list[Position]:
    return [each.record.counted for each in await load_cursors(store)]


async def _check_still(store: Store, counted: list[Position]) -> None:
    queues = [key for shard in store.shards for key in (shard.updates, shard.deltas)]
    if await queue_ends(store, queues) or await _counted(store) != counted:
        raise BadInput("meters changed meanwhile: stop every worker and import, and run this again")


async def _correct(
    store: Store, settings: Settings, wholes: dict[str, Change], exact_from: dict[str, int]
) -> int:
    while True:
        changes = wholes | await read_groups(
            store, wholes, lambda own: correction(own, wholes[own.group], exact_from.get(own.group, 0))
        )
        wrong = {group: own for group, own in changes.items() if own.loads or own.members or own.lone}
        if not wrong or (await GroupProcessor(store, settings.timezone).apply(wrong)).committed:
            return len(wrong)
        await asyncio.sleep(0.05)
