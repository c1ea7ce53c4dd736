"""Finds the entries of a shard's queue that must be applied for some meters to go ahead of their turn."""

from collections.abc import Set

import msgspec

from streams.store.connection import Entry, Store
from streams.store.keys import Shard
from streams.store.meters import readable
from streams.store.records import Codec

_ENTRIES_A_READ = 512
# About 50,000 closed days. A meter that is further back waits until the queue has moved.
_MOST_BYTES = 16_000_000


class _Addressed(msgspec.Struct, array_like=True, gc=False):
    """A history update's first field."""

    meter_id: str


_ADDRESSES = Codec(list[_Addressed])


async def entries_for(store: Store, shard: Shard, meter_ids: Set[str]) -> list[Entry]:
    """In order: these meters' entries, and with any entry all earlier ones that share a meter with it.

    So whoever applies the first few of them applies each meter's updates in order.
    """
    queue: list[Entry] = []
    size, after = 0, b"0-0"
    while size < _MOST_BYTES:
        (page,) = await store.entries([shard.updates], _ENTRIES_A_READ, [after])
        queue += page
        if len(page) < _ENTRIES_A_READ:
            break
        size, after = size + sum(len(each.value) for each in page), page[-1].id
    needed, chosen = set(meter_ids), []
    for entry in reversed(queue):
        own = [each.meter_id for each in readable(_ADDRESSES, entry.value) or ()]
        if not needed.isdisjoint(own):
            needed.update(own)
            chosen.append(entry)
    return chosen[::-1]
