"""Where a meter's load is counted, and since when."""

from functools import lru_cache
from typing import NamedTuple

UNKNOWN_CLASS = "unknown"
# The name of the group of all meters.
OVERALL = "*"
# No group or class name may hold a control character, so this one can join them.
_SEPARATOR = "\x1f"
# A meter with no reading for so many days has left for good. No class has a capital, so none starts so.
GONE_DAYS = 7
GONE = "Gone "


class Placement(NamedTuple):
    group: str = ""
    meter_class: str = UNKNOWN_CLASS
    virtual_groups: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        """The placement as one short text, which is how records and deltas hold it."""
        if self == Placement():
            return ""
        return _SEPARATOR.join((self.group, self.meter_class, *sorted(set(self.virtual_groups))))


@lru_cache(maxsize=1 << 16)
def placement_of(key: str) -> Placement:
    if not key:
        return Placement()
    group, meter_class, *virtual_groups = key.split(_SEPARATOR)
    return Placement(group, meter_class, tuple(virtual_groups))


def as_gone(key: str) -> str:
    """The same groups, in a class that stands for the meters of this one that have left for good."""
    placement = placement_of(key)
    return placement._replace(meter_class=GONE + placement.meter_class).key


class Site(NamedTuple):
    """Whose holidays a meter keeps, and whose weather it has."""

    country: str | None = None
    station: str | None = None


class Share(NamedTuple):
    """One group that a placement counts in."""

    group: str
    # True in the one group whose path is exactly the meter's.
    own: bool
    # The group above it on the path. None for the overall group and for a virtual one.
    parent: str | None


@lru_cache(maxsize=1 << 16)
def shares_of(key: str) -> tuple[Share, ...]:
    """Paths and virtual groups share one name space, and a meter counts once in each group.

    >>> [share.group for share in shares_of(Placement("north/f2", "unknown", ("ev", "north")).key)]
    ['*', 'north', 'north/f2', 'ev']
    """
    path, _, virtual_groups = placement_of(key)
    shares = _shares_on(path, True)
    if not virtual_groups:
        return shares
    names = {share.group for share in shares}
    return (*shares, *(Share(name, False, None) for name in virtual_groups if name not in names))


@lru_cache(maxsize=1 << 12)
def _shares_on(path: str, own: bool) -> tuple[Share, ...]:
    if path in ("", OVERALL):
        return (Share(OVERALL, own, None),)
    above = _shares_on(path.rpartition("/")[0], False)
    return (*above, Share(path, own, above[-1].group))


# (since, placement key), oldest first. The first holds from the beginning of time. A meter that
# moves leaves its earlier load, and later corrections of it, with the group that it was in then.
Stays = list[tuple[int, str]]
UNPLACED: Stays = [(0, "")]


def placed_at(stays: Stays, instant: int) -> str:
    for since, key in reversed(stays):
        if since <= instant:
            return key
    return stays[0][1]
