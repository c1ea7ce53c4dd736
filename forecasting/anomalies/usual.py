"""What is usual for one meter, from its exact window: limits for each slot, and how far past them it goes.

Loads are compared on a logarithmic scale that turns linear around zero, so that export works too.
"""

import math
from typing import NamedTuple

import numpy as np

from forecasting.anomalies.day_limits import LOW_LOAD_SHARES
from forecasting.anomalies.flat_habits import find_flat_habits
from forecasting.arrays import Bools, Floats, Ints, Singles
from forecasting.kernels import kernel, summing_kernel

_DAY_TYPES = 3
# A limit lies this far from the slot's mean: a margin, plus so many of the slot's own deviations on that
# side. For the ceiling, then the floor.
_MARGIN = (0.25, 0.2)
_SLOT_DEVIATIONS = (1.0, 0.58)
# Evidence in a slot is divided by the first of these, plus the second times that deviation.
_HIGH_SPREAD, _LOW_SPREAD = (0.15, 1.7), (0.4, 1.2)
# How far the limits follow the level of the last three days.
_FOLLOWING = (0.4, 0.2)
_ZERO_SHARE = 0.01
_SOFTENING_SHARE = 0.03
_EXPORT_SOFTENING_SHARE = 0.25
_LEAST_SOFTENING_KW = 0.004


class Usual(NamedTuple):
    # (2, day types, slots): ceilings, then floors.
    limits_kwh: Floats
    # (2, slots): how much an excess over each counts.
    weights: Floats
    # (2, day types, slots): where a zero is usual, then a repeat.
    flat: Bools
    # (day types,): how many days' worth of readings there are.
    days: Floats
    # (2, 2): the two largest runs past the ceilings, then the floors, in hours times relative excess.
    excesses: Floats
    # (2,): the most zeros in a row where they are not usual, then repeats.
    longest_flat: Floats
    deviation: float
    softening_kwh: float
    # Of the loads' sizes.
    mean_kwh: float
    peak_kwh: float
    # The mean of the days' least loads.
    base_kwh: float
    # The largest sum of a day's sizes.
    largest_day_kwh: float

    @property
    def zero_kwh(self) -> float:
        return _ZERO_SHARE * self.mean_kwh


def usual_of(loads: Floats, observed: Bools, day_types: Ints) -> Usual:
    """`loads` and `observed` are (days, slots), and `day_types` is (days,)."""
    slots = loads.shape[1]
    limits, flat = np.empty((2, _DAY_TYPES, slots)), np.empty((2, _DAY_TYPES, slots), np.bool_)
    days, excesses, longest = np.zeros(_DAY_TYPES), np.zeros((2, 2)), np.zeros(2)
    weights = np.empty((2, slots))
    softening, mean, *sizes = _sizes(loads, observed)
    # NumPy's single-precision logarithm is several times quicker than a compiled loop's.
    logs = np.empty(loads.shape, np.float32)
    _soften(loads, np.float32(1 / softening), logs)
    np.log(logs, out=logs)
    deviation = _limits(loads, logs, observed, day_types, softening, limits, weights, days)
    _excesses(loads, observed, day_types, softening, limits, weights, excesses)
    find_flat_habits(loads, observed, day_types, _ZERO_SHARE * mean, days, flat, longest)
    return Usual(limits, weights, flat, days, excesses, longest, deviation, softening, mean, *sizes)


@summing_kernel
def _sizes(loads: Floats, observed: Bools) -> tuple[float, float, float, float, float]:
    total = count = peak = export = bases = whole_days = largest_day = 0.0
    for day in range(loads.shape[0]):
        least, earlier, own = 1e30, count, 0.0
        for slot in range(loads.shape[1]):
            own += abs(loads[day, slot]) * observed[day, slot]
            count += observed[day, slot]
        for slot in range(loads.shape[1]):
            if observed[day, slot]:
                peak, least = max(peak, loads[day, slot]), min(least, loads[day, slot])
        export = max(export, -least)
        total, largest_day = total + own, max(largest_day, own)
        if 2 * (count - earlier) > loads.shape[1]:
            bases, whole_days = bases + least, whole_days + 1
    mean = total / max(count, 1.0)
    softening = _SOFTENING_SHARE * mean + _EXPORT_SOFTENING_SHARE * export
    softening = max(softening, _LEAST_SOFTENING_KW * 24 / loads.shape[1])
    return softening, mean, max(peak, export), bases / max(whole_days, 1.0), largest_day


@kernel
def _soften(loads: Floats, scale: np.float32, softened: Singles) -> None:
    for day in range(len(loads)):
        for slot in range(loads.shape[1]):
            softened[day, slot] = abs(np.float32(loads[day, slot])) * scale + np.float32(1)


@summing_kernel
def _limits(
    loads: Floats,
    logs: Singles,
    observed: Bools,
    day_types: Ints,
    softening: float,
    limits: Floats,
    weights: Floats,
    days: Floats,
) -> float:
    """Fill in the last three, and return the deviation of the logarithms from their profile."""
    slots = loads.shape[1]
    means, counts = np.zeros((_DAY_TYPES + 1, slots)), np.zeros((_DAY_TYPES + 1, slots))
    for day in range(len(loads)):
        kind = day_types[day]
        for slot in range(slots):
            logs[day, slot] = math.copysign(logs[day, slot], loads[day, slot])
            means[kind, slot] += logs[day, slot] * observed[day, slot]
            counts[kind, slot] += observed[day, slot]
    for slot in range(slots):
        for kind in range(_DAY_TYPES):
            means[-1, slot] += means[kind, slot]
            counts[-1, slot] += counts[kind, slot]
            days[kind] += counts[kind, slot] / slots
        means[-1, slot] /= max(counts[-1, slot], 1.0)
        for kind in range(_DAY_TYPES):
            count = counts[kind, slot]
            means[kind, slot] = means[kind, slot] / count if count else means[-1, slot]

    squares = np.zeros((2, slots))
    variance = oldest = middle = newest = 0.0
    for day in range(len(loads)):
        kind, total, count = day_types[day], 0.0, 0.0
        for slot in range(slots):
            residual = (logs[day, slot] - means[kind, slot]) * observed[day, slot]
            squares[0, slot] += residual * residual if residual > 0 else 0.0
            squares[1, slot] += 0.0 if residual > 0 else residual * residual
            variance += residual * residual
            total += residual
            count += observed[day, slot]
        if 2 * count > slots:
            oldest, middle, newest = middle, newest, total / count
    variance /= max(slots * (days[0] + days[1] + days[2]), 1.0)
    # The median, so that one odd day does not move the next.
    level = max(min(oldest, middle), min(max(oldest, middle), newest))

    for kind in range(_DAY_TYPES):
        # A home's few weekends differ from its other days mostly by chance, so they lean on those.
        difference = 1e-12
        for slot in range(slots):
            difference += (means[kind, slot] - means[-1, slot]) ** 2 / slots
        own = max(0.0, 1 - variance / max(days[kind], 1.0) / difference) if kind else 1.0
        for slot in range(slots):
            means[kind, slot] = own * means[kind, slot] + (1 - own) * means[-1, slot]
    for side in range(2):
        for slot in range(slots):
            left, right = slot - 1, (slot + 1) % slots
            count = counts[-1, left] + counts[-1, slot] + counts[-1, right]
            square = squares[side, left] + squares[side, slot] + squares[side, right]
            deviation = math.sqrt(2 * square / max(count, 1.0))
            distance = _MARGIN[side] + _SLOT_DEVIATIONS[side] * deviation
            least, growth = _LOW_SPREAD if side else _HIGH_SPREAD
            weights[side, slot] = 1 / (least + growth * deviation)
            for kind in range(_DAY_TYPES):
                log = means[kind, slot] + _FOLLOWING[side] * level + (1 - 2 * side) * distance
                limit = math.copysign(softening * (math.exp(abs(log)) - 1), log)
                # A slot that has never been read has no limit to speak of.
                limits[side, kind, slot] = limit if counts[-1, slot] else (1 - 2 * side) * math.inf
    return math.sqrt(variance)


@summing_kernel
def _excesses(
    loads: Floats,
    observed: Bools,
    day_types: Ints,
    softening: float,
    limits: Floats,
    weights: Floats,
    excesses: Floats,
) -> None:
    """The sums that a scan makes, over the readings that were not flagged.

    A run that is still going is left out, or it would raise its own bar.
    """
    slots = loads.shape[1]
    # Worked out apart from their running sum, these take vector instructions.
    terms = np.empty((2, slots))
    high = low = 0.0, 0.0, 0.0, 0.0
    for day in range(len(loads)):
        kind = day_types[day]
        for side in range(2):
            hours = (1 - 2 * side) * 24 / slots
            shares = LOW_LOAD_SHARES if side else 1.0
            for slot in range(slots):
                load, limit = loads[day, slot], limits[side, kind, slot]
                size = shares * abs(load) + (2 - shares) * abs(limit) + 2 * softening
                term = hours * weights[side, slot] * (load - limit) / size
                terms[side, slot] = term if observed[day, slot] else 0.0
        # Each sum waits for its last step, so two take as long as one.
        for slot in range(slots):
            high, low = _summed(high, terms[0, slot]), _summed(low, terms[1, slot])
    excesses[0, 0], excesses[0, 1], excesses[1, 0], excesses[1, 1] = high[2], high[3], low[2], low[3]


@kernel
def _summed(runs: tuple[float, float, float, float], term: float) -> tuple[float, float, float, float]:
    """The running sum, its peak, and the two largest peaks of runs that have ended."""
    total, peak, first, second = runs
    total = total + term if total + term > 0 else 0.0
    peak = total if total > peak else peak
    # A run that is no larger than the second may stay in `peak`, as it changes nothing.
    if (peak > second) & (total == 0):
        return total, 0.0, max(first, peak), min(first, peak)
    return total, peak, first, second
