"""Loads the live records of a shard's meters, and writes back what the take step made of them."""

import secrets
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import compress, islice
from operator import not_

from forecasting.groups.placement import UNPLACED, Stays
from forecasting.steps.live import Live, Rules, Taken, new_live
from forecasting.steps.ordinary.batch import Ordinary
from forecasting.steps.silence import next_due
from streams.store.commit import Command, Commit
from streams.store.connection import Store
from streams.store.flags import commit_anomalies
from streams.store.incidents import Known
from streams.store.keys import Shard
from streams.store.members import memberships, write_members
from streams.store.meters import (
    DAY_LIMITS,
    HISTORY,
    LIVE,
    UPDATES,
    commit_deltas,
    quarantine,
    readable,
)
from streams.store.records import TRAILER_BYTES, Corrupt, all_current, all_sealed

# An urgent meter's close takes the rest of its entry along.
UPDATES_AN_ENTRY = 8


@dataclass(slots=True)
class LiveShard:
    """Some meters of one shard, between their load and their commit."""

    shard: Shard
    rules: Rules
    commit: Commit
    stored: dict[str, bytes | None]
    stored_limits: dict[str, bytes | None]
    day_limits: dict[str, bytes]
    # A step takes a meter out of here to delete its record, or to make none.
    lives: dict[str, Live] = field(default_factory=dict)
    # What stands in for a corrupt record.
    recovered: dict[str, Live] = field(default_factory=dict)
    taken: Taken = field(default_factory=Taken)
    # The meters whose entry in the `due` index must be set anew, as of `fleet_time`. That of any other
    # is at worst too early, so a reading need not touch it.
    reschedule: set[str] = field(default_factory=set)
    unschedule: set[str] = field(default_factory=set)
    fleet_time: int = 0
    # Of the meters that were stepped without unpacking, and so are not here.
    ordinary: Ordinary | None = None
    # Each meter's as it was loaded. A step replaces them, and never changes them in place.
    stays: dict[str, Stays] = field(default_factory=dict)

    def start_over(self) -> None:
        """Undo all that the step has done since the load."""
        self.taken = Taken()
        self.lives = {
            each: readable(LIVE, stored) or deepcopy(self.recovered.get(each)) or new_live(self.rules)
            for each, stored in self.stored.items()
        }


@dataclass(slots=True)
class PackedShard:
    """Some meters of one shard, as Redis gave them."""

    shard: Shard
    commit: Commit
    meter_ids: Collection[str]
    lives: Sequence[bytes | None]
    day_limits: Sequence[bytes | None]
    # The hash's latest writer when they were read, if that is known.
    writer: bytes | None

    def current_lives(self) -> list[bytes | None]:
        """None for a meter that has no record, or one that is damaged or of another format."""
        if all_current(self.lives) and all_current(self.day_limits):
            return list(self.lives)
        return [
            live if all_current((live, limits)) else None
            for live, limits in zip(self.lives, self.day_limits, strict=True)
        ]

    def replace(self, bodies: Sequence[bytes | None]) -> None:
        """Commit these live records, given as msgpack. Only the meters with None are left."""
        trailers = [each[-TRAILER_BYTES:] for each in compress(self.lives, bodies) if each]
        if self.writer:
            self.commit.trust_writer(self.shard.live_writer, self.writer)
        records = all_sealed(list(filter(None, bodies)), trailers)
        self.commit.swap(self.shard.live, list(compress(self.meter_ids, bodies)), records, trailers)
        left = list(map(not_, bodies))
        self.meter_ids = list(compress(self.meter_ids, left))
        self.lives, self.day_limits = list(compress(self.lives, left)), list(compress(self.day_limits, left))


async def load_shards(store: Store, meters: Mapping[int, Collection[str]]) -> list[PackedShard]:
    """`meters` is by shard number."""
    commands: list[Command] = []
    for number, meter_ids in meters.items():
        shard = store.shards[number]
        if meter_ids:
            loads = (("HMGET", key, *meter_ids) for key in (shard.live, shard.day_limits))
            commands += [("GET", shard.live_writer), *loads, ("GET", shard.live_writer)]
    replies = iter(await store.run(commands))
    shards = []
    for number, meter_ids in meters.items():
        shard = store.shards[number]
        before, lives, limits, after = islice(replies, 4) if meter_ids else (None, (), (), None)
        # A write in between may be lost again, and then the name before it would be back.
        writer = before if before == after else None
        shards.append(PackedShard(shard, Commit(shard), meter_ids, lives, limits, writer))
    return shards


async def unpack_shard(store: Store, packed: PackedShard, rules: Rules) -> LiveShard:
    stored_limits = dict(zip(packed.meter_ids, packed.day_limits, strict=True))
    loaded = LiveShard(
        packed.shard,
        rules,
        packed.commit,
        stored=dict(zip(packed.meter_ids, packed.lives, strict=True)),
        stored_limits=stored_limits,
        day_limits={meter_id: readable(DAY_LIMITS, own) or b"" for meter_id, own in stored_limits.items()},
    )
    for meter_id in _decode(loaded):
        await _recover(store, loaded, meter_id)
    return loaded


async def due_meters(store: Store, shards: list[Shard], fleet_time: int, most: int) -> dict[int, list[str]]:
    """By shard number: up to `most` of the meters that need a look by now."""
    replies = await store.run(("ZRANGEBYSCORE", each.due, 0, fleet_time, "LIMIT", 0, most) for each in shards)
    return {
        shard.number: [each.decode() for each in own]
        for shard, own in zip(shards, replies, strict=True)
        if own
    }


def _decode(loaded: LiveShard) -> list[str]:
    """Return the meters whose record is corrupt."""
    corrupt, rules = [], loaded.rules
    for meter_id, stored in loaded.stored.items():
        try:
            live = new_live(rules) if stored is None else LIVE.decode(stored)
        except Corrupt as error:
            quarantine(loaded.commit, loaded.shard, "live", meter_id, stored or b"", error)
            live = new_live(rules)
            corrupt.append(meter_id)
        loaded.lives[meter_id], loaded.stays[meter_id] = live, live.stays
        if live.silent or not live.newest or live.heard is None:
            loaded.reschedule.add(meter_id)
    return corrupt


async def _recover(store: Store, loaded: LiveShard, meter_id: str) -> None:
    """The history knows where the meter is and which days have closed. Only the open day is lost."""
    if history := readable(HISTORY, await store.one("HGET", loaded.shard.history, meter_id)):
        live = loaded.lives[meter_id]
        live.timezone = None if history.zone == live.zone else history.zone
        live.zone, live.country, live.stays = history.zone, history.country, history.stays
        live.closed_day, live.station = history.last_day, history.station
        live.flexible_kw = history.flexible_kw
        loaded.recovered[meter_id] = deepcopy(live)


def _write_memberships(loaded: LiveShard) -> None:
    old: set[str] = set()
    new: set[str] = set()
    for meter_id, before in loaded.stays.items():
        after = live.stays if (live := loaded.lives.get(meter_id)) else UNPLACED
        if after is not before:
            old |= memberships(meter_id, before)
            new |= memberships(meter_id, after)
    write_members(loaded.commit, loaded.shard.members, new - old, old - new)


def write_live_shard(loaded: LiveShard, known: Known) -> Commit:
    commit, shard, taken, rules = loaded.commit, loaded.shard, loaded.taken, loaded.rules
    commit.expect(shard.live, list(loaded.stored), list(loaded.stored.values()))
    changed: list[str | bytes] = []
    indexed: list[str | int] = []
    for meter_id, live in loaded.lives.items():
        old = loaded.stored[meter_id]
        if (new := LIVE.encode(live, old)) is not old and (old or live != new_live(rules)):
            changed += (meter_id, new)
            if not old:
                indexed += (0, meter_id)
    commit.write_many("HSET", shard.live, changed)
    commit.write_many("ZADD", shard.meter_index, indexed)
    _write_memberships(loaded)

    deleted = loaded.stored.keys() - loaded.lives.keys()
    commit.write_many("HDEL", shard.live, list(deleted))
    commit.write_many("ZREM", shard.meter_index, list(deleted))
    if changed or deleted or loaded.ordinary:
        commit.write("SET", shard.live_writer, secrets.token_hex(8))
    due: dict[str, int | None] = dict.fromkeys(deleted | loaded.unschedule)
    for meter_id in loaded.reschedule - due.keys():
        due[meter_id] = next_due(loaded.lives[meter_id], loaded.fleet_time, rules)
    # New limits make a meter due at once, which must not be undone by a step that has not seen them.
    commit.expect(shard.day_limits, list(due), [loaded.stored_limits[each] for each in due])
    commit.write_many(
        "ZADD", shard.due, [part for each, at in due.items() if at is not None for part in (at, each)]
    )
    commit.write_many("ZREM", shard.due, [each for each, at in due.items() if at is None])

    for first in range(0, len(taken.updates), UPDATES_AN_ENTRY):
        commit.append(shard.updates, UPDATES.encode(taken.updates[first : first + UPDATES_AN_ENTRY]))
    commit_deltas(commit, shard, taken.deltas)
    commit_anomalies(commit, shard, taken.anomalies, lambda each: loaded.lives[each].stays, known)
    return commit
