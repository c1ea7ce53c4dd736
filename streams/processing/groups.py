"""Runs the group step on the deltas that wait in Redis: read, sum, step, commit, and only then trim.

A batch reads the deltas once for all of a worker's lanes. It then steps and commits them in turns, a few
lanes at a time, and its last turn issues schedules.
"""

import asyncio
import logging
import math
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.nowcast import model_maker
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.placement import OVERALL
from forecasting.groups.step import GroupEvents
from forecasting.incidents.look import FleetTime
from streams import metrics
from streams.processing.group_reading import LARGEST_SIZE, DeltaReader
from streams.processing.group_stepping import Turn, step_groups
from streams.processing.group_watch import ClosingWatch, LossWatch
from streams.processing.incidents import read_fleet_time
from streams.processing.schedules import MOST_A_TURN, fleet_read_until
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_deltas import (
    Cursor,
    Position,
    fence,
    furthest,
    hindmost,
    trim_counted,
    write_cursors,
)
from streams.store.group_index import awaiting_groups, due_groups
from streams.store.group_lanes import FLEET_LANE, LANES, in_lanes, lane_of
from streams.store.group_pages import GroupKeys
from streams.store.group_views import count_groups
from streams.store.imports import importing_until
from streams.store.incidents import due_for_symptoms
from streams.store.losses import read_losses, write_doubt
from streams.store.schedules import due_schedules
from streams.store.stations import StationCache

log = logging.getLogger(__name__)

# After a slow batch it reads for as long as that took: further changes to the same groups cost little.
_READ_SECONDS = 2.0
# A turn takes further lanes until it has this many.
_GROUPS_A_TURN = 300
# A batch steps no more groups than this just for being due. In a larger fleet, forecasts wait to be due.
_CROWD = 1500


@dataclass(slots=True)
class Done:
    # False if another process committed first, or Redis lost what was read. Nothing was changed then.
    committed: bool = True
    # True if more work waits.
    more: bool = False
    events: dict[str, GroupEvents] = field(default_factory=dict)


@dataclass(slots=True)
class _Batch:
    context: StepContext
    began: float = 0.0
    # Its lanes go from the first to the second.
    counted: Position = ()
    reached: Position = ()
    turns: list[Turn] = field(default_factory=list)
    lanes: Collection[int] = ()
    # Whether it leaves deltas unread, and groups that are due.
    behind: bool = False
    more: bool = False
    damaged_at: int | None = None
    # The lanes that had groups to look at for symptoms.
    looking: Collection[int] = ()


class GroupProcessor:
    """Any number of processes may run any lanes: each delta is counted in each lane by just one of them."""

    def __init__(self, store: Store, default_zone: str, lanes: Iterable[int] = range(LANES)) -> None:
        self.store, self.keys, self.default_zone = store, GroupKeys(store.prefix), default_zone
        self.lanes, self.losses = list(lanes), LossWatch(store)
        # Whether the oldest deltas wait for these lanes, which are in no batch that moves on.
        self.holds_back = True
        self._reader, self._closing, self._weather = DeltaReader(store), ClosingWatch(store), StationCache()
        self._batch: _Batch | None = None
        self._fleet_time, self._step_seconds = 0, 0.0
        # Another process may have died between its commit and its trim.
        self._untrimmed = True

    @property
    def in_batch(self) -> bool:
        return bool(self._batch and self._batch.turns)

    async def run(self) -> Done:
        """Take one turn, of a new batch if the last has none left."""
        # After a server's error it starts anew.
        batch, self._batch = self._batch if self.in_batch else None, None
        if not (batch := batch or await self._begin()):
            return Done(committed=False, more=True)
        done, started, turn = Done(), time.monotonic(), batch.turns[0] if batch.turns else None
        if turn and (done := await self._take(batch, turn)).committed:
            del batch.turns[0]
            self.holds_back &= not batch.turns
        if not (turn and turn.issues):
            self._step_seconds += time.monotonic() - started
            self._untrimmed |= batch.reached != batch.counted
            if done.committed and not batch.turns:
                await self._end_counting(batch)
        self._batch = batch
        return replace(done, more=done.more or bool(batch.turns) or batch.behind or batch.more)

    async def apply(self, changes: dict[str, Change]) -> Done:
        """Changes that come from no shard, such as the registry's, to groups of any lanes."""
        context = await self._context(
            await self._closing.is_at_work(True, False), await fleet_read_until(self.store)
        )
        return await self._take(_Batch(context), Turn(sorted(set(map(lane_of, changes))), changes))

    async def conclude(self, groups: list[str], until: int) -> Done:
        """The last step of an import, for some of its groups."""
        context = await self._context(False, await fleet_read_until(self.store))
        turn = _issuing(groups)
        return await self._take(_Batch(replace(context, importing_until=until, final=True)), turn)

    async def _begin(self) -> _Batch | None:
        """Lanes that come from another worker may be at other places. Then some first catch up."""
        store, cursors = self.store, await self.losses.load_cursors()
        places = {lane: cursors[lane].record.counted for lane in self.lanes}
        ahead, last = furthest(places.values()), hindmost(each.record.counted for each in cursors)
        self.holds_back = hindmost(places.values()) == last
        counted = next((each for each in places.values() if each != ahead), ahead)
        lanes = [lane for lane, place in places.items() if place == counted]

        # Both clocks are read first, so that the deltas which they stand for are in the batch.
        began, fleet_time, read_until = (
            time.time(),
            await read_fleet_time(store),
            await fleet_read_until(store),
        )
        due, closing = await due_groups(store, began), await self._closing.any_wait()
        seconds = max(_READ_SECONDS, self._step_seconds)
        read = await self._reader.read(counted, None if counted == ahead else ahead, seconds)
        if await self.losses.mend_breaks([cursors[lane] for lane in self.lanes]):
            self._untrimmed = True
            return None
        fleet_time *= not read.more
        to_look_at, triage_due = await due_for_symptoms(store, fleet_time) if fleet_time else ([], 0)
        triages = 0 < triage_due <= time.time()
        changes = await asyncio.to_thread(read.summed.by_group, lambda group: lane_of(group) in lanes)
        closing = closing or (read.reached != counted and await self._closing.any_wait())
        forecasting = await self._closing.is_at_work(closing, any(own.issues for own in changes.values()))
        if not (read.more or forecasting):
            due += await awaiting_groups(store)
        due = [group for group in in_lanes(dict.fromkeys(due), lanes) if group not in changes]
        for group in in_lanes([*due[:_CROWD], *to_look_at, *[OVERALL] * triages], lanes):
            changes[group] = changes.get(group) or Change()

        context = await self._context(read.more or forecasting, read_until)
        batch = _Batch(
            context, began, counted, read.reached, lanes=lanes, behind=read.more, more=len(due) > _CROWD
        )
        batch.damaged_at, batch.looking = min(read.damaged_at, default=None), set(map(lane_of, to_look_at))
        fleet, self._fleet_time = FleetTime(fleet_time, self._fleet_time), max(self._fleet_time, fleet_time)
        if changes or read.reached != counted:
            batch.turns, self._step_seconds = _in_turns(changes, lanes, fleet), 0.0
            if FLEET_LANE in lanes:
                batch.turns[-1].dispatches, batch.turns[-1].triages = read.summed.dispatches, triages
        return batch

    async def _end_counting(self, batch: _Batch) -> None:
        if self._untrimmed:
            self._untrimmed = not await trim_counted(self.store)
        due = await due_schedules(self.store, batch.context.wall_time, batch.context.fleet_time)
        if groups := in_lanes(due, batch.lanes):
            batch.turns = [_issuing(groups[:MOST_A_TURN])]
            batch.more |= len(groups) > MOST_A_TURN

    async def _context(self, more_coming: bool, fleet_time: int) -> StepContext:
        until, crowded = await importing_until(self.store), await count_groups(self.store) > _CROWD
        if crowded:
            # That takes seconds, for which the first totals should not wait.
            await asyncio.to_thread(model_maker)
        return StepContext(
            time.time(), self.default_zone, more_coming, until, fleet_time=fleet_time, crowded=crowded
        )

    async def _take(self, batch: _Batch, turn: Turn) -> Done:
        """After a conflict the turn can be taken again, unless its deltas are counted or lost."""
        commit, all_cursors = Commit(self.keys), await self.losses.load_cursors()
        cursors, losses = [all_cursors[lane] for lane in turn.lanes], await read_losses(self.store)
        if batch.counted and not turn.issues:
            in_place = all(each.record.counted == batch.counted for each in cursors)
            if not (
                in_place and await fence(self.store, commit, turn.lanes[0], batch.counted, batch.reached)
            ):
                batch.turns.clear()
                return Done(committed=False, more=True)
            for record in (each.record for each in cursors):
                record.counted, record.marked = batch.reached, True
                record.caught_up = record.caught_up if batch.behind else batch.began
            if batch.damaged_at is not None:
                write_doubt(commit, self.keys, losses, batch.damaged_at)
        context = replace(
            batch.context,
            most_periods=max(BLOCK_HALF_HOURS, LARGEST_SIZE // max(1, len(turn.changes))),
            lost_at=losses.lost_at,
            others_counted=_others_counted(batch, all_cursors),
        )
        events, more = await step_groups(self.store, commit, turn, context, self._weather)
        write_cursors(commit, self.keys, cursors)
        conflicts, _ = await self.store.commit([commit])
        metrics.CONFLICTS.inc(len(conflicts))
        if conflicts:
            return Done(committed=False, more=True)
        self.losses.note(cursors)
        return Done(more=more, events=events)


def _issuing(groups: list[str]) -> Turn:
    return Turn(sorted(set(map(lane_of, groups))), {group: Change() for group in groups}, issues=True)


def _in_turns(changes: dict[str, Change], lanes: list[int], fleet: FleetTime) -> list[Turn]:
    """The fleet's lane is last, so that triage knows the symptoms of the others."""
    by_lane: dict[int, dict[str, Change]] = {lane: {} for lane in sorted(lanes, key=FLEET_LANE.__eq__)}
    for group, change in changes.items():
        by_lane[lane_of(group)][group] = change
    turns = [Turn([], {}, fleet)]
    for lane, own in by_lane.items():
        if len(turns[-1].changes) >= _GROUPS_A_TURN:
            turns.append(Turn([], {}, fleet))
        turns[-1].lanes.append(lane)
        turns[-1].changes |= own
    return turns


def _others_counted(batch: _Batch, cursors: list[Cursor]) -> float:
    """A lane with nothing to do commits nothing. So one that has all that the batch has is up to date."""
    others = [each for each in cursors if each.lane not in batch.lanes and batch.reached]
    level = {own for own in {each.record.counted for each in others} if furthest([own, batch.reached]) == own}
    behind = (each for each in others if each.record.counted not in level or each.lane in batch.looking)
    return min((each.record.caught_up for each in behind), default=math.inf)
