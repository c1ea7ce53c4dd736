"""Fleet time: how far the readings as a whole have got, which no single meter or partition can move."""

from collections import deque
from collections.abc import Sequence
from statistics import median_high

import msgspec
import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.meter.calendar import DAY_SECONDS, HOUR_SECONDS
from forecasting.steps.take import CONFIRMATIONS

_RECENT_MESSAGES = 33
_KNOWN_METERS = 64
# Meters far ahead that are no majority still move the clock, once nothing else has come for this long.
_UNOPPOSED_READINGS = 1000
# So many messages agree with the clock if this share of them are within an hour of it.
_CROWD, _AGREEING = 1024, 0.9
_VOTES_OF_A_CROWD = 2 * _RECENT_MESSAGES + 1


class FleetClock:
    """The median time of the meters that sent lately, one vote a meter. `now` is 0 until there is a vote.

    A meter more than a day ahead has no vote, until most meters are. It takes two meters to turn the clock
    back, and however much one meter sends, the votes of the others stand.
    """

    def __init__(self, now: float = 0.0) -> None:
        self.now = now
        self._round: dict[str, float] = {}
        self._recent: deque[tuple[str, float]] = deque(maxlen=_RECENT_MESSAGES)
        self._known: dict[str, float] = {}
        self._ahead: dict[str, float] = {}
        self._unopposed = 0
        # The meters that have sent readings from before `now` since it last moved.
        self._behind: set[str] = set()
        # The meter that sent last, the end of its message, and its readings since any other's.
        self._last, self._last_end, self._alone = "", 0.0, 0

    @property
    def voters(self) -> int:
        return len(self._known)

    def observe(self, meter_id: str, start: float, end: float, readings: int) -> float:
        """Count a message in, and return fleet time as it was before it."""
        if meter_id in self._round or len(self._round) >= _RECENT_MESSAGES or not self.now:
            self.settle()
        self._alone = self._alone + readings if meter_id == self._last else readings
        self._last, self._last_end, now = meter_id, end, self.now
        if start - now > DAY_SECONDS and now:
            self._observe_ahead(meter_id, end, readings)
        else:
            self._round[meter_id] = end
        return now

    def observe_all(self, meter_ids: Sequence[str], starts: Floats, ends: Floats, readings: Ints) -> Floats:
        """`observe` each in turn, and `settle`. Of a crowd that agrees with the clock, only the last vote."""
        times = np.empty(len(ends))
        for first in range(0, len(ends), _CROWD):
            stop = min(first + _CROWD, len(ends))
            voting = max(first, stop - _VOTES_OF_A_CROWD)
            agree = np.count_nonzero(np.abs(ends[first:stop] - self.now) <= HOUR_SECONDS)
            if agree < _AGREEING * (stop - first) or len(set(meter_ids[voting:stop])) < _RECENT_MESSAGES:
                voting = first
            times[first:voting] = self.now
            columns = (each[voting:stop].tolist() for each in (starts, ends, readings))
            times[voting:stop] = list(map(self.observe, meter_ids[voting:stop], *columns))
        self.settle()
        return times

    def settle(self) -> None:
        """Votes are counted in rounds, which keeps the median off the path of each reading."""
        if not self._round:
            return
        if self._recent and self._recent[-1][0] == next(iter(self._round)):
            # Messages in a row from one meter take one place, and so push out no other's vote.
            self._recent.pop()
        self._recent.extend(self._round.items())
        if len(self._known) < _KNOWN_METERS:
            self._known |= self._round
        median = median_high(dict(self._recent).values())
        if median < self.now:
            self._behind.update(meter_id for meter_id, end in self._round.items() if end < self.now)
        if median >= self.now or len(self._behind) > 1:
            self.now = median
            self._behind.clear()
        self._round, self._ahead, self._unopposed = {}, {}, 0

    def follow_wall_clock(self, wall_time: float) -> None:
        """When all other meters have stopped, the wall clock may vouch for the one that goes on."""
        enough = _RECENT_MESSAGES if wall_time - self.now < 2 * DAY_SECONDS else _UNOPPOSED_READINGS
        reached = min(self._last_end, wall_time)
        if self._alone >= enough and abs(wall_time - self._last_end) < DAY_SECONDS and reached > self.now:
            self._recent = deque(((each, max(end, reached)) for each, end in self._recent), _RECENT_MESSAGES)
            self.now = reached

    def _observe_ahead(self, meter_id: str, end: float, readings: int) -> None:
        self.settle()
        if self._ahead.get(meter_id) == end:
            return
        again = meter_id in self._ahead and meter_id in self._known
        self._ahead[meter_id] = end
        self._unopposed += readings
        # One meter is most of the fleet only if it is all of it, and has confirmed its own jump.
        believed = len(self._ahead) > 1 or (again and self._unopposed >= CONFIRMATIONS)
        unopposed = self._unopposed >= _UNOPPOSED_READINGS and (len(self._ahead) > 1 or self.voters <= 2)
        if (believed and 2 * len(self._ahead) > self.voters) or unopposed:
            if 2 * len(self._ahead) <= self.voters:
                self._known = {}
            self._recent.clear()
            self._round = self._ahead
            self.settle()


class PartitionTime(msgspec.Struct, frozen=True, array_like=True):
    """What the owner of one partition knows."""

    backlog: bool
    # The median time of the partition's latest readings, or 0.
    recent: float
    # The owner's clock, this partition's share of its voters, and whether it last read live data.
    clock: float
    voters: float
    live: bool


def fleet_time(partitions: Sequence[PartitionTime], wall_time: float) -> float:
    """The slowest partition with a backlog, or else the workers' median clock. 0 if it cannot be told."""
    voting = sorted((each for each in partitions if each.voters), key=lambda each: -each.clock)
    if not voting:
        return 0.0
    remaining = sum(each.voters for each in voting) / 2
    middle = next(each for each in voting if (remaining := remaining - each.voters) <= 1e-9)
    if behind := [each.recent for each in partitions if each.backlog]:
        return min(middle.clock, *behind)
    return wall_time if middle.live else min(middle.clock, wall_time)
