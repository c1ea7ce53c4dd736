"""Finds the entries of a shard's queue that must be applied for some meters to go ahead of their turn."""

from collections.abc import Mapping, Set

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


async def entries_for(store: Store, urgent: Mapping[Shard, Set[str]]) -> dict[Shard, list[Entry]]:
    """In order: these meters' entries, and with any entry all earlier ones that share a meter with it.

    So whoever applies the first few of them applies each meter's updates in order.
    """
    firsts = await store.entries((shard.updates for shard in urgent), _ENTRIES_A_READ)
    chosen = {}
    for (shard, meter_ids), page in zip(urgent.items(), firsts, strict=True):
        queue, size = page.copy(), 0
        while (
            len(page) == _ENTRIES_A_READ
            and (size := size + sum(len(each.value) for each in page)) < _MOST_BYTES
        ):
            (page,) = await store.entries([shard.updates], _ENTRIES_A_READ, [page[-1].id])
            queue += page
        chosen[shard] = _with_earlier_ones(queue, meter_ids)
    return chosen


def _with_earlier_ones(queue: list[Entry], meter_ids: Set[str]) -> list[Entry]:
    needed, chosen = set(meter_ids), []
    for entry in reversed(queue):
        own = [each.meter_id for each in readable(_ADDRESSES, entry.value) or ()]
        if not needed.isdisjoint(own):
            needed.update(own)
            chosen.append(entry)
    return chosen[::-1]
