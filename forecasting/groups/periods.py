"""Group time. A period is one of a group's intervals, counted from the epoch, and a block is a UTC date.

Totals are kept by block, so they do not depend on any zone. Days are local, as everywhere else.

Every group stores half-hours, each with its tilt: what its second quarter has more than its first. So a
group can change its interval at any time, and one with no 15-minute meter stores nothing for that.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Final

import numpy as np

from forecasting.arrays import Ints
from forecasting.meter.calendar import day_at, day_bounds

HALF_HOUR_SECONDS: Final = 1800
BLOCK_HALF_HOURS: Final = 48

_EPOCH_DAY = date(1970, 1, 1).toordinal()


@dataclass(slots=True, unsafe_hash=True)
class Grid:
    zone: str
    minutes: int = 30
    # These follow from the minutes.
    seconds: int = field(init=False)
    per_half_hour: int = field(init=False)
    block_periods: int = field(init=False)
    kw_per_kwh: int = field(init=False)

    def __post_init__(self) -> None:
        self.seconds, self.per_half_hour = 60 * self.minutes, 30 // self.minutes
        self.block_periods, self.kw_per_kwh = 1440 // self.minutes, 60 // self.minutes

    def day_of(self, period: int) -> int:
        """The local day in which the period ends."""
        return day_at(self.zone, (period + 1) * self.seconds - 1).day

    def periods_of(self, day: int, days: int = 1) -> range:
        zone, seconds = self.zone, self.seconds
        return range(day_bounds(zone, day).start // seconds, day_bounds(zone, day + days).start // seconds)


def block_of_date(day: int) -> int:
    return day - _EPOCH_DAY


def date_of_block(block: int) -> int:
    return block + _EPOCH_DAY


def quarters_of(energy_dwh: Ints, tilt_dwh: Ints) -> Ints:
    """Half-hours as twice as many quarter-hours, with the same energy to the last dWh.

    >>> quarters_of(np.array([7, 10]), np.array([0, -4])).tolist()
    [3, 4, 7, 3]
    """
    first = (energy_dwh - tilt_dwh) // 2
    return interleaved(first, energy_dwh - first)


def interleaved(first: Ints, second: Ints) -> Ints:
    return np.stack([first, second], axis=-1).reshape(-1)
