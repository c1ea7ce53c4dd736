"""Checks readings against their meter's limits, as they arrive and again when their day closes.

The close step writes the limits of the coming day. The take step scans that day against them and keeps its
progress. At the close, `review` goes on from that progress, or from the start if the day limits came too
late, so an episode gets the same start and is announced once whichever step sees it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from statistics import fmean

from forecasting.anomalies.anomaly import Anomaly, Kind
from forecasting.anomalies.day_limits import header_of
from forecasting.anomalies.drift import (
    WEEK,
    Change,
    add_level,
    find_change,
    less_weather,
    levels_since,
    levels_without,
)
from forecasting.anomalies.falls import follow_fall, note_change
from forecasting.anomalies.habits import Habits, Span, decode_habits
from forecasting.anomalies.limits import make_day_limits, peak_dwh
from forecasting.anomalies.runs import Episode, Progress, Run, decode_progress
from forecasting.anomalies.scanning import scan
from forecasting.anomalies.second_look import second_look
from forecasting.anomalies.sentences import NEW_NORMAL, UNWATCHED, closing, drift_closing, drift_opening
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.day import IS_OBSERVED, Day
from forecasting.meter.reading import DWH_PER_KWH

__all__ = ["Review", "excuse", "make_day_limits", "review", "scan"]

# Readings are not doubted for ever. A `high` or `low` episode of this length is a lasting
# change, even if the daily levels are too few to tell. A flatline stays open, but its readings are learned.
_LONGEST_SECONDS = 10 * DAY_SECONDS
_LONGEST_FLAT_SECONDS = 2 * WEEK * DAY_SECONDS
_DRIFT_OPEN_DAYS = 2
# Most `high` and `low` episodes are real load, such as a cold snap or a holiday, and the models learn from
# them. One whose mean is this many times the meter's largest reading is more likely a fault. An empty home
# has next to no peak, so there is an allowance for those who come back to it.
_FAULTY_PEAKS, _FAULTY_ALLOWANCE_KW = 1.5, 2.0


@dataclass(slots=True)
class Review:
    # What the detector keeps of this meter from day to day.
    habits: bytes = b""
    anomalies: list[Anomaly] = field(default_factory=list)
    # Readings that must not teach the models, in this day or earlier ones.
    faulty: list[Span] = field(default_factory=list)
    # Readings that were flagged and have proved to be the meter's new normal. This overrules `faulty`.
    trusted: list[Span] = field(default_factory=list)
    # The first day of a lasting change, on the day that it is found.
    changed_on: int | None = None
    # The meter's lasting fall before this day and after it, if they differ.
    falls: tuple[Change | None, Change | None] | None = None


def review(
    habits: bytes,
    day_limits: bytes,
    progress: bytes,
    day: Day,
    announce: bool,
    as_checked: Day | None = None,
    weather_dwh: Sequence[float] = (),
) -> Review:
    """Finish a closed day. With `announce` false, as in an import, no episode opens or is left open.

    `as_checked` is the day without the readings that came or changed after the detector could pass them.
    `weather_dwh` is what weather added to each day up to this one, which is no lasting change.
    """
    kept, found = decode_habits(habits), Review()
    fall = kept.fall
    was_open = set() if announce else _announced(kept, progress)
    state = _finish_scan(kept.progress, day_limits, progress, day, as_checked, found.anomalies)
    flat = any(each.kind == Kind.FLATLINE for each in state.ended) or bool(state.flat and state.flat.end)
    _judge_readings(kept, state, day, found, day_limits)
    kept.warned_until = max(kept.warned_until, state.warned_until)
    if not flat:
        kept.levels = add_level(kept.levels, day)
        levels = less_weather(kept.levels, day, weather_dwh) if weather_dwh else kept.levels
        if change := find_change(levels) or _outlasted(state):
            _take_change(change, kept, state, day, found)
    follow_fall(kept)
    found.falls = None if kept.fall == fall else (fall, kept.fall)
    if kept.drift_closes_on and (day.day >= kept.drift_closes_on or not announce):
        _close_drift(kept, day, found)
    if not announce:
        _hush(state, was_open, found)
    kept.unflag(found.trusted)
    kept.progress = state.carried()
    found.habits = kept.encode()
    return found


def excuse(habits: bytes, spans: list[Span], levels_too: bool = False) -> bytes:
    """Forget the episodes that lie mostly in these stretches, which have a known cause."""

    def explained(start: int, end: int) -> bool:
        return 2 * sum(max(0, min(end, last) - max(start, first)) for first, last in spans) > end - start

    kept = decode_habits(habits)
    kept.episodes = [each for each in kept.episodes if not explained(each.start, each.end)]
    kept.flagged = [each for each in kept.flagged if not explained(each.start, each.end)]
    if levels_too:
        kept.levels = levels_without(kept.levels, spans)
    return kept.encode()


def _finish_scan(
    carried: Progress,
    day_limits: bytes,
    progress: bytes,
    day: Day,
    as_checked: Day | None,
    anomalies: list[Anomaly],
) -> Progress:
    header = header_of(day_limits) if day_limits else None
    if day_limits:
        progress = scan(day_limits, progress, as_checked or day, anomalies, day.end)
    if not progress and not as_checked:
        return carried
    state = decode_progress(progress) if progress else carried
    known = {(kind, run.start) for kind, run in state.episodes()} | {each[:2] for each in state.ended}
    for kind, run in carried.episodes():
        # The take step began from older limits, as it can when a meter changes zone.
        if run.announced and (kind, run.start) not in known:
            anomalies.append(closing(kind, run, UNWATCHED))
            state.ended += (Episode(kind, run.start, run.end),)
    if header and (as_checked or state.skipped) and not state.one_look:
        state = second_look(day_limits, state, day, anomalies)
    if header and not header.high_gain:
        _end_runs(state, UNWATCHED, anomalies)
    return state


def _judge_readings(habits: Habits, state: Progress, day: Day, found: Review, day_limits: bytes) -> None:
    habits.remember(state.ended, day.end)
    doubted = []
    for episode in state.ended:
        if habit := habits.habit_of(episode):
            found.trusted += [each[1:] for each in habit]
        elif episode.end - episode.start < _LONGEST_FLAT_SECONDS:
            doubted.append(episode)
    for kind, run in state.episodes():
        if run.end - run.start < _LONGEST_FLAT_SECONDS or kind != Kind.FLATLINE:
            doubted.append(Episode(kind, run.start, run.end))
        elif habits.levels:
            # Flat days add no levels, so this happens once.
            habits.levels = b""
            note_change(habits, _change_of(run))
            found.trusted.append((run.start, run.end))
            found.changed_on = _day_of(run.start, day)
    habits.flag([each[1:] for each in doubted if each.kind != Kind.FLATLINE], day)
    found.faulty += [
        each[1:] for each in doubted if each.kind == Kind.FLATLINE or _is_far_out(each, day, day_limits)
    ]


def _is_far_out(episode: Episode, day: Day, day_limits: bytes) -> bool:
    """Whether the episode's readings in this day are far beyond any that the meter has had unflagged."""
    step = 60 * day.minutes
    part = slice(*(max(0, (instant - day.start) // step) for instant in episode[1:]))
    sizes = [abs(load) for load in compress(day.net_dwh[part], day.marks[part].translate(IS_OBSERVED))]
    if not sizes or not day_limits:
        return False
    header = header_of(day_limits)
    scale = header.minutes / day.minutes
    faulty_dwh = _FAULTY_PEAKS * peak_dwh(header) + _FAULTY_ALLOWANCE_KW * header.minutes / 60 * DWH_PER_KWH
    return scale * fmean(sizes) > faulty_dwh or scale * max(sizes) > header.spike_dwh


def _outlasted(state: Progress) -> Change | None:
    for run in (state.high, state.low):
        if run and run.end - run.start >= _LONGEST_SECONDS:
            return _change_of(run)
    return None


def _change_of(run: Run) -> Change:
    days = (run.end - run.start) / DAY_SECONDS
    return Change(run.start, round(run.expected_dwh / days), round(run.observed_dwh / days))


def _take_change(change: Change, habits: Habits, state: Progress, day: Day, found: Review) -> None:
    lasting = [*habits.episodes, *_end_runs(state, NEW_NORMAL, found.anomalies)]
    lasting = [each for each in lasting if each.kind != Kind.FLATLINE and each.end > change.start]
    found.trusted += [each[1:] for each in lasting]
    found.changed_on = _day_of(change.start, day)
    habits.episodes = [each for each in habits.episodes if each not in lasting]
    habits.levels = levels_since(habits.levels, change.start)
    _close_drift(habits, day, found)
    if habits.change and change.undoes(habits.change):
        habits.change = None
    else:
        habits.change, habits.drift_closes_on = change, day.day + _DRIFT_OPEN_DAYS
        note_change(habits, change)
        # A rise that only makes good a fall is no news.
        known_dwh = max(change.before_dwh, habits.fall.before_dwh) if habits.fall else change.before_dwh
        habits.change_warns = change.after_dwh > known_dwh and habits.warned_until <= change.start
        found.anomalies.append(drift_opening(change, day.end, habits.change_warns))


def _close_drift(habits: Habits, day: Day, found: Review) -> None:
    if habits.change and habits.drift_closes_on:
        found.anomalies.append(drift_closing(habits.change, day.end, habits.change_warns))
    habits.drift_closes_on = None


def _end_runs(state: Progress, outcome: str, anomalies: list[Anomaly]) -> list[Episode]:
    """End the runs of high and low readings, and return those that were episodes."""
    runs = [(kind, run) for kind, run in state.episodes() if kind != Kind.FLATLINE]
    anomalies += [closing(kind, run, outcome) for kind, run in runs if run.announced]
    state.high = state.low = None
    return [Episode(kind, run.start, run.end) for kind, run in runs]


def _announced(habits: Habits, progress: bytes) -> set[tuple[Kind, int]]:
    runs = habits.progress.episodes() + (decode_progress(progress).episodes() if progress else [])
    announced = {(kind, run.start) for kind, run in runs if run.announced}
    if habits.change and habits.drift_closes_on:
        announced.add((Kind.DRIFT, habits.change.start))
    return announced


def _hush(state: Progress, was_open: set[tuple[Kind, int]], found: Review) -> None:
    """Close what operators have been told of. Any other episode is announced if live readings carry it on."""
    found.anomalies = [
        each for each in found.anomalies if each.end is not None and (each.kind, each.start) in was_open
    ]
    for kind, run in state.episodes():
        if (kind, run.start) in was_open:
            found.anomalies.append(closing(kind, run, UNWATCHED))
            state.set_run(kind, None)
        run.announced = False


def _day_of(instant: int, day: Day) -> int:
    """The day whose midnight is nearest: that is the first which a change mostly fills."""
    return min(day.day, day.day + round((instant - day.start) / DAY_SECONDS))
