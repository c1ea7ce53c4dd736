"""Pages through names that are spread over one sorted set a shard, as if they were one list."""

from collections.abc import Sequence
from typing import NamedTuple

from streams.store.connection import Store

# No UTF-8 text has this byte, so it sorts after every name with the same start.
_PAST = b"\xff"
# A search gives way to other clients after this many names of a shard.
NAMES_A_SEARCH = 2000
_SETS_A_ROUND = 8

# Returns the name after which it gave up, or '' if it came to the end, and then the names that match.
_SEARCH = f"""#!lua flags=no-writes
local names = redis.call('ZRANGEBYLEX', KEYS[1], ARGV[1], ARGV[2], 'LIMIT', 0, {NAMES_A_SEARCH})
local found = {{#names == {NAMES_A_SEARCH} and names[#names] or ''}}
for _, name in ipairs(names) do
  if string.find(string.lower(name), ARGV[3], 1, true) then
    found[#found + 1] = name
    if #found > tonumber(ARGV[4]) then break end
  end
end
return found
"""


class Names(NamedTuple):
    names: list[str]
    # The `after` of the next page, or None if this is the last.
    next: str | None


async def page_of_names(
    store: Store, keys: Sequence[str], limit: int, after: str = "", prefix: str = "", search: str = ""
) -> Names:
    """In the order of their code points. `search` is any part of a name, with A to Z in either case.

    A search looks at a bounded number of names, so its page may be short or empty and not be the last.
    """
    low = b"(" + after.encode() if after >= prefix else b"[" + prefix.encode()
    high = b"(" + prefix.encode() + _PAST
    if search:
        found, stop = await _search(store, keys, low, high, search.encode().lower(), limit + 1)
    else:
        replies = await store.run(("ZRANGEBYLEX", key, low, high, "LIMIT", 0, limit + 1) for key in keys)
        found, stop = [name for reply in replies for name in reply], _PAST
    names = [name.decode() for name in sorted(name for name in found if name <= stop)[: limit + 1]]
    if len(names) > limit:
        return Names(names[:limit], names[limit - 1])
    return Names(names, None if stop == _PAST else stop.decode())


async def _search(
    store: Store, keys: Sequence[str], low: bytes, high: bytes, part: bytes, count: int
) -> tuple[list[bytes], bytes]:
    """The matches, and the name up to which every set was searched."""
    found, stop = [], _PAST
    for first in range(0, len(keys), _SETS_A_ROUND):
        some = keys[first : first + _SETS_A_ROUND]
        for gave_up_after, *names in await store.run(
            ("EVAL", _SEARCH, 1, key, low, high, part, count) for key in some
        ):
            found += names
            stop = min(stop, gave_up_after or _PAST)
    return found, stop
