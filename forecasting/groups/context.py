"""What the group step is told of the world around it."""

import math
from dataclasses import dataclass

from forecasting.groups.periods import HALF_HOUR_SECONDS

# The start of 2020, so that revisions which count seconds from it fit in 31 bits.
_REVISION_EPOCH = 1_577_836_800


@dataclass(frozen=True, slots=True)
class StepContext:
    # Epoch seconds. It only decides how long to wait for more, never what the totals are.
    wall_time: float
    # Of a new group with none above it.
    default_zone: str = "UTC"
    # True while closed days wait for a forecast agent that is at work, or more deltas wait to be read.
    more_coming: bool = False
    # Readings before this instant are being imported: they are counted, and not announced.
    importing_until: int = 0
    # A clock that has more periods than this to catch up on leaves the rest for the next step.
    most_periods: int = 1 << 30
    # True for the last step of an import, after which nothing is left to wait for.
    final: bool = False
    # The wall time at which the store was last found to have lost writes, or 0.
    lost_at: int = 0
    # How far the readings of all meters have got, by the clock of their group. 0 before there are any.
    fleet_time: int = 0
    # True if there are so many groups that revising all their forecasts takes seconds.
    crowded: bool = False
    # The groups that other workers step have counted all that had come by this wall time.
    others_counted: float = math.inf

    def least_revision(self, start: int) -> int:
        """Lost writes take revision counts with them. So what may have gone out before starts above all."""
        began_before_loss = self.lost_at and start - HALF_HOUR_SECONDS <= self.lost_at
        return self.least_number if began_before_loss else 0

    @property
    def least_number(self) -> int:
        """It is above any count that lost writes may have taken with them."""
        return self.lost_at and self.lost_at - _REVISION_EPOCH
