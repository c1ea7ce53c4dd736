"""What a meter's recent days say about it, whichever day is to be forecast.

A deviation is a load less the mean of its slot on days of its type. The spread is their usual size. All
that leaves this module is in spreads, so that one network fits a flat and a steel plant.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Singles
from forecasting.kernels import kernel, summing_kernel
from forecasting.models.pooled.day_weights import WINDOW_DAYS, DayWeights

# A filled-in load counts only where nothing was observed.
_FILLED_TRUST = 1e-7
_SMALLEST_SPREAD_KWH = 1e-4
FACTS = 16
CURVES = 4


class Windows(NamedTuple):
    """The first axis of each array is the meters."""

    spread_kwh: Floats
    # (WINDOW_DAYS, slots) each. Days before the meter's first have no trust.
    loads: Singles
    trust: Singles
    states: Singles
    # (WINDOW_DAYS,): the share of each day that was observed, and how like the last day it was.
    shares: Singles
    likeness: Singles
    # (FACTS,) and (CURVES, slots): see `_measure`.
    facts: Floats
    curves: Floats


def windows_of(
    days: Sequence[tuple[Floats, Bools]], thresholds_kwh: Sequence[float], calendars: Sequence[DayWeights]
) -> Windows:
    """`days` holds each meter's (days, slots) of loads, and which were observed."""
    meters, slots = len(days), days[0][0].shape[1]
    loads, trust, states = np.empty((3, meters, WINDOW_DAYS, slots), np.float32)
    seen, deviations = np.empty((2, WINDOW_DAYS, slots), np.float32)
    daily = np.zeros((meters, 4, WINDOW_DAYS), np.float32)
    spread_kwh, facts, curves = np.empty(meters), np.empty((meters, FACTS)), np.zeros((meters, CURVES, slots))
    for meter, ((loads_kwh, observed), calendar) in enumerate(zip(days, calendars, strict=True)):
        own, given = loads[meter], (np.ascontiguousarray(loads_kwh), np.ascontiguousarray(observed))
        _take(*given, float(thresholds_kwh[meter]), own, seen, trust[meter], states[meter])
        spread_kwh[meter] = _deviate(own, seen, calendar.types, calendar.usual, deviations)
        _measure(own, seen, deviations, daily[meter], curves[meter], facts[meter])
    return Windows(spread_kwh, loads, trust, states, daily[:, 0], daily[:, 1], facts, curves)


@kernel
def _take(
    loads_kwh: Floats,
    observed: Bools,
    threshold_kwh: float,
    loads: Singles,
    seen: Singles,
    trust: Singles,
    states: Singles,
) -> None:
    """Fill the last four, which end on the same day as the first two."""
    for day in range(len(loads)):
        own = day + len(loads_kwh) - len(loads)
        if own < 0:
            for slot in range(loads.shape[1]):
                loads[day, slot] = seen[day, slot] = trust[day, slot] = states[day, slot] = 0
            continue
        for slot in range(loads.shape[1]):
            loads[day, slot], states[day, slot] = loads_kwh[own, slot], loads_kwh[own, slot] > threshold_kwh
        for slot in range(loads.shape[1]):
            is_seen = np.float32(observed[own, slot])
            seen[day, slot], trust[day, slot] = is_seen, is_seen + np.float32(_FILLED_TRUST)


@summing_kernel
def _deviate(loads: Singles, seen: Singles, types: Ints, usual: Floats, deviations: Singles) -> float:
    """Fill `deviations`, turn them and `loads` into spreads, and return the spread."""
    days, slots = loads.shape
    days_seen, sums = 0.0, np.zeros((6, slots))
    for day in range(days):
        # Read inside the loop, these would keep it from vector instructions.
        kind, typical = types[day], usual[day]
        for slot in range(slots):
            weight = typical * seen[day, slot]
            sums[kind, slot] += weight * loads[day, slot]
            sums[3 + kind, slot] += weight
            days_seen += seen[day, slot]
    days_seen /= slots

    level = centre = square = 0.0
    for slot in range(slots):
        weight = sums[3, slot] + sums[4, slot] + sums[5, slot]
        mean = (sums[0, slot] + sums[1, slot] + sums[2, slot]) / weight if weight else loads[days - 1, slot]
        level += abs(mean) / slots
        centre += mean / slots
        square += mean * mean / slots
        for day_type in range(3):
            sums[day_type, slot] /= sums[3 + day_type, slot] + 1e-30

    variance = 0.0
    for day in range(days):
        kind = types[day]
        for slot in range(slots):
            deviations[day, slot] = (loads[day, slot] - sums[kind, slot]) * seen[day, slot]
            variance += deviations[day, slot] * deviations[day, slot]
    variance /= slots * max(days_seen - 2, 1.0)
    # A few days say little about deviations, so the spread then leans on the load itself.
    lean = 0.04 + 1 / ((1 + days_seen) * (1 + days_seen))
    swing = math.sqrt(max(square - centre * centre, 0.0))
    spread = math.sqrt(variance) + lean * (swing + level / 2) + _SMALLEST_SPREAD_KWH
    per_spread = 1 / spread
    for day in range(days):
        for slot in range(slots):
            loads[day, slot] *= per_spread
            deviations[day, slot] *= per_spread
    return float(spread)


@summing_kernel
def _measure(
    loads: Singles, seen: Singles, deviations: Singles, daily: Singles, curves: Floats, facts: Floats
) -> None:
    days, slots = loads.shape
    last, two_hours = days - 1, slots // 12
    shares, likeness, means, steps = daily[0], daily[1], daily[2], daily[3]
    days_seen = square = week_seen = week_square = jumps = step = distance = 0.0
    next_day = next_week = mean_square = next_mean = day_square = 0.0
    for day in range(days):
        own = deviations[day]
        share = mean = own_square = own_step = 0.0
        for slot in range(slots):
            share += seen[day, slot]
            mean += own[slot]
            own_square += own[slot] * own[slot]
            next_day += own[slot] * deviations[day - 1, slot] * (day >= 1)
            next_week += own[slot] * deviations[day - 7, slot] * (day >= 7)
        for slot in range(slots - 1):
            own_step += abs(loads[day, slot + 1] - loads[day, slot])
            jumps += (own[slot + 1] - own[slot]) * (own[slot + 1] - own[slot])
        shares[day], means[day], day_square = share / slots, mean / slots, own_square / slots
        steps[day] = own_step / slots * shares[day]
        days_seen += shares[day]
        square += own_square
        step += steps[day]
        week_seen += shares[day] * (day >= days - 7)
        week_square += day_square * (day >= days - 7)
        mean_square += means[day] * means[day]
        next_mean += means[day] * means[day - 1] * (day >= 1)
        unlike = 0.0
        for block in range(12):
            apart = 0.0
            for slot in range(two_hours):
                place = np.uint64(block * two_hours + slot)
                apart += own[place] - deviations[last, place]
            unlike += apart * apart
        likeness[day] = unlike / (12 * two_hours * two_hours)
        distance += likeness[day] / days

    for day in range(days):
        apart = likeness[day] + 0.3 * distance + 1e-3
        likeness[day] = shares[day] / (apart * apart * apart) + 1e-3
        mean_share, day_share = means[day] / (mean_square + 0.01), (day >= 1) / (days_seen + 2)
        for slot in range(slots):
            # How far each slot moves with its day's mean, and how far it repeats the day before.
            curves[2, slot] += deviations[day, slot] * mean_share
            curves[3, slot] += deviations[day, slot] * deviations[day - 1, slot] * day_share
    evening = late = 0.0
    for slot in range(slots):
        curves[0, slot], curves[1, slot] = deviations[last, slot], deviations[last - 1, slot]
        evening += deviations[last, slot] * (slot >= slots - two_hours) / two_hours
        late += deviations[last, slot] * (slot >= slots - 4 * two_hours) / (4 * two_hours)

    usual_step = step / (days_seen + 1e-3) + 0.01
    measured = (
        # The last day's deviation: all of it, its last two hours and its last eight; then the days before.
        np.float64(means[last]),
        evening,
        late,
        np.float64(means[last - 1]),
        (means[last - 2] + means[last - 3] + means[last - 4]) / 3,
        # How far deviations have carried on: slot by slot to the next day and week, and day by day.
        2 * next_day / (square + 0.1),
        2 * next_week / (square + 0.1),
        2 * next_mean / (mean_square + 0.1),
        # An empty home's load is not just low: it stops moving.
        math.log(steps[last] / usual_step + 1.05 - shares[last]),
        math.log(steps[last - 1] / usual_step + 1.05 - shares[last - 1]),
        # What kind of deviations it has: large of late, jumpy, or lasting all day.
        math.sqrt(week_square / (week_seen + 0.1)),
        jumps / (square + 0.1),
        2 * math.sqrt(mean_square * slots / (square + 0.1)),
        math.sqrt(day_square),
        # How much is known.
        1 - shares[last],
        2 / math.sqrt(1 + days_seen),
    )
    for index in range(FACTS):
        facts[index] = measured[index]
