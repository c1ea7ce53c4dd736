"""Runs the group step on the deltas that wait in Redis: read, sum, step, commit, and only then trim."""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

from forecasting.demand_response.whole import News
from forecasting.groups.changes import Change, Changes
from forecasting.groups.context import StepContext
from forecasting.groups.pages import STATE, GroupPages
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.placement import OVERALL
from forecasting.groups.step import GroupEvents, step_group
from forecasting.groups.together import Together
from forecasting.groups.zones import groups_above, inherit_zones
from streams import metrics
from streams.processing.incidents import IncidentFinder, read_fleet_time
from streams.processing.offering import offer_candidates
from streams.processing.schedules import MOST_A_BATCH, fleet_read_until, issue_schedules
from streams.store.commit import Commit
from streams.store.connection import Entry, Store
from streams.store.dispatches import book_dispatches
from streams.store.group_deltas import Cursors, fence, find_break, load_cursors, trim_counted, write_cursors
from streams.store.group_index import due_groups, write_groups
from streams.store.group_pages import GroupKeys, bring
from streams.store.heartbeats import heartbeats
from streams.store.imports import importing_until
from streams.store.losses import read_losses, write_doubt, write_loss
from streams.store.meters import DELTAS
from streams.store.queues import queue_lengths
from streams.store.records import Corrupt
from streams.store.schedules import due_schedules, write_schedules
from streams.store.stations import StationCache

log = logging.getLogger(__name__)

# A batch stops reading at any of these, which bound its memory, its commit and its delay. After a slow
# step it reads for as long as that took: further changes to the same groups cost next to nothing.
_READ_SECONDS = 2.0
_LARGEST_SIZE = 100_000
_BYTES_A_READ = 16 << 20
_MOST_DUE = 2000
# A forecast agent that has booked nothing for this long is not waited for.
_FORECAST_PATIENCE_SECONDS = 30.0
# A worker that says that it has the role gets longer, as its first run compiles the models.
_FORECASTER_PATIENCE_SECONDS = 300.0


@dataclass(slots=True)
class GroupBatch:
    # False if another process committed first, or Redis lost what was read. Nothing was changed then.
    committed: bool = True
    # True if it left deltas or due groups for the next.
    more: bool = False
    events: dict[str, GroupEvents] = field(default_factory=dict)


class GroupProcessor:
    """Any number of processes may run batches: each delta is counted by just one of them."""

    def __init__(self, store: Store, default_zone: str, commits: int = 0) -> None:
        self.store, self.keys, self.default_zone = store, GroupKeys(store.prefix), default_zone
        self._entries_a_read, self._step_seconds = 4, 0.0
        # Another process may have died between its commit and its trim.
        self._untrimmed = True
        self._incidents = IncidentFinder(store)
        self._forecast_seen, self._weather = time.monotonic(), StationCache()
        # The store has had at least this many commits of the groups. If it shows fewer, it has lost some.
        self.commits = commits

    async def run(self) -> GroupBatch:
        """Count the deltas, and step the groups that are due."""
        cursors, summed = await self._load_cursors(), Changes()
        if adopting := not cursors.record.marked:
            await trim_counted(self.store, past_breaks=True)
            cursors.record.marked = True
        fleet_time = await read_fleet_time(self.store)
        due, more_due = await due_groups(self.store, time.time(), _MOST_DUE)
        to_issue, more_to_issue = await due_schedules(
            self.store, time.time(), await fleet_read_until(self.store), MOST_A_BATCH
        )
        damaged_at: list[int] = []
        more_deltas, closing = await self._read(cursors, summed, damaged_at)
        due += await self._incidents.begin(0 if more_deltas else fleet_time)
        changes = {group: Change() for group in (*due, *to_issue)} | await asyncio.to_thread(summed.by_group)
        done, broken_since = GroupBatch(), await find_break(self.store, cursors)
        if broken_since is None:
            broken_since = min(damaged_at, default=None)
        if changes or cursors.moved or adopting or broken_since is not None:
            context = await self._context(changes, more_deltas, closing)
            started = time.monotonic()
            self._untrimmed |= cursors.moved
            done = await self._step(changes, context, cursors, broken_since, summed.dispatches)
            self._step_seconds = time.monotonic() - started
        if doubted := done.committed and broken_since is not None:
            log.error(
                "Redis has lost a part of its writes, and group totals may be wrong: see `metercast status`"
            )
        if self._untrimmed or doubted:
            await trim_counted(self.store, past_breaks=doubted)
            self._untrimmed = False
        more = done.more or more_deltas or more_due or more_to_issue or self._incidents.more
        return replace(done, more=more)

    async def apply(self, changes: dict[str, Change]) -> GroupBatch:
        """Changes that come from no shard, such as the registry's."""
        await self._incidents.begin(fleet_time=0)
        cursors = await self._load_cursors()
        return await self._step(
            changes, await self._context(changes, more_deltas=False, closing=True), cursors
        )

    async def conclude(self, groups: list[str], until: int) -> GroupBatch:
        """The last step of an import, for some of its groups."""
        cursors, lost_at = await self._load_cursors(), (await read_losses(self.store)).lost_at
        context = StepContext(
            time.time(), self.default_zone, importing_until=until, final=True, lost_at=lost_at
        )
        context = replace(context, fleet_time=await fleet_read_until(self.store))
        return await self._step({group: Change() for group in groups}, context, cursors)

    async def note_losses(self) -> None:
        await self._load_cursors()

    async def _load_cursors(self) -> Cursors:
        while (cursors := await load_cursors(self.store)).record.batches < self.commits:
            # The count is made good with the note, so that a loss of the note is noticed too.
            commit, cursors.record.batches = Commit(self.keys), self.commits
            write_cursors(commit, self.keys, cursors)
            write_loss(commit, self.keys)
            await self.store.commit([commit])
            log.warning("Redis at %s has lost writes of the groups: they are made again", self.store.address)
        self.commits = cursors.record.batches
        return cursors

    async def _read(self, cursors: Cursors, summed: Changes, damaged_at: list[int]) -> tuple[bool, bool]:
        """Say whether deltas are left, and whether closed days were waiting for their forecasts."""
        shards, until = self.store.shards, time.monotonic() + max(_READ_SECONDS, self._step_seconds)
        closing = await self._closing()
        while shards and time.monotonic() < until and summed.size < _LARGEST_SIZE:
            count, after = self._entries_a_read, [cursors.read[shard.number] for shard in shards]
            lots = await self.store.entries((shard.deltas for shard in shards), count, after)
            values = [entry.value for entries in lots for entry in entries]
            if not values:
                return False, closing
            damaged_at += await asyncio.to_thread(_add_all, summed, chain.from_iterable(lots))
            for shard, entries in zip(shards, lots, strict=True):
                if entries:
                    cursors.read[shard.number] = entries[-1].id
            shards = [shard for shard, entries in zip(shards, lots, strict=True) if len(entries) == count]
            fitting = _BYTES_A_READ // (len(self.store.shards) * max(map(len, values)))
            self._entries_a_read = max(2, min(fitting, 4 * count, 256))
        return bool(shards), closing or await self._closing()

    async def _closing(self) -> bool:
        return any(await queue_lengths(self.store, (shard.updates for shard in self.store.shards)))

    async def _context(self, changes: dict[str, Change], more_deltas: bool, closing: bool) -> StepContext:
        if not closing or any(change.issues for change in changes.values()):
            self._forecast_seen = time.monotonic()
        waited = time.monotonic() - self._forecast_seen
        forecasting = closing and waited < _FORECAST_PATIENCE_SECONDS
        if _FORECAST_PATIENCE_SECONDS <= waited < _FORECASTER_PATIENCE_SECONDS:
            forecasting = any("forecast" in each.roles for each in await heartbeats(self.store))
        return StepContext(
            time.time(),
            self.default_zone,
            more_coming=more_deltas or forecasting,
            importing_until=await importing_until(self.store),
            most_periods=max(BLOCK_HALF_HOURS, _LARGEST_SIZE // max(1, len(changes))),
            lost_at=(await read_losses(self.store)).lost_at,
            fleet_time=await fleet_read_until(self.store),
        )

    async def _step(
        self,
        changes: dict[str, Change],
        context: StepContext,
        cursors: Cursors,
        broken_since: int | None = None,
        dispatches: Mapping[str, News] = {},
    ) -> GroupBatch:
        commit = Commit(self.keys)
        if not await fence(self.store, commit, cursors):
            return GroupBatch(committed=False, more=True)
        if broken_since is not None:
            write_doubt(commit, self.keys, await read_losses(self.store), broken_since)
        groups = {group: GroupPages(group) for group in changes}
        await bring(self.store, groups, {group: [STATE] for group in groups})
        parents = {group: own.state.parent or OVERALL for group, own in groups.items() if own.loaded[STATE]}

        await self._inherit_zones(
            {group: own for group, own in changes.items() if own.terms or group not in parents}
        )
        steps = Together({group: step_group(groups[group], own, context) for group, own in changes.items()})
        # In a thread, so that the event loop keeps ingesting and sending heartbeats.
        while wanted := await asyncio.to_thread(steps.advance):
            await bring(self.store, groups, wanted)
        for group, events in steps.results.items():
            if events.failure:
                metrics.METER_FAULTS.labels("group_raised").inc()
                log.error(
                    "group %r has its totals, but no forecast or trigger", group, exc_info=events.failure
                )
        issued = await issue_schedules(self.store, self._weather, groups, context)

        await self._incidents.step(commit, groups, changes, context)
        await offer_candidates(self.store, groups, steps.results)
        await book_dispatches(self.store, commit, dispatches, context.least_number)
        write_cursors(commit, self.keys, cursors)
        await asyncio.to_thread(write_groups, commit, self.keys, groups, parents, steps.results)
        await asyncio.to_thread(write_schedules, commit, self.keys, groups, issued)
        conflicts, _ = await self.store.commit([commit])
        metrics.CONFLICTS.inc(len(conflicts))
        if conflicts:
            return GroupBatch(committed=False, more=True)
        self.commits += 1
        return GroupBatch(
            more=any(own.due.wall_time == context.wall_time for own in issued.values()), events=steps.results
        )

    async def _inherit_zones(self, changes: dict[str, Change]) -> None:
        above = {name: GroupPages(name) for group in changes for name in groups_above(group)}
        await bring(self.store, above, {name: [STATE] for name in above})
        inherit_zones(changes, {name: own.state.zone for name, own in above.items() if own.loaded[STATE]})


def _add_all(summed: Changes, entries: Iterable[Entry]) -> list[int]:
    """Returns the wall times at which those were written that cannot be read."""
    damaged_at = []
    for entry in entries:
        try:
            summed.add(DELTAS.decode(entry.value))
        except Corrupt as error:
            damaged_at.append(int(entry.id.partition(b"-")[0]) // 1000)
            metrics.METER_FAULTS.labels("corrupt_record").inc()
            log.error("some deltas are corrupt, and group totals lack what they held: %s", error)
    return damaged_at
