"""The lanes, by which workers share the groups. Each has its own cursors in the deltas, and its own outbox.

All are in the groups' key group, so one commit can write several, and any group can read any other's pages.
"""

import zlib
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from functools import cache
from typing import Final

from forecasting.groups.placement import OVERALL
from streams.messages.outputs import Outgoing
from streams.store.commit import Commit
from streams.store.keys import KeyGroup

# Part of the stored format. It divides evenly among 2, 3, 4, 6, 8 or 12 workers.
LANES: Final = 24
# It has the group of all meters, the incidents and the whole dispatches.
FLEET_LANE: Final = 0


def lane_of(group: str) -> int:
    return FLEET_LANE if group == OVERALL else zlib.crc32(group.encode()) % LANES


def in_lanes(groups: Iterable[str], lanes: Container[int]) -> list[str]:
    return [group for group in groups if lane_of(group) in lanes]


class Lane(KeyGroup):
    def __init__(self, prefix: str, number: int) -> None:
        self.number = number
        super().__init__(prefix, "groups")
        # Hash: a field for each batch that has read its deltas since the last commit.
        self.fences = self.key("fences")

    def key(self, kind: str) -> str:
        """The fleet's lane has the outbox of the key group itself."""
        return super().key(kind if self.number == FLEET_LANE else f"lane:{self.number}:{kind}")


@cache
def all_lanes(prefix: str) -> list[Lane]:
    return [Lane(prefix, number) for number in range(LANES)]


def publish_by_lane(commit: Commit, messages: Mapping[str, list[Outgoing]]) -> None:
    """Each group's go through one outbox, and so stay in order."""
    by_lane: defaultdict[int, list[Outgoing]] = defaultdict(list)
    for group, own in messages.items():
        by_lane[lane_of(group)] += own
    for lane, own in by_lane.items():
        commit.publish(own, all_lanes(commit.key_group.prefix)[lane])
