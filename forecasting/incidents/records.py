"""What is stored of a group for its symptoms. Time is counted in quarters: quarter-hours since the epoch."""

from typing import Final

import msgspec

from forecasting.groups.records import Kind, Page
from forecasting.incidents.symptom import IncidentKind, Symptom

QUARTER_SECONDS: Final = 900
DAY_QUARTERS: Final = 96
# Readings and flags that come later than this open no symptom.
LATE_QUARTERS: Final = 3 * DAY_QUARTERS

SIGNS: Final = Page(Kind.SIGNS)
FLAGS: Final = Page(Kind.FLAGS)

# By kind, first quarter and end (0 while they are open): the number of meters' episodes.
FlagCounts = dict[tuple[str, int, int], int]
# For each quarter of a block: the meters that read zero.
ZeroCounts = list[int]


class Tenth(msgspec.Struct, array_like=True, gc=False):
    """The deliveries that bring a group's count of reporting meters into one tenth of its usual count."""

    # The end of the newest quarter that has got there, and the quarter in which it did.
    through: int = 0
    at: int = 0
    # The fleet time after which the next delivery is overdue.
    due: int = 0
    # The longest wait for a delivery on each of the latest days that had one, up to `day`.
    waits: list[int] = []
    day: int = 0


class Rhythm(msgspec.Struct, array_like=True, gc=False):
    tenths: list[Tenth] = []
    # The most meters that reported in one quarter, on each of the latest days up to `day`.
    most: list[int] = []
    day: int = 0
    # While they are overdue: how many meters reported before.
    before: int = 0
    # By the minutes that one reading or list covered: the end of the newest such.
    newest: dict[int, int] = {}


class Signs(msgspec.Struct, array_like=True, gc=False):
    # The fleet time of the last look.
    looked: int = 0
    # The quarters whose counts have changed and are yet to be looked at. `first` is 0 if there are none.
    first: int = 0
    stop: int = 0
    new_zeros: bool = False
    new_flags: bool = False
    # Until the first look by the wall clock: the wall times of the first change since any look, and
    # of the latest.
    first_change: float = 0.0
    last_change: float = 0.0
    rhythm: Rhythm = msgspec.field(default_factory=Rhythm)
    zero_blocks: list[int] = []
    open: dict[IncidentKind, Symptom] = {}
    # By kind: the quarter before which no other symptom may start.
    over: dict[IncidentKind, int] = {}
    # The last that has ended. Meters that deliver later may prove to have been in it.
    last_outage: Symptom | None = None
    # Whether fleet time has been the wall clock's at any look.
    was_live: bool = False
