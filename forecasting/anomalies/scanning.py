"""Checks each reading against the day limits. `steps/ordinary/checking.py` does the same, short of episodes.

`high` and `low` are cumulative sums (Page, 1954) of each reading's relative excess over its limit, which
weighs more at times of day when the meter is steady.
`flatline` counts the readings that are zero, or repeat, at times when this meter's usually do not.
"""

from typing import Final

from forecasting.anomalies.anomaly import Anomaly, Kind
from forecasting.anomalies.day_limits import (
    FLAG_BITS,
    FULL_WEIGHT,
    LOW_LOAD_SHARES,
    REPEAT_IS_USUAL,
    ZERO_IS_USUAL,
    Header,
    carried_progress,
    header_of,
    rows_of,
)
from forecasting.anomalies.runs import Episode, Progress, Run, decode_progress, encode_progress
from forecasting.anomalies.sentences import closing, opening
from forecasting.kernels import kernel_part
from forecasting.meter.calendar import HOUR_SECONDS
from forecasting.meter.day import IS_OBSERVED, Day
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED, HALVES, PRESENT, spread

# However far out its readings are, a run takes this long to open: a shower or a tripped fuse is no episode.
_SHORTEST_HIGH_MINUTES: Final = 31
_SHORTEST_LOW_MINUTES: Final = 240
# Load that comes at an odd hour is common. Load that the meter has never had at any hour is not, however
# much it varies below that. This is the evidence of a minute at twice its peak.
_PAST_PEAK_A_MINUTE: Final = 0.08
# An empty home keeps its base load, and a bypassed meter does not. So a `low` that stays above this share
# of the base is `info`, however many days it lasts, until it is worth this much.
_UNDER_BASE: Final = 0.65
_LARGE_IDLE_DWH: Final = 100 * DWH_PER_KWH
# Evidence from before a longer gap is dropped. An open episode lasts through any gap.
LONGEST_GAP_SECONDS: Final = 6 * HOUR_SECONDS
# Sums of fractions fall just short of 1.
ENOUGH: Final = 0.9999
# Such readings repeat because they were spread evenly, not because the meter is stuck.
_SPREAD: Final = ESTIMATED | HALVES
_HIGH, _LOW, _FLATLINE = Kind.HIGH, Kind.LOW, Kind.FLATLINE


def scan(day_limits: bytes, progress: bytes, day: Day, anomalies: list[Anomaly], until: int) -> bytes:
    """Check the day's readings from `progress` (empty at first) to `until`, and return the new progress."""
    limits = header_of(day_limits)
    if limits.start != day.start or until <= day.start:
        return progress
    loads, marks = (day.net_dwh, day.marks) if limits.minutes == day.minutes else _on_other_grid(day)
    observed, seconds = marks.translate(IS_OBSERVED), 60 * limits.minutes
    state = decode_progress(progress or carried_progress(day_limits, limits))
    first = -((day.start - state.until) // seconds) if state.until > day.start else 0
    stop = observed.rfind(1, 0, (until - day.start) // seconds) + 1
    if stop <= first:
        return progress

    # Python compares two integers faster than an integer and a float.
    step, zero = int(limits.step_dwh), int(limits.zero_dwh)
    level, high, low, flat = state.level_dwh, state.high, state.low, state.flat
    index = first - 1
    for ceiling, floor, mean, high_weight, low_weight in rows_of(day_limits, first, stop):
        index += 1
        if not observed[index]:
            state.skipped = True
            continue
        load, before = loads[index], level
        level = load if load > zero or load < -zero else 0
        ceiling *= step
        floor *= step
        moving = flat is None and level != before and level != 0
        if moving and high is None and low is None and floor <= load <= ceiling:
            continue

        start, expected = day.start + index * seconds, (mean >> FLAG_BITS) * step
        state.until, reading = start + seconds, (start, load, expected)
        if not moving:
            state.level_dwh = level
            if flat and level != before:
                flat = _end(_FLATLINE, flat, state, anomalies)
            evidence = flat_evidence(limits, level, before, mean, marks[index])
            if flat or evidence:
                # A stuck value began with the reading that it repeats.
                flat = flat or (Run(start - seconds, start, load, expected) if level else Run(start, start))
                flat = _add(_FLATLINE, flat, evidence, reading, limits.large_flat_dwh, state, anomalies)
                if low and flat and flat.end:
                    low = _end(_LOW, low, state, anomalies, "Then the readings went flat.")
        if high is not None or (load > ceiling and limits.high_gain):
            evidence = high_evidence(limits, load, ceiling, high_weight, flat is not None)
            high = _add(_HIGH, high, evidence, reading, limits.large_high_dwh, state, anomalies)
        if (low is not None or (load < floor and limits.low_gain)) and level and flat is None:
            evidence = low_evidence(limits, load, floor, low_weight)
            under_base = (low and low.under_base) or is_under_base(limits, load)
            large_dwh = limits.large_low_dwh if under_base else max(limits.large_low_dwh, _LARGE_IDLE_DWH)
            if low := _add(_LOW, low, evidence, reading, large_dwh, state, anomalies):
                low.under_base = under_base

    state.until, state.level_dwh = day.start + stop * seconds, level
    state.high, state.low, state.flat = high, low, flat
    return encode_progress(state)


@kernel_part
def flat_evidence(limits: Header, level_dwh: int, before_dwh: int | None, flags: int, marks: int) -> float:
    """A zero or a repeat counts, unless it is usual at this time of day."""
    if not level_dwh:
        return 0.0 if flags & ZERO_IS_USUAL else limits.zero_gain
    is_stuck = level_dwh == before_dwh and not (flags & REPEAT_IS_USUAL or marks & _SPREAD)
    return limits.stuck_gain if is_stuck else 0.0


@kernel_part
def high_evidence(limits: Header, load_dwh: int, ceiling_dwh: int, weight: int, is_flat: bool) -> float:
    """A spike is enough by itself. A flat load counts only if it would be high at any time of the day."""
    size_dwh = abs(load_dwh) + abs(ceiling_dwh) + limits.softening_dwh
    excess = (load_dwh - ceiling_dwh) / size_dwh * weight / FULL_WEIGHT
    if excess <= 0.0 or not limits.high_gain:
        return limits.high_gain * excess
    if load_dwh > limits.spike_dwh:
        return 1.0
    if is_flat and load_dwh <= limits.top_dwh:
        return 0.0
    evidence, past_dwh = limits.high_gain * excess, load_dwh - limits.near_peak_dwh
    if past_dwh > 0:
        past_peak = past_dwh / (limits.near_peak_dwh + limits.softening_dwh / 2)
        evidence += _PAST_PEAK_A_MINUTE * limits.minutes * past_peak
    return min(evidence, limits.minutes / _SHORTEST_HIGH_MINUTES)


@kernel_part
def low_evidence(limits: Header, load_dwh: int, floor_dwh: int, weight: int) -> float:
    size_dwh = LOW_LOAD_SHARES * abs(load_dwh) + (2 - LOW_LOAD_SHARES) * abs(floor_dwh) + limits.softening_dwh
    excess = (floor_dwh - load_dwh) / size_dwh * weight / FULL_WEIGHT
    return min(limits.low_gain * excess, limits.minutes / _SHORTEST_LOW_MINUTES)


@kernel_part
def is_under_base(limits: Header, load_dwh: int) -> bool:
    return load_dwh < _UNDER_BASE * limits.base_dwh or limits.base_dwh <= 0


def _add(
    kind: Kind,
    run: Run | None,
    evidence: float,
    reading: tuple[int, int, int],
    large_dwh: float,
    state: Progress,
    anomalies: list[Anomaly],
) -> Run | None:
    """Add the reading that ends at `state.until`, and return the run if it goes on."""
    start, load_dwh, expected_dwh = reading
    if run is None or (start - run.seen > LONGEST_GAP_SECONDS and not run.end):
        run = Run(start, start)
    evidence += run.evidence
    if evidence <= 0.0:
        return _end(kind, run, state, anomalies) if run.end else None
    run.seen = state.until
    run.total_dwh += load_dwh
    run.total_expected_dwh += expected_dwh
    if evidence < ENOUGH:
        run.evidence = evidence
        return run
    run.evidence, run.end = 1.0, run.seen
    run.observed_dwh, run.expected_dwh = run.total_dwh, run.total_expected_dwh
    small = run.impact_dwh(kind) < large_dwh
    if not run.announced or (run.small and not small):
        has_grown, run.announced, run.small = run.announced, True, small
        anomalies.append(opening(kind, run, state.level_dwh or 0, has_grown))
    if not run.small and kind != _FLATLINE:
        state.warned_until = run.end
    return run


def _end(kind: Kind, run: Run, state: Progress, anomalies: list[Anomaly], *outcome: str) -> Run | None:
    if run.end:
        state.ended += (Episode(kind, run.start, run.end),)
    if run.announced:
        anomalies.append(closing(kind, run, *outcome))
    return None


def _on_other_grid(day: Day) -> tuple[list[int], bytearray]:
    """The day in which a meter changes its interval is checked at the old one, which the limits have."""
    if day.minutes == 30:
        halves = [half for load in day.net_dwh for half in spread(load, 2)]
        return halves, bytearray(marks and marks | ESTIMATED for marks in day.marks for _ in range(2))
    loads = [a + b for a, b in zip(day.net_dwh[::2], day.net_dwh[1::2], strict=False)]
    pairs = zip(day.marks[::2], day.marks[1::2], strict=False)
    return loads, bytearray((a | b) & ~HALVES if a & b & PRESENT else 0 for a, b in pairs)
