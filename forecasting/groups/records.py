"""What is stored of a group: a small state, and pages that are read only when a step needs them."""

import math
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

import msgspec

from forecasting.demand_response.triggers import Response
from forecasting.groups.nowcast import Nowcast
from forecasting.groups.periods import Grid
from forecasting.groups.placement import Site


class Kind(StrEnum):
    STATE = "state"
    # By block.
    LOADS = "loads"
    # By the local day on which the forecasts start.
    ISSUE = "issue"
    ERRORS = "errors"
    # Worked out from the issues, and dropped when they change.
    EXPECTED = "expected"
    REDUCIBLES = "offers"
    TRIGGERS = "triggers"
    # By months since the year 0.
    MONTH = "month"
    # Of `forecasting.incidents`. Zeros are by block.
    SIGNS = "signs"
    ZEROS = "zeros"
    FLAGS = "flags"
    # By the local day of issue, and by the UTC date of a block whose detail has gone.
    SCHEDULES = "schedules"
    ACTUALS = "actuals"
    # What its schedules have learned, by the minute of the day at which they are issued.
    SCHEDULE_MEMORY = "schedule-memory"
    # Of `children`, by block.
    CHILD_METERS = "child-meters"
    CHILD_FORECASTS = "child-forecasts"


# There are hundreds of these, which few readers want.
ARCHIVED = (Kind.SCHEDULES, Kind.ACTUALS)


class Page(NamedTuple):
    kind: Kind
    number: int = 0


@lru_cache(maxsize=1024)
def loads_page(block: int) -> Page:
    return Page(Kind.LOADS, block)


@lru_cache(maxsize=1024)
def issue_page(day: int) -> Page:
    return Page(Kind.ISSUE, day)


class Part(NamedTuple):
    """A group's meters of one class: those whose path is exactly the group's, or all the others."""

    meter_class: str
    own: bool


class Loads(msgspec.Struct, array_like=True, gc=False):
    # (rows, half-hours) of each part, flattened.
    parts: list[tuple[Part, list[int]]]
    # For each period, of the length that was last published: the revision of its next message.
    published: list[int]
    # The meters and the next hours that each period's last message had, packed. Format 1 did not keep them.
    next_hours: dict[int, bytes] = {}
    # By half-hour and class: the 15-minute meters that have only one of its quarters, and their dWh.
    lone: dict[int, dict[str, tuple[int, int]]] = {}


# By class and path: (2, half-hours) flattened. They are the meters in each half, or a forecast's first rows.
ChildRows = dict[str, dict[str, list[int]]]


class Published(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """All that a forecast message holds beyond the sums."""

    revision: int
    checksum: int
    meters: int
    # The 10th, 50th and 90th percentile of the scaled error, for each of the three days.
    errors: list[float]


class Issue(msgspec.Struct, array_like=True, gc=False):
    """What the meters' forecasts for one day have changed in the group's forecast."""

    first_half_hour: int
    # By class, packed: the energy in dWh, the quarter-hours of meters behind it, and any tilt in dWh.
    # Format 1 has a list of the first two rows.
    classes: dict[str, bytes | list[int]]
    # Meters that have a forecast for this day.
    meters: int = 0
    # By class, and "" for all.
    published: dict[str, Published] = {}
    # The commonest sites of the meters that have a forecast for this day, and how many have each.
    sites: list[tuple[Site, int]] = []


class ExpectedDay(msgspec.Struct, array_like=True, gc=False):
    """A day's forecast, as the clock uses it. Each curve is kWh in float64, which needs no decoding."""

    first_period: int
    kwh: bytes
    headroom_kwh: bytes
    # With the meters that each is for.
    classes: dict[str, tuple[bytes, float]]
    # Of any period, with its headroom.
    highest_kwh: float = math.inf


# By class ("" for all) and local day: a sample of the scaled errors of the three forecasts for that day.
Errors = dict[str, dict[int, bytes]]


class DaySum(NamedTuple):
    energy_dwh: int
    quarter_hours: int
    peak_dwh: int
    most_meters: int


# By class, then by block since the month's first: the group's own meters, once the detail is gone.
Month = dict[str, dict[int, DaySum]]


class Wait(msgspec.Struct, array_like=True, gc=False):
    """Nothing up to `through` has changed since the wall clock said `since`."""

    since: float = 0.0
    through: int = 0


class Clock(msgspec.Struct, array_like=True, gc=False):
    """A group's place in event time, in periods."""

    # The newest period with enough readings to go by, and the last that the clock has finished with.
    frontier: int = 0
    settled: int = 0
    # Periods up to `ripe` have stopped filling.
    ripe: int = 0
    filling: Wait = msgspec.field(default_factory=Wait)
    # The first unfinished period, and since when the clock has stood at it.
    stuck: Wait = msgspec.field(default_factory=Wait)
    # Periods up to here came from an import, and trigger nothing.
    imported: int = 0
    # The last period whose message had the corrected next hours.
    corrected: int = 0
    # Whether all meters had reported in `settled`.
    whole: bool = True
    # By class: the usual share of the load that its largest meter has, and its load when last known.
    usual: dict[str, tuple[float, float]] = {}
    # The largest reading that would be no surprise.
    largest_kwh: float = 0.0


class Latest(NamedTuple):
    period: int
    energy_dwh: int
    meters_reporting: int


class Heard(NamedTuple):
    """The most meters that a recent forecast was made of, and that forecast's day."""

    meters: int = 0
    day: int = 0


class Timetable(msgspec.Struct, array_like=True, gc=False):
    """Of a group that has, or has had, issue times. Instants are epoch seconds."""

    # Minutes of the local day, in order.
    issue_times: list[int] = []
    # Every issue time up to here is dealt with. Those after `clock_from` come by the wall clock too.
    through: int = 0
    clock_from: int = 0
    # Since when its readings have stood still, and the wall time since which it waits for its parts, or 0.
    still: Wait = msgspec.field(default_factory=Wait)
    parts_since: float = 0.0
    # Of its newest schedule, and the last issue time at which it had nothing to issue.
    issued_at: int = 0
    missed_at: int = 0
    # The first day that may have an archived page, and the day after the last.
    kept_days: tuple[int, int] = (0, 0)


_grid = lru_cache(maxsize=1024)(Grid)


class State(msgspec.Struct, array_like=True, gc=False):
    # From the registry.
    timezone: str | None = None
    limit_kw: float | None = None
    # The zone that its days are cut in: the registered one, or else the one that it inherited.
    zone: str = "UTC"
    # The group above it. None while no meter's path runs through it.
    parent: str | None = None
    # By class, then by the instant from which it holds: the change in the number of meters.
    members: dict[str, dict[int, int]] = {}
    heard: Heard = Heard()
    latest: Latest | None = None
    # The numbers of the pages that it has, in order.
    blocks: list[int] = []
    issues: list[int] = []
    months: list[int] = []
    # Earlier blocks have been summed into months, and earlier issues dropped.
    first_block: int = 0
    first_issue: int = 0
    tidying: Wait = msgspec.field(default_factory=Wait)
    # Local days whose errors must be worked out again.
    stale_days: list[int] = []
    clock: Clock = msgspec.field(default_factory=Clock)
    nowcast: Nowcast = msgspec.field(default_factory=Nowcast)
    response: Response = msgspec.field(default_factory=Response)
    # Not used: format 1 kept here the days on which a trigger was active.
    event_days: list[int] = []
    # True while an import has changed what it has not announced.
    importing: bool = False
    # (month, zone), oldest first: the months before that one start at midnight in that zone.
    earlier_zones: list[tuple[int, str]] = []
    # The length of its periods, and the instant before which totals went out with the other length.
    minutes: int = 30
    other_interval_until: int = 0
    timetable: Timetable | None = None
    # None once it has had too many children to keep them.
    child_pages: list[Page] | None = []
    # Those pages have paths cut to so many levels, or whole.
    child_levels: int | None = None
    # A day whose forecast has changed and waits to be revised, and the wall time since which it does.
    unrevised: Wait | None = None

    @property
    def grid(self) -> Grid:
        return _grid(self.zone, self.minutes)

    def is_dispatched(self, period: int, kwh: float) -> bool:
        """Whether a recorded dispatch, or its recovery, has moved a load of that size."""
        start, seconds = period * 60 * self.minutes, 60 * self.minutes
        return self.response.dispatched.disturbs(start, start + seconds, kwh * 60 / self.minutes)

    def meters(self, instant: int, meter_class: str = "") -> int:
        total = 0
        for changes in [self.members.get(meter_class, {})] if meter_class else self.members.values():
            for since, change in changes.items():
                if since <= instant:
                    total += change
        return total
