"""A group's trigger, and what is kept between two decisions on it.

A group has one trigger at a time. Times are periods of event time, and all loads are mean kW.
"""

from enum import StrEnum

import msgspec
from msgspec.structs import replace

from forecasting.demand_response.candidates import Candidate
from forecasting.demand_response.hold import Dispatched, Hold, Level, Standing, follow

# A window is planned once it starts within a day. It may last until the expected load ends.
PLANNING_HOURS = 24
EXPECTED_HOURS = 48
RECENT_HOURS = 2


class Status(StrEnum):
    PLANNED = "planned"
    ACTIVE = "active"
    CLEARED = "cleared"


class Reason(StrEnum):
    FORECAST = "forecast"
    LIVE_LOAD = "live_load"
    NOT_ENOUGH = "not_enough"
    STILL_NEEDED = "still_needed"
    LOAD_FELL = "load_fell"
    WINDOW_PASSED = "window_passed"
    FORECAST_FELL = "forecast_fell"
    LIMIT_CHANGED = "limit_changed"


class Trigger(msgspec.Struct, frozen=True, array_like=True, gc=False):
    # The group's count of episodes, and this one's count of messages.
    episode: int
    revision: int
    status: Status
    reason: Reason
    # It was decided from the readings before this period.
    at: int
    start: int
    end: int
    limit_kw: float
    # The highest load in the window, with no response.
    expected_kw: float
    candidates: list[Candidate] = []
    # The length of its periods.
    minutes: int = 30
    # The part of the excess that a response meets already.
    shed_kw: float = 0.0
    # How many of the candidates to call for the rest, or None if all of them are too few.
    call: int | None = None
    # What those, or all, give nine times in ten.
    firm_kw: float = 0.0

    @property
    def reduce_kw(self) -> float:
        return 0.0 if self.status == Status.CLEARED else max(0.0, self.expected_kw - self.limit_kw)

    @property
    def more_kw(self) -> float:
        return max(0.0, self.reduce_kw - self.shed_kw)

    def instant(self, period: int) -> int:
        return period * 60 * self.minutes


class Response(msgspec.Struct, array_like=True, gc=False):
    trigger: Trigger | None = None
    # The latest finished periods.
    recent: list[Level] = []
    # While active: the highest load so far, and the period after the last overload.
    peak_kw: float = 0.0
    over_until: int = 0
    minutes: int = 30
    hold: Hold | None = None
    dispatched: Dispatched = msgspec.field(default_factory=Dispatched)

    @property
    def open(self) -> Trigger | None:
        return self.trigger if self.trigger and self.trigger.status != Status.CLEARED else None

    def finish(self, level: Level) -> None:
        self.hold, level = self._followed(level)
        self.recent = [*self.recent[1 - self.periods(RECENT_HOURS) :], level]

    def judge(self, level: Level) -> Level:
        """With its response. It is the last finished period, perhaps corrected, or one that is filling."""
        if self.recent and (last := self.recent[-1]).period == level.period:
            return Level(*level[:4], last.response_kw, last.held_kw)
        return self._followed(level)[1]

    def _followed(self, level: Level) -> tuple[Hold | None, Level]:
        trigger, start = self.open, level.period * 60 * self.minutes
        if not self.recent or not (trigger or self.hold or self.dispatched.watts):
            return None, level
        last, end = self.recent[-1], start + 60 * self.minutes
        limit_kw, ordered_at, asked_kw = 0.0, 0, 0.0
        if trigger and trigger.status == Status.ACTIVE:
            # An order that was given while this period filled came too late for it.
            ordered_at = trigger.instant(trigger.at) if trigger.at <= level.period else self._held_since()
            limit_kw, asked_kw = trigger.limit_kw, trigger.reduce_kw
        elif trigger and trigger.start <= level.period:
            ordered_at = trigger.instant(trigger.start)
        dispatched_kw = self.dispatched.load_kw(start, end, last.kw)
        return follow(self.hold, last, level, Standing(start, limit_kw, ordered_at, asked_kw, *dispatched_kw))

    def _held_since(self) -> int:
        return self.hold.since if self.hold and not self.hold.released else 0

    def periods(self, hours: int) -> int:
        return hours * 60 // self.minutes

    def change_interval(self, minutes: int) -> None:
        """An open episode goes on, over at least the time that it had."""
        old, self.minutes = self.minutes, minutes

        def down(period: int) -> int:
            return period * old // minutes

        def up(period: int) -> int:
            return -down(-period)

        if last := self.trigger:
            self.trigger = replace(
                last, at=up(last.at), start=down(last.start), end=up(last.end), minutes=minutes
            )
        self.over_until = up(self.over_until)
        levels = {
            new: each for each in self.recent for new in range(down(each.period), down(each.period + 1))
        }
        self.recent = [each._replace(period=new) for new, each in levels.items()]
