"""Counts what Redis holds over all shards: meters, open anomalies and work that waits."""

from dataclasses import dataclass

import msgspec
import numpy as np

from forecasting.anomalies.anomaly import Kind
from streams.store.connection import Store

# KEYS are two hashes, the index of open anomalies and the queues. ARGV is the kinds of anomaly.
_COUNT = """#!lua flags=no-writes
local counts, now = {redis.call('HLEN', KEYS[1]), redis.call('HLEN', KEYS[2])}, redis.call('TIME')[1]
for _, kind in ipairs(ARGV) do
  counts[#counts + 1] = redis.call('ZLEXCOUNT', KEYS[3], '[' .. kind .. ':', '(' .. kind .. ';')
end
for at = 4, #KEYS do
  local head = redis.call('XRANGE', KEYS[at], '-', '+', 'COUNT', 1)[1]
  counts[#counts + 1] = redis.call('XLEN', KEYS[at])
  counts[#counts + 1] = head and math.max(0, now - string.match(head[1], '%d+') / 1000) or 0
end
return counts
"""
QUEUES = ("handovers", "ledger", "outbox")


class Queue(msgspec.Struct, frozen=True):
    """Work that waits in Redis. An entry holds up to some dozens of days or messages."""

    entries: int
    oldest_seconds: int


@dataclass(frozen=True, slots=True)
class Census:
    meters: int
    quarantined: int
    open_anomalies: dict[Kind, int]
    queues: dict[str, Queue]


async def take_census(store: Store) -> Census:
    keys = [(each.live, each.quarantine, each.open_index, *map(each.key, QUEUES)) for each in store.shards]
    counts = np.array(await store.run(("EVAL", _COUNT, len(own), *own, *map(str, Kind)) for own in keys))
    meters, quarantined, *by_kind = counts[:, : 2 + len(Kind)].sum(axis=0).tolist()
    queued = counts[:, 2 + len(Kind) :]
    queues = map(Queue, queued[:, ::2].sum(axis=0).tolist(), queued[:, 1::2].max(axis=0).tolist())
    return Census(
        meters, quarantined, dict(zip(Kind, by_kind, strict=True)), dict(zip(QUEUES, queues, strict=True))
    )
