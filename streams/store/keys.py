"""The Redis keys. Those that one script writes together share a hash tag, and so a cluster node."""

import itertools
import zlib
from binascii import crc_hqx
from collections.abc import Sequence
from typing import Final

import numpy as np

from forecasting.arrays import Ints

# All that format 1 knew, and the fewest. Every installation has these, under the same names.
DEFAULT_SHARDS: Final = 64
_CLUSTER_SLOTS: Final = 16384


def shard_of(meter_id: str, count: int) -> int:
    """Part of the stored format: it decides where each meter lives."""
    return zlib.crc32(meter_id.encode()) % count


def shards_of(meter_ids: Sequence[str], count: int) -> Ints:
    return np.fromiter(map(zlib.crc32, map(str.encode, meter_ids)), np.int64, len(meter_ids)) % count


class KeyGroup:
    """Keys that can be written in one commit."""

    def __init__(self, prefix: str, name: str) -> None:
        self.prefix, self.name = prefix, name
        # Stream of messages that are committed, and not yet known to be in Kafka.
        self.outbox = self.key("outbox")

    def key(self, kind: str) -> str:
        return f"{self.prefix}:{{{self.prefix}:{self.name}}}:{kind}"


class Shard(KeyGroup):
    """The key group of one share of the meters."""

    def __init__(self, prefix: str, number: int, count: int = DEFAULT_SHARDS, name: str = "") -> None:
        super().__init__(prefix, name or str(number))
        self.number, self.count = number, count
        # The number of shards that its meters were placed by.
        self.stamp = self.key("shards")
        # Hashes by meter id.
        self.live = self.key("live")
        self.history = self.key("history")
        self.day_limits = self.key("watch")
        # A random name that each commit to `live` sets anew.
        self.live_writer = self.key("live-writer")
        # Sorted set of the ids in `live`, all at score 0, so that they are in the order of their text.
        self.meter_index = self.key("meter-index")
        # Hash by meter id: the dispatches that it was in, with their results.
        self.calls = self.key("calls")
        # Sorted sets in the order of their text: a group's name, or a dispatch's id, joined to a meter's id.
        self.members = self.key("members")
        self.called = self.key("called")
        # Sorted set of meter ids, by the fleet time at which each needs a look.
        self.due = self.key("due")
        # Streams: history updates that wait for the forecast agent, and deltas that wait for the group agent.
        self.updates = self.key("handovers")
        self.deltas = self.key("ledger")
        # The id through which the deltas have been counted and trimmed.
        self.trimmed = self.key("trimmed")
        # A random name that the latest trim wrote before it began.
        self.trim_witness = self.key("trim-witness")
        # Hash by input partition: the last record that this shard has applied.
        self.applied = self.key("applied")
        # Hash: by input partition, what became of its records; and the gaps in all of them.
        self.accounts = self.key("accounts")
        # Hash of the anomaly messages that are open.
        self.open_anomalies = self.key("open-anomalies")
        # Sorted sets: that hash's fields, all at score 0, and the latest anomaly messages by commit time.
        self.open_index = self.key("open-index")
        self.recent_anomalies = self.key("recent-anomalies")
        # Sorted set of that hash's fields, worst first.
        self.open_ranks = self.key("open-ranks")
        # Hashes of weather: each station's table of contents, and the pages that it lists.
        self.stations = self.key("stations")
        self.weather = self.key("weather")
        # Sorted set of recent flags that no incident explains so far.
        self.unexplained = self.key("unexplained")
        # Sorted set, in the order of its text, of the meters whose use has fallen and stayed down.
        self.falls = self.key("falls")
        # Hash of records that could not be read or used, kept for inspection.
        self.quarantine = self.key("quarantine")


def all_shards(prefix: str, count: int) -> list[Shard]:
    """Their names are part of the stored format.

    Numbers in a row fall unevenly on a cluster's nodes. So the slots are cut into `count` equal ranges, and
    a shard past the first 64 is named by the next number whose hash tag falls in a range that has none.
    """
    shards: list[Shard] = []
    ranges, numbers = set(), itertools.count()
    while len(shards) < count:
        name = str(next(numbers))
        own = crc_hqx(f"{prefix}:{name}".encode(), 0) % _CLUSTER_SLOTS * count // _CLUSTER_SLOTS
        if len(shards) < DEFAULT_SHARDS or own not in ranges:
            ranges.add(own)
            shards.append(Shard(prefix, len(shards), count, name))
    return shards
