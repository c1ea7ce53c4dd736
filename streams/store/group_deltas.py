"""The shards' queues of group deltas, and the cursors that say how far each lane has counted them.

A shard always holds the entry at a cursor, or the mark that it was trimmed through just that entry. If it
holds neither, then it or the groups have lost writes that the other has kept.
"""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec

from streams.store.commit import Command, Commit
from streams.store.connection import Store
from streams.store.group_lanes import LANES, all_lanes
from streams.store.group_pages import GroupKeys
from streams.store.meters import readable
from streams.store.records import Codec

# Format 1 has one record for all groups. A lane starts from that until it has its own.
_FORMAT_1_FIELD = "ledgers"
_FIELDS = [f"lane:{number}" for number in range(LANES)]
_START = b"0-0"
_WITNESS = """#!lua flags=allow-oom
redis.call('SET', KEYS[1], ARGV[1])
"""
# KEYS are the deltas, their mark and the witness. ARGV is the cursor, and what the witness must hold.
# Where the cursor is at a break, that stays to be found.
_TRIM = """#!lua flags=allow-oom
if redis.call('GET', KEYS[3]) ~= ARGV[2] then return 1 end
local function parts(id) return string.match(id, '(%d+)-(%d+)') end
local time, sequence = parts(ARGV[1])
local mark_time, mark_sequence = parts(redis.call('GET', KEYS[2]) or '0-0')
if (time ~= mark_time and time - mark_time or sequence - mark_sequence) <= 0 then return end
if #redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1]) == 0 then return end
redis.call('SET', KEYS[2], ARGV[1])
redis.call('XTRIM', KEYS[1], 'MINID', time .. '-' .. (sequence + 1))
"""
# These two leave the entry itself in Redis, as it may be megabytes.
_HOLDS = """#!lua flags=no-writes
return #redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1])
"""
_NEAREST = """#!lua flags=no-writes
local entry = redis.call('XREVRANGE', KEYS[1], ARGV[1], '-', 'COUNT', 1)[1]
return entry and entry[1] or redis.call('GET', KEYS[2]) or '0-0'
"""

# By shard: the id of an entry.
Position = tuple[bytes, ...]


class _Record(msgspec.Struct, array_like=True):
    # Every commit that steps the lane's groups changes this, so that it fails if any other came first.
    commits: int = 0
    counted: Position = ()
    # False in format 1, whose shards have no marks.
    marked: bool = False
    # The wall time at which its last batch began that left no delta unread.
    caught_up: float = 0.0


_RECORD = Codec(_Record)


@dataclass(slots=True)
class Cursor:
    lane: int
    stored: bytes | None
    record: _Record


def order_of(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))


def furthest(positions: Iterable[Position]) -> Position:
    return tuple(max(ids, key=order_of) for ids in zip(*set(positions), strict=True))


def hindmost(positions: Iterable[Position]) -> Position:
    return tuple(min(ids, key=order_of) for ids in zip(*set(positions), strict=True))


async def load_cursors(store: Store) -> list[Cursor]:
    """Of all lanes, in order."""
    return _cursors_in(store, await store.one(*_load(store)))


def _load(store: Store) -> Command:
    return "HMGET", GroupKeys(store.prefix).cursors, _FORMAT_1_FIELD, *_FIELDS


def _cursors_in(store: Store, reply: list[bytes | None]) -> list[Cursor]:
    old, *own = reply
    start = (_START,) * len(store.shards)
    return [
        Cursor(lane, stored, readable(_RECORD, stored or old) or _Record(0, start, marked=True))
        for lane, stored in enumerate(own)
    ]


def write_cursors(commit: Commit, keys: GroupKeys, cursors: Sequence[Cursor]) -> None:
    """It counts the commit in each record."""
    commit.expect(keys.cursors, [_FIELDS[each.lane] for each in cursors], [each.stored for each in cursors])
    for each in cursors:
        each.record.commits += 1
        commit.write("HSET", keys.cursors, _FIELDS[each.lane], _RECORD.encode(each.record, each.stored))


async def fence(store: Store, commit: Commit, lane: int, counted: Position, read: Position) -> bool:
    """Keep a batch from counting deltas that a crash of Redis has lost, as ingest will write them again.

    They are in other key groups, which the commit cannot see. So a field is written in this one, and then
    they are looked for. A crash loses the latest writes: any later one that takes them takes the field.
    """
    name, fences = secrets.token_hex(8), all_lanes(store.prefix)[lane].fences
    commit.expect(fences, [name], [b"1"])
    commit.write("DEL", fences)
    _, *found = await store.run([("HSET", fences, name, b"1"), *_looks(store, counted, read)])
    return all(found)


async def still_holds(store: Store, counted: Position, read: Position) -> bool:
    """Whether the entries that have been read are still there, so that later ones really follow them."""
    return all(await store.run(_looks(store, counted, read)))


def _looks(store: Store, counted: Position, read: Position) -> list[Command]:
    moves = zip(store.shards, counted, read, strict=True)
    return [("EVAL", _HOLDS, 1, shard.deltas, last) for shard, old, last in moves if last != old]


async def mend_breaks(store: Store, cursors: Sequence[Cursor]) -> tuple[list[Cursor], int | None]:
    """Move each cursor that is at a break to the nearest place that its shard has.

    Return those, and the wall time from which deltas may be missed or counted twice, if any may.
    """
    places = list({place for each in cursors for place in enumerate(each.record.counted)})
    looks = (
        ("EVAL", _NEAREST, 2, store.shards[shard].deltas, store.shards[shard].trimmed, entry_id)
        for shard, entry_id in places
    )
    *nearest, (_, *stored) = await store.run([*looks, _load(store)])
    # During a failover, the primary that answers may be another than the one that has these cursors.
    if any(each.stored != stored[each.lane] for each in cursors):
        return [], None
    moves = {place: new for place, new in zip(places, nearest, strict=True) if new != place[1]}
    moved, breaks = [], []
    for cursor in cursors if moves else ():
        old = cursor.record.counted
        if (new := tuple(moves.get(place, place[1]) for place in enumerate(old))) != old:
            if cursor.record.marked:
                pairs = (pair for pair in zip(old, new, strict=True) if pair[0] != pair[1])
                breaks += [min(map(order_of, pair))[0] // 1000 for pair in pairs]
            cursor.record.counted, cursor.record.marked = new, True
            moved.append(cursor)
    return moved, min(breaks, default=None)


async def trim_counted(store: Store) -> bool:
    """As far as all lanes have counted. False if it should be tried again.

    A failover may take back cursors that have been read. So a witness is written right after them, in the
    same round trip: a primary that has the witness has those cursors too.
    """
    name = secrets.token_hex(8)
    witnesses = (("EVAL", _WITNESS, 1, shard.trim_witness, name) for shard in store.shards)
    stored, *_ = await store.run([_load(store), *witnesses])
    counted = hindmost(each.record.counted for each in _cursors_in(store, stored))
    refusals = await store.run(
        ("EVAL", _TRIM, 3, shard.deltas, shard.trimmed, shard.trim_witness, entry_id, name)
        for shard, entry_id in zip(store.shards, counted, strict=True)
        if entry_id != _START
    )
    return not any(refusals)
