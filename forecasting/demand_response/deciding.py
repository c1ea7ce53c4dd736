"""When a group's trigger is planned, becomes active, asks for more, and is cleared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from forecasting.demand_response.hold import Level
from forecasting.demand_response.triggers import (
    PLANNING_HOURS,
    RECENT_HOURS,
    Reason,
    Response,
    Status,
    Trigger,
)

# Overloads that are no further apart than this are one window.
_GAP_HOURS = 1
# An active trigger clears after an hour well under the limit, or two hours under it.
_WELL_UNDER = 0.95
# The load comes back with a rebound, for which there must be this share of the response in room.
_REBOUND_SHARE = 1 / 3
# A plan is withdrawn or revised when the expected load has moved by this share of the limit.
_MARGIN = 0.1
# Less than this share of the limit is neither a response nor worth a further order.
_LEAST_STEP = 0.02
# This close to its start a plan stands, since a lower load may be the very response to it.
_COMMITTED_HOURS = 2
# A trigger that is held this long past its end says so.
_OVERDUE_HOURS = 12


class Ahead(NamedTuple):
    """From the next period on."""

    # The peaks that are to be expected, and the plain forecast.
    expected_kw: Sequence[float]
    forecast_kw: Sequence[float] = ()


class _Window(NamedTuple):
    start: int
    end: int
    peak_kw: float


def is_calm(response: Response, limit_kw: float, level: Level, highest_kw: float) -> bool:
    """If so, `respond` would decide nothing. No expected peak is above `highest_kw`."""
    return highest_kw <= limit_kw and not response.open and response.judge(level).judged_kw <= limit_kw


def respond(
    response: Response, limit_kw: float | None, level: Level, ahead: Ahead, least_number: int = 0
) -> list[Trigger]:
    """Decide after `level`, which is the last finished period or one that is still filling.

    Deciding twice changes nothing more. Counts that a loss of writes may have set back go on from
    `least_number`.
    """
    decided, level = [], response.judge(level)
    # What is cleared may make room for the next plan.
    for _ in range(2):
        current, last = response.open, response.trigger
        if limit_kw is None:
            trigger = current and _cleared(response, current, level.period + 1, Reason.LIMIT_CHANGED)
        else:
            trigger = _Decision(response, limit_kw, level, ahead).made()
        if not trigger:
            break
        if current:
            least_revision = least_number if current.episode < least_number else 0
            episode, revision = current.episode, max(current.revision + 1, least_revision)
        else:
            episode, revision = max(last.episode + 1 if last else 0, least_number), 0
        response.trigger = replace(trigger, episode=episode, revision=revision)
        decided.append(response.trigger)
    return decided


@dataclass(frozen=True, slots=True)
class _Decision:
    response: Response
    limit_kw: float
    level: Level
    ahead: Ahead

    @property
    def now(self) -> int:
        return self.level.period + 1

    @property
    def gap(self) -> int:
        return self.response.periods(_GAP_HOURS)

    def made(self) -> Trigger | None:
        response, current, window = self.response, self.response.open, self._first_window(self.now)
        if current and current.status == Status.ACTIVE:
            return self._while_active(current, window)
        if (start := self._overload_start()) is not None:
            response.peak_kw, response.over_until = self.level.judged_kw, self.now
            return self._active(start, window, Reason.LIVE_LOAD)
        if current:
            return self._while_planned(current, window)
        last = response.trigger
        # What has just been cleared is not planned again at once.
        if last and last.limit_kw == self.limit_kw and window and window.start < last.at + self.gap:
            window = self._first_window(last.at + self.gap)
        return window and self._trigger(Status.PLANNED, Reason.FORECAST, window)

    def _overload_start(self) -> int | None:
        """An overload that one reading alone could explain must last two periods."""
        level = self.level
        if level.judged_kw <= self.limit_kw:
            return None
        if (before := self._before()) and before.judged_kw > self.limit_kw:
            return before.period
        return level.period if level.sure_kw + level.response_kw > self.limit_kw else None

    def _before(self) -> Level | None:
        return next((each for each in self.response.recent if each.period == self.level.period - 1), None)

    def _while_active(self, current: Trigger, window: _Window | None) -> Trigger | None:
        response, level = self.response, self.level
        if level.judged_kw > self.limit_kw:
            response.peak_kw, response.over_until = max(response.peak_kw, level.judged_kw), self.now
        if self.limit_kw != current.limit_kw:
            if level.kw + level.held_kw > self.limit_kw:
                return self._active(current.start, window, Reason.LIMIT_CHANGED)
            return _cleared(response, current, self.now, Reason.LIMIT_CHANGED)
        if level.judged_kw <= self.limit_kw and self._may_release(window):
            return _cleared(response, current, self.now, Reason.LOAD_FELL)
        if self.now <= current.at:
            return None
        if reason := self._reason_for_more(current):
            return self._active(current.start, window, reason, current.expected_kw)
        if self._outlasts(current):
            return self._active(current.start, window, Reason.STILL_NEEDED, current.expected_kw)
        return None

    def _reason_for_more(self, current: Trigger) -> Reason | None:
        level, limit_kw, step_kw = self.level, self.limit_kw, _LEAST_STEP * self.limit_kw
        if min(level.kw, level.judged_kw) <= limit_kw:
            return None
        if level.sure_kw - current.expected_kw > max(current.reduce_kw, 2 * _MARGIN * limit_kw):
            return Reason.LIVE_LOAD
        hold, before = self.response.hold, self._before()
        is_dispatched = bool(hold and hold.shedding_kw)
        lasts = before and before.period >= current.at and before.kw > limit_kw
        if not (lasts or (is_dispatched and level.sure_kw > limit_kw + step_kw)):
            return None
        if level.kw > current.expected_kw + step_kw:
            return Reason.NOT_ENOUGH
        was_met = any(each.kw <= limit_kw for each in self.response.recent if each.period >= current.at)
        is_news = was_met or not current.shed_kw or level.kw - limit_kw > current.more_kw + step_kw
        return Reason.NOT_ENOUGH if is_news and self._shed_kw() > step_kw else None

    def _outlasts(self, current: Trigger) -> bool:
        """Whoever stops at its `end`, or at that of their dispatch, must hear that this is too soon."""
        seconds, overdue = 60 * self.response.minutes, self.now - current.end
        coming = self.now * seconds, (self.now + 1) * seconds
        hold = self.response.hold
        if hold and hold.shedding_kw and not self.response.dispatched.load_kw(*coming, self.level.kw)[0]:
            return overdue >= 0
        is_over = (before := self._before()) and min(before.kw, self.level.kw) > self.limit_kw
        return overdue > (self.gap if is_over else self.response.periods(_OVERDUE_HOURS))

    def _may_release(self, window: _Window | None) -> bool:
        response = self.response
        calm = [each for each in response.recent if each.period >= response.over_until]
        if len(calm) >= response.periods(RECENT_HOURS) and all(map(self._has_room, calm)):
            return True
        hour = calm[-self.gap :]
        well_under = all(
            self._has_room(each) and each.kw + each.held_kw < _WELL_UNDER * self.limit_kw for each in hour
        )
        more_to_come = (window and window.start <= self.now + self.gap) or self._would_return()
        return len(hour) == self.gap and well_under and not more_to_come

    def _has_room(self, level: Level) -> bool:
        return min(level.kw, level.judged_kw) + (1 + _REBOUND_SHARE) * level.held_kw <= self.limit_kw

    def _would_return(self) -> bool:
        """Whether the forecast takes the load with no response over the limit again within two hours."""
        level, coming = self.level, self.ahead.forecast_kw[: self.response.periods(RECENT_HOURS)]
        if not (level.held_kw and coming) or level.forecast_kw is None:
            return False
        return level.kw + level.held_kw + max(coming) - level.forecast_kw > self.limit_kw

    def _while_planned(self, current: Trigger, window: _Window | None) -> Trigger | None:
        response, limit_kw, now = self.response, self.limit_kw, self.now
        if window and window.start <= current.end + self.gap:
            started = current.start <= now
            if (
                limit_kw != current.limit_kw
                or window.start < current.start - self.gap
                or now >= current.end
                or window.peak_kw - current.expected_kw > _MARGIN * limit_kw
                or (not started and current.expected_kw - window.peak_kw > _MARGIN * limit_kw)
            ):
                window = window._replace(start=current.start) if started else window
                reason = Reason.FORECAST if limit_kw == current.limit_kw else Reason.LIMIT_CHANGED
                return self._trigger(Status.PLANNED, reason, window)
            return None
        if limit_kw != current.limit_kw:
            return _cleared(response, current, now, Reason.LIMIT_CHANGED)
        if now >= current.end + self.gap:
            # Whoever has shed for the plan lets go when it is cleared.
            held = self.level.held_kw and (not self._has_room(self.level) or self._would_return())
            return None if held else _cleared(response, current, now, Reason.WINDOW_PASSED)
        if current.start - now > response.periods(_COMMITTED_HOURS):
            expected = self.ahead.expected_kw[current.start - now : current.end - now]
            if expected and max(expected) < (1 - _MARGIN) * limit_kw:
                return _cleared(response, current, now, Reason.FORECAST_FELL)
        return None

    def _first_window(self, since: int) -> _Window | None:
        expected, limit_kw = self.ahead.expected_kw[since - self.now :], self.limit_kw
        if max(expected[: self.response.periods(PLANNING_HOURS)], default=0) <= limit_kw:
            return None
        first, *later = (index for index, kw in enumerate(expected) if kw > limit_kw)
        last = first
        for index in later:
            if index - last > self.gap + 1:
                break
            last = index
        return _Window(since + first, since + last + 1, max(expected[first : last + 1]))

    def _shed_kw(self) -> float:
        hold = self.response.hold
        if not hold or hold.released:
            return 0.0
        if hold.recorded:
            return max(0.0, self.level.response_kw)
        # Nobody need have acted on a plan, so a fall in its window takes nothing off the first order.
        is_ordered = (current := self.response.open) and current.status == Status.ACTIVE
        return min(hold.shed_kw, self.level.held_kw) if is_ordered else 0.0

    def _active(self, start: int, window: _Window | None, reason: Reason, least_kw: float = 0.0) -> Trigger:
        """It asks for what the load still has over the limit, or will have, on top of what is being shed."""
        now, shed_kw = self.now, self._shed_kw()
        # One that has lasted is taken to last half as long again.
        end = now + min(max(self.gap, (now - start) // 2), self.response.periods(PLANNING_HOURS))
        peak_kw = self.level.kw + shed_kw
        if window and window.start <= now + self.gap:
            end, peak_kw = max(end, window.end), max(peak_kw, window.peak_kw)
        more_kw = max(0.0, peak_kw - shed_kw - self.limit_kw)
        trigger = self._trigger(Status.ACTIVE, reason, _Window(start, end, max(peak_kw, least_kw)))
        if shed_kw or self.level.kw <= self.limit_kw:
            return replace(trigger, shed_kw=trigger.reduce_kw - more_kw)
        return trigger

    def _trigger(self, status: Status, reason: Reason, window: _Window) -> Trigger:
        start, end, peak_kw = window
        minutes = self.response.minutes
        return Trigger(0, 0, status, reason, self.now, start, end, self.limit_kw, peak_kw, minutes=minutes)


def _cleared(response: Response, current: Trigger, now: int, reason: Reason) -> Trigger:
    if current.status == Status.ACTIVE:
        current = replace(current, end=response.over_until, expected_kw=response.peak_kw)
    return replace(current, status=Status.CLEARED, reason=reason, at=now, shed_kw=0.0)
