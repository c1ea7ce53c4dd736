"""Loads the history updates at the front of a shard's queue, and writes back what the close step made."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from forecasting.anomalies.day_limits import VERSION as DAY_LIMITS_VERSION
from forecasting.formats import refuse_newer
from forecasting.groups.placement import UNPLACED
from forecasting.steps.closing import Closed, Closing
from forecasting.steps.live import HistoryUpdate
from streams.messages.forecasts import packed_forecast
from streams.messages.settlements import meter_settlement, settlement_outgoing
from streams.store.commit import Commit
from streams.store.connection import Entry, Store
from streams.store.falls import commit_falls
from streams.store.flags import commit_anomalies
from streams.store.incidents import Known
from streams.store.keys import Shard
from streams.store.members import member, write_members
from streams.store.meters import (
    CALLS,
    DAY_LIMITS,
    HISTORY,
    UPDATES,
    commit_deltas,
    quarantine,
    readable,
)
from streams.store.records import Corrupt
from streams.store.urgent import entries_for

# A shard's part of a step ends with the entry that brings it to this many updates.
UPDATES_A_SHARD = 256


@dataclass(slots=True)
class QueueFront:
    """Entries that no other of their meters' is ahead of. The commit checks that they are still there.

    So each update is applied once and in its meter's order, however many processes try.
    """

    shard: Shard
    commit: Commit
    entry_ids: list[bytes] = field(default_factory=list)
    updates: dict[str, list[HistoryUpdate]] = field(default_factory=dict)
    # The stored history, day limits and calls of each of those meters.
    stored: dict[str, tuple[bytes | None, bytes | None, bytes | None]] = field(default_factory=dict)
    # By meter: the dispatches that it had before the step, or has been told of.
    called: dict[str, set[str]] = field(default_factory=dict)
    # What the step has made of them.
    meters: list[Closing] = field(default_factory=list)
    events: Closed = field(default_factory=Closed)

    def take(self, entries: list[Entry], enough: int) -> int:
        """As many entries as have enough updates. Return the number of those."""
        count = 0
        for entry in entries:
            self.entry_ids.append(entry.id)
            try:
                updates = UPDATES.decode(entry.value)
            except Corrupt as error:
                quarantine(self.commit, self.shard, "handovers", "", entry.value, error)
                continue
            for update in updates:
                self.updates.setdefault(update.meter_id, []).append(update)
            if (count := count + len(updates)) >= enough:
                break
        return count

    def closing(self, meter_id: str, events: Closed) -> Closing:
        """A fresh copy of one meter, for the step."""
        stored, day_limits, stored_calls = self.stored[meter_id]
        try:
            history = None if stored is None else HISTORY.decode(stored)
        except Corrupt as error:
            quarantine(self.commit, self.shard, "history", meter_id, stored or b"", error)
            history = None
        limits = readable(DAY_LIMITS, day_limits) or b""
        # The step may replace them without reading them.
        refuse_newer(limits, DAY_LIMITS_VERSION, "A day's limits")
        try:
            calls = None if stored_calls is None else CALLS.decode(stored_calls)
        except Corrupt as error:
            quarantine(self.commit, self.shard, "calls", meter_id, stored_calls or b"", error)
            calls = None
        updates = self.updates[meter_id]
        if called := {
            *(calls.by_id if calls else ()),
            *(name for each in updates for name in each.dispatches),
        }:
            self.called[meter_id] = called
        return Closing(meter_id, history, limits, updates, events, calls)

    def set_aside(self, meter_id: str, cause: object) -> None:
        stored = UPDATES.encode(self.updates[meter_id])
        quarantine(self.commit, self.shard, "handovers", meter_id, stored, cause)


async def load_queue_fronts(
    store: Store, shards: list[Shard], most_entries: int, enough: int
) -> list[QueueFront]:
    """Up to so many entries of each shard, until all have `enough` updates together."""
    fronts = []
    queues = await store.entries((shard.updates for shard in shards), most_entries)
    for shard, entries in zip(shards, queues, strict=True):
        if entries and enough > 0:
            fronts.append(front := QueueFront(shard, Commit(shard)))
            enough -= front.take(entries, min(enough, UPDATES_A_SHARD))
            front.commit.expect_entries(shard.updates, front.entry_ids)
            front.commit.trim(shard.updates, front.entry_ids[-1])
    await _load_meters(store, fronts)
    return fronts


async def load_urgent(store: Store, urgent: Mapping[Shard, Set[str]]) -> list[QueueFront]:
    """The entries of these meters, wherever they wait."""
    fronts = []
    for shard, entries in (await entries_for(store, urgent)).items():
        if entries:
            fronts.append(front := QueueFront(shard, Commit(shard)))
            front.take(entries, UPDATES_A_SHARD)
    await _load_meters(store, fronts)
    for front in fronts:
        shard, commit = front.shard, front.commit
        for entry_id in front.entry_ids:
            commit.expect_entries(shard.updates, [entry_id], since=entry_id)
        # If Redis loses writes, an earlier entry of these meters may come back, and their history with it.
        commit.expect(shard.history, list(front.stored), [history for history, _, _ in front.stored.values()])
        commit.write_many("XDEL", shard.updates, front.entry_ids)
    return fronts


async def _load_meters(store: Store, fronts: list[QueueFront]) -> None:
    filled = [front for front in fronts if front.updates]
    replies = await store.run(
        ("HMGET", key, *front.updates)
        for front in filled
        for key in (front.shard.history, front.shard.day_limits, front.shard.calls)
    )
    for place, front in enumerate(filled):
        front.stored = dict(
            zip(front.updates, zip(*replies[3 * place : 3 * place + 3], strict=True), strict=True)
        )


def write_queue_front(front: QueueFront, known: Known) -> Commit:
    commit, shard, meters, events = front.commit, front.shard, front.meters, front.events
    histories: list[str | bytes] = []
    limits: list[str | bytes] = []
    for meter in meters:
        old_history, old_limits, _ = front.stored[meter.meter_id]
        if meter.history and (new := HISTORY.encode(meter.history, old_history)) is not old_history:
            histories += (meter.meter_id, new)
        if meter.day_limits and (new := DAY_LIMITS.encode(meter.day_limits, old_limits)) is not old_limits:
            limits += (meter.meter_id, new)
    commit.write_many("HSET", shard.history, histories)
    commit.write_many("HSET", shard.day_limits, limits)
    commit.write_many("HDEL", shard.history, [meter.meter_id for meter in meters if not meter.history])
    commit.write_many("HDEL", shard.day_limits, [meter.meter_id for meter in meters if not meter.day_limits])
    # The ingest agent looks at these again, for readings that came before their forecast did.
    commit.write_many("ZADD", shard.due, [part for meter_id in limits[::2] for part in (0, meter_id)])
    _write_calls(front)
    commit_falls(commit, shard, events.falls)
    commit_deltas(commit, shard, events.deltas)
    stays = {meter.meter_id: meter.history.stays for meter in meters if meter.history}
    commit_anomalies(commit, shard, events.anomalies, lambda each: stays.get(each, UNPLACED), known)
    commit.publish([packed_forecast(*each) for each in events.forecasts])
    return commit


def _write_calls(front: QueueFront) -> None:
    commit, shard = front.commit, front.shard
    changed: list[str | bytes] = []
    emptied, ended = [], []
    for meter in front.meters:
        old, calls = front.stored[meter.meter_id][2], meter.calls
        if calls and (new := CALLS.encode(calls, old)) is not old:
            changed += (meter.meter_id, new)
        elif old and not calls:
            emptied.append(meter.meter_id)
        if called := front.called.get(meter.meter_id):
            ended += [
                member(name, meter.meter_id) for name in called.difference(calls.by_id if calls else ())
            ]
    commit.write_many("HSET", shard.calls, changed)
    commit.write_many("HDEL", shard.calls, emptied)
    write_members(commit, shard.called, (), ended)
    commit.publish([settlement_outgoing(meter_settlement(*each)) for each in front.events.settlements])
