"""Where a meter's load is counted, and since when."""

from functools import lru_cache
from typing import NamedTuple

UNKNOWN_CLASS = "unknown"
# No group or class name may hold a control character, so this one can join them.
_SEPARATOR = "\x1f"


class Placement(NamedTuple):
    group: str = ""
    meter_class: str = UNKNOWN_CLASS
    virtual_groups: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        """The placement as one short text, which is how records and the ledger hold it."""
        if self == Placement():
            return ""
        return _SEPARATOR.join((self.group, self.meter_class, *sorted(set(self.virtual_groups))))


@lru_cache(maxsize=1 << 16)
def placement_of(key: str) -> Placement:
    if not key:
        return Placement()
    group, meter_class, *virtual_groups = key.split(_SEPARATOR)
    return Placement(group, meter_class, tuple(virtual_groups))


# (since, placement key), oldest first. The first holds from the beginning of time. A meter that
# moves leaves its earlier load, and later corrections of it, with the group that it was in then.
Stays = list[tuple[int, str]]


def placed_at(stays: Stays, instant: int) -> str:
    for since, key in reversed(stays):
        if since <= instant:
            return key
    return stays[0][1]
