"""The shards' queues of group deltas, and the cursors that say how far they have been counted.

A shard always holds the entry at its cursor, or the mark that it was trimmed through just that entry. If it
holds neither, then it or the groups have lost writes that the other has kept.
"""

import secrets
from dataclasses import dataclass

import msgspec

from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import GroupKeys
from streams.store.meters import readable
from streams.store.records import Codec

_FIELD = "ledgers"
_START = b"0-0"
# KEYS are the deltas and their mark. ARGV is the cursor, and whether to trim though its entry is gone.
_TRIM = """#!lua flags=allow-oom
local function parts(id) return string.match(id, '(%d+)-(%d+)') end
local time, sequence = parts(ARGV[1])
local mark_time, mark_sequence = parts(redis.call('GET', KEYS[2]) or '0-0')
if (time ~= mark_time and time - mark_time or sequence - mark_sequence) <= 0 then return end
if ARGV[2] == '0' and #redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[1]) == 0 then return end
redis.call('SET', KEYS[2], ARGV[1])
redis.call('XTRIM', KEYS[1], 'MINID', time .. '-' .. (sequence + 1))
"""


class _Record(msgspec.Struct, array_like=True):
    # Every commit changes this, so that it fails if any other came first.
    batches: int = 0
    counted: list[bytes] = []
    # False in format 1, whose shards have no marks.
    marked: bool = False


_RECORD = Codec(_Record)


@dataclass(slots=True)
class Cursors:
    stored: bytes | None
    record: _Record
    # By shard: the id of the last entry that has been read.
    read: list[bytes]

    @property
    def moved(self) -> bool:
        return self.read != self.record.counted


async def load_cursors(store: Store) -> Cursors:
    stored = await store.one("HGET", GroupKeys(store.prefix).cursors, _FIELD)
    record = readable(_RECORD, stored) or _Record(0, [_START] * len(store.shards), marked=True)
    return Cursors(stored, record, record.counted.copy())


def write_cursors(commit: Commit, keys: GroupKeys, cursors: Cursors) -> None:
    record = _Record(cursors.record.batches + 1, cursors.read, cursors.record.marked)
    commit.expect(keys.cursors, [_FIELD], [cursors.stored])
    commit.write("HSET", keys.cursors, _FIELD, _RECORD.encode(record, cursors.stored))


async def fence(store: Store, commit: Commit, cursors: Cursors) -> bool:
    """Keep a batch from counting deltas that a crash of Redis has lost, as ingest will write them again.

    They are in other key groups, which the commit cannot see. So a field is written in this one, and then
    they are looked for. A crash loses the latest writes: any later one that takes them takes the field.
    """
    name, fences = secrets.token_hex(8), GroupKeys(store.prefix).fences
    commit.expect(fences, [name], [b"1"])
    commit.write("DEL", fences)
    newest = [
        ("XRANGE", shard.deltas, last, last)
        for shard, old, last in zip(store.shards, cursors.record.counted, cursors.read, strict=True)
        if last != old
    ]
    _, *found = await store.run([("HSET", fences, name, b"1"), *newest])
    return all(found)


async def find_break(store: Store, cursors: Cursors) -> int | None:
    """The wall time from which deltas may be missed or counted twice. Cursors skip what is trimmed."""
    pairs = list(zip(store.shards, cursors.record.counted, strict=True))
    replies = await store.run(
        command
        for shard, cursor in pairs
        for command in (("XRANGE", shard.deltas, cursor, cursor), ("GET", shard.trimmed))
    )
    breaks = []
    for (shard, cursor), entry, mark in zip(pairs, replies[::2], replies[1::2], strict=True):
        if not entry and (mark := mark or _START) != cursor:
            breaks.append(min(_parts(cursor), _parts(mark))[0] // 1000)
            for ids in (cursors.record.counted, cursors.read):
                ids[shard.number] = max(ids[shard.number], mark, key=_parts)
    return min(breaks, default=None)


async def trim_counted(store: Store, past_breaks: bool = False) -> None:
    """A shard that has a break is left as it is, so that the break is still found."""
    cursors = await load_cursors(store)
    await store.run(
        ("EVAL", _TRIM, 2, shard.deltas, shard.trimmed, counted, int(past_breaks))
        for shard, counted in zip(store.shards, cursors.read, strict=True)
        if counted != _START
    )


def _parts(entry_id: bytes) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split(b"-")))
