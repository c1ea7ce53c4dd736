"""What the deltas say of a group's meters beside their load: zeros, flags, and how they send."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Final

from forecasting.groups.deltas import Entries

WHOLE_DAY_MINUTES: Final = 1440
_QUARTER_SECONDS = 900


@dataclass(slots=True)
class Signals:
    """Times are in quarter-hours since the epoch, but for those of `newest`."""

    # The change in the number of meters that read zero.
    zeros: dict[int, int] = field(default_factory=dict)
    # By kind, start and end (0 while they are open): the change in the number of episodes.
    flags: dict[tuple[str, int, int], int] = field(default_factory=dict)
    # By the minutes that a reading covers, or a whole day's list: the instant at which the newest ends.
    newest: dict[int, int] = field(default_factory=dict)

    def add(self, other: "Signals") -> None:
        """Its zeros and flags."""
        for quarter, change in other.zeros.items():
            self.zeros[quarter] = self.zeros.get(quarter, 0) + change
        for key, change in other.flags.items():
            self.flags[key] = self.flags.get(key, 0) + change


def add_signals(by_placement: defaultdict[str, Signals], entries: Entries) -> None:
    for placement, start, minutes, change in entries.zeros:
        zeros = by_placement[placement].zeros
        for quarter in range(start // _QUARTER_SECONDS, start // _QUARTER_SECONDS + minutes // 15):
            zeros[quarter] = zeros.get(quarter, 0) + change
    for placement, kind, start, end in entries.flags:
        flags, first = by_placement[placement].flags, start // _QUARTER_SECONDS
        flags[kind, first, 0] = flags.get((kind, first, 0), 0) + (-1 if end else 1)
        if end:
            key = kind, first, end // _QUARTER_SECONDS
            flags[key] = flags.get(key, 0) + 1
