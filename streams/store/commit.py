"""Writes that happen together or not at all, and only if what was read is still there."""

import math
import re
from collections.abc import Sequence
from typing import Any

from streams.messages.outputs import Outgoing
from streams.store.keys import KeyGroup, Shard
from streams.store.records import TRAILER_BYTES, Codec

Command = Sequence[Any]

# Lua's `unpack` takes about 8,000 values.
_MOST_ARGUMENTS = 4000
_MESSAGES_AN_ENTRY = 64
_ENTRY_ID = re.compile(rb"[0-9]{1,19}-[0-9]{1,19}")
OUTBOX_ENTRY = Codec(list[Outgoing])

# What a commit may write, and the type of key that each verb needs. Redis undoes nothing when a script
# fails, so a verb belongs here only once all that can make it fail is ruled out before the first write.
VERBS = {
    "DEL": "",
    "HDEL": "hash",
    "HINCRBY": "hash",
    "HSET": "hash",
    "SET": "",
    "XADD": "stream",
    "XDEL": "stream",
    "XTRIM": "stream",
    "ZADD": "zset",
    "ZREM": "zset",
    "ZREMRANGEBYRANK": "zset",
    "ZREMRANGEBYSCORE": "zset",
}

# ARGV is a list of steps: a verb, the number of its key, a count, and that many arguments. All checks come
# first. With the `#!lua` line, Redis refuses the whole script if memory is full or it may not write.
# Appends come next, and are taken back if one fails: no cheap command tells that a stream's ids have run out.
_SCRIPT = f"""#!lua
local at, appended, swaps, untouched = 1, {{}}, {{}}, false
local function trailers(key, fields, first, last)
  local stored, sub = redis.call('HMGET', key, unpack(fields, first, last)), string.sub
  for i = 1, last - first + 1 do
    stored[i] = stored[i] and sub(stored[i], -{TRAILER_BYTES}) or ''
  end
  return table.concat(stored, ',')
end
while at <= #ARGV do
  local verb, key, count = ARGV[at], KEYS[tonumber(ARGV[at + 1])], tonumber(ARGV[at + 2])
  local first, last = at + 3, at + 2 + count
  if verb == 'same-records' then
    if trailers(key, ARGV, first, last - 1) ~= ARGV[last] then return -1 end
  elseif verb == 'same-entries' then
    local found = redis.call('XRANGE', key, ARGV[first], '+', 'COUNT', count - 1)
    for i = 1, count - 1 do
      if not found[i] or found[i][1] ~= ARGV[first + i] then return -1 end
    end
  elseif verb == 'same-writer' then
    untouched = redis.call('GET', key) == ARGV[first]
  elseif verb == 'swap' then
    if not untouched then
      local fields, given = {{}}, ARGV
      for i = 1, (count - 1) / 2 do fields[i] = given[first + 2 * i - 2] end
      if trailers(key, fields, 1, #fields) ~= ARGV[last] then return -1 end
    end
    swaps[#swaps + 1] = {{key, first, last - 1}}
  elseif verb == 'writable' then
    local found = redis.call('TYPE', key).ok
    if found ~= 'none' and found ~= ARGV[first] and ARGV[first] ~= '' then
      return redis.error_reply('WRONGTYPE ' .. key)
    end
    for i = first + 1, last do
      if not redis.acl_check_cmd(ARGV[i], key, key, key, key) then
        return redis.error_reply('NOPERM this user may not run ' .. ARGV[i] .. ' on ' .. key)
      end
    end
  elseif verb == 'same-shards' then
    local stamp = redis.call('SET', key, ARGV[first], 'NX', 'GET')
    if stamp and stamp ~= ARGV[first] then
      return redis.error_reply('SHARDS ' .. key .. ' is ' .. stamp .. ', not ' .. ARGV[first])
    end
  elseif verb == 'count' then
    local stored = redis.call('HGET', key, ARGV[first]) or '0'
    if stored ~= '0' and (#stored > 18 or not string.match(stored, '^%-?[1-9]%d*$')) then
      return redis.error_reply('WRONGTYPE ' .. key)
    end
  elseif verb == 'XADD' then
    local id = redis.pcall(verb, key, unpack(ARGV, first, last))
    if id.err then
      for _, each in ipairs(appended) do redis.call('XDEL', each[1], each[2]) end
      return redis.error_reply(id.err .. ': ' .. key)
    end
    appended[#appended + 1] = {{key, id}}
  else
    redis.call(verb, key, unpack(ARGV, first, last))
  end
  at = last + 1
end
for _, each in ipairs(swaps) do redis.call('HSET', each[1], unpack(ARGV, each[2], each[3])) end
return redis.call('XLEN', KEYS[1])
""".encode()
CONFLICT = -1


class Commit:
    """Its reply is CONFLICT, or else the number of entries in the key group's outbox."""

    def __init__(self, key_group: KeyGroup) -> None:
        self.key_group = key_group
        self._keys = {key_group.outbox: 1}
        self._checks: list[Any] = []
        self._appends: list[Any] = []
        self._writes: list[Any] = []
        # By key: the type that it must have, and then the verbs that are used on it.
        self._needs = {key_group.outbox: ["stream", "XLEN"]}
        if isinstance(key_group, Shard):
            self._step(self._checks, "same-shards", key_group.stamp, [key_group.count])

    def expect(self, key: str, fields: Sequence[str], stored: Sequence[bytes | None]) -> None:
        """These fields of a hash must still hold the records that were read, or still be absent."""
        trailers = [each[-TRAILER_BYTES:] if each else b"" for each in stored]
        for first in range(0, len(fields), _MOST_ARGUMENTS):
            part = slice(first, first + _MOST_ARGUMENTS)
            self._step(self._checks, "same-records", key, [*fields[part], b",".join(trailers[part])])

    def expect_entries(self, key: str, ids: Sequence[bytes], since: bytes = b"-") -> None:
        """These must still be a stream's first entries, or its first from an id on."""
        self._step(self._checks, "same-entries", key, [since, *ids])

    def trust_writer(self, key: str, name: bytes) -> None:
        """Later swaps skip their checks if this key, which all writers of their hash set, has this name."""
        self._step(self._checks, "same-writer", key, [name])

    def swap(self, key: str, fields: list[str], records: list[bytes], trailers: list[bytes]) -> None:
        """`expect` and HSET in one, which names each field once. `trailers` are the old records'."""
        pairs: list[str | bytes] = [""] * (2 * len(fields))
        pairs[::2], pairs[1::2], most = fields, records, _MOST_ARGUMENTS // 2
        for first in range(0, len(fields), most):
            self._need("HSET", key)
            part = pairs[2 * first : 2 * (first + most)]
            self._step(self._checks, "swap", key, [*part, b",".join(trailers[first : first + most])])

    def write(self, verb: str, key: str, *arguments: Any) -> None:
        self._need(verb, key)
        _check_arguments(verb, arguments)
        if verb == "HINCRBY":
            self._step(self._checks, "count", key, arguments[:1])
        self._step(self._writes, verb, key, arguments)

    def write_many(self, verb: str, key: str, arguments: Sequence[Any], *options: str) -> None:
        """A command that takes any number of values or pairs, such as HSET. None at all is no command."""
        for first in range(0, len(arguments), _MOST_ARGUMENTS):
            self.write(verb, key, *options, *arguments[first : first + _MOST_ARGUMENTS])

    def append(self, key: str, entry: bytes) -> None:
        """Appends are made before the other writes."""
        self._need("XADD", key)
        self._step(self._appends, "XADD", key, ("*", "", entry))

    def trim(self, key: str, through_id: bytes) -> None:
        self.write("XTRIM", key, "MINID", id_after(through_id))

    def publish(self, messages: list[Outgoing], through: KeyGroup | None = None) -> None:
        """`through` is a part of the key group that has an outbox of its own."""
        outbox = (through or self.key_group).outbox
        for first in range(0, len(messages), _MESSAGES_AN_ENTRY):
            self.append(outbox, OUTBOX_ENTRY.encode(messages[first : first + _MESSAGES_AN_ENTRY]))

    def command(self) -> Command:
        steps: list[Any] = []
        for key, needs in self._needs.items():
            self._step(steps, "writable", key, needs)
        steps += (*self._checks, *self._appends, *self._writes)
        return ("EVAL", _SCRIPT, len(self._keys), *self._keys, *steps)

    def _need(self, verb: str, key: str) -> None:
        needs = self._needs.setdefault(key, [VERBS[verb]])
        if VERBS[verb] and needs[0] not in ("", VERBS[verb]):
            raise ValueError(f"{verb} does not fit {key}, which this commit writes as a {needs[0]}")
        needs[0] = needs[0] or VERBS[verb]
        if verb not in needs:
            needs += (verb, "XDEL") if verb == "XADD" else (verb,)

    def _step(self, steps: list[Any], verb: str, key: str, arguments: Sequence[Any]) -> None:
        steps += (verb, self._keys.setdefault(key, len(self._keys) + 1), len(arguments))
        steps += arguments


def _check_arguments(verb: str, arguments: Sequence[Any]) -> None:
    """Redis would refuse these only when their turn came, with earlier writes already made."""
    count = len(arguments)
    match verb:
        case "DEL":
            sound = not count
        case "HDEL" | "ZREM":
            sound = count > 0
        case "XDEL":
            sound = count > 0 and all(_ENTRY_ID.fullmatch(each) for each in arguments)
        case "SET":
            sound = count == 1
        case "HSET":
            sound = count > 0 and count % 2 == 0
        case "HINCRBY":
            sound = count == 2 and isinstance(arguments[1], int) and abs(arguments[1]) < 10**15
        case "ZADD":
            pairs = arguments[1:] if count and arguments[0] in ("NX", "XX", "GT", "LT") else arguments
            sound = bool(pairs) and len(pairs) % 2 == 0 and not any(map(math.isnan, pairs[::2]))
        case "ZREMRANGEBYRANK":
            sound = count == 2 and all(isinstance(each, int) for each in arguments)
        case "ZREMRANGEBYSCORE":
            sound = count == 2 and not any(math.isnan(float(each)) for each in arguments)
        case "XTRIM":
            sound = count == 2 and arguments[0] in ("MINID", "MAXLEN")
        case _:
            sound = False
    if not sound or count > _MOST_ARGUMENTS + 1:
        raise ValueError(f"a commit cannot run {verb} with these {count} arguments")


def id_after(entry_id: bytes) -> bytes:
    milliseconds, sequence = entry_id.split(b"-")
    return b"%s-%d" % (milliseconds, int(sequence) + 1)
