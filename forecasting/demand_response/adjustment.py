"""By how much to raise a meter's forecast in an event: for its trend, and for how the day went around it.

A forecast lags a load that moves with the season, so it is first moved with the latest like days. Where
those were dispatched, the forecast has only learned from baselines, and their other hours tell the move.

A meter chooses what it draws around an event. So a rise on one side of it counts only as far as the other
side bears it out. The same rule is run on the like days, where nothing was shed. That shows how noisy the
meter is, how far its event's hours follow those around them, and how large the rule's error is.
"""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.kernels import kernel

# The parts of a day. `EARLIER` must bear `BEFORE` out until `AFTER` has been read.
BEFORE, AFTER, EARLIER, EVENT = range(4)
FEWEST_DAYS = 4
CAP = 1.0
# A meter whose mean deviation is this has a steadiness of a half.
_NOISY = 0.3
# A noisy meter's forecast moves by these shares: of the way to its latest like days, and of their lead over
# all like days. A steady one's moves less, as its hours around the event say more.
_TO_LATEST, _OF_LEAD, _HALF_LIFE_DAYS, _MOST_TREND = 0.25, 0.5, 2.5, 1.0
# The share that the event's hours have of a deviation before, of one after, and of the least of all three
# parts': for a steady meter and a noisy one. A meter's own like days move them, by ridge regression.
_STEADY_WEIGHTS, _NOISY_WEIGHTS = (0.55, 0.47, 0.15), (0.17, 0.19, 0.25)
_WEIGHTS_VARIANCE, _MOST_WEIGHT, _SWEEPS = 0.035, 0.7, 8
# Like days that differ by less than this say little of a day that differs by much.
_TELLING = 0.05
# How far a side may be above the other: this share of the load, plus so many mean deviations.
_LEEWAY, _DEVIATIONS_BEFORE, _DEVIATIONS_AFTER = 0.05, 1.25, 3.0
# A deviation is a share of the load: partly of its own hours', and by this much of the event's.
_EVENT_SIZE_SHARE, _MOST_DEVIATION = 0.6, 10.0


@kernel
def adjust(
    expected: Floats, today: Floats, past: Floats, ages: Ints, parts: Bools, cap: float
) -> tuple[float, Floats]:
    """The share, before its cap, and the rule's error in kWh on each like day: (days,).

    The loads are (intervals,), but for `past`, which is (days, intervals). A day with NaN has no error.
    `parts` is (intervals, 4).
    """
    whole, days, counts = np.empty(len(past), np.int64), 0, np.zeros(4)
    for day in range(len(past)):
        total = 0.0
        for interval in range(len(parts)):
            total += past[day, interval]
        whole[days] = day
        days += not np.isnan(total)
    days = days if days >= FEWEST_DAYS else 0
    for interval in range(len(parts)):
        for part in range(4):
            counts[part] += parts[interval, part]

    # (1 + days, 4): means over each part. The first row is the event's own day.
    excess, size = np.zeros((1 + days, 4)), np.zeros((1 + days, 4))
    for interval in range(len(parts)):
        total = 0.0
        for row in range(days):
            total += past[whole[row], interval]
        for part in range(4):
            if parts[interval, part]:
                excess[0, part] += (today[interval] - expected[interval]) / counts[part]
                size[0, part] += abs(expected[interval]) / counts[part]
                for row in range(days):
                    # On each like day, the mean of the others stands in for the forecast.
                    usual = (total - past[whole[row], interval]) / (days - 1)
                    excess[1 + row, part] += (past[whole[row], interval] - usual) / counts[part]
                    size[1 + row, part] += abs(usual) / counts[part]

    has_after = counts[AFTER] > 0
    noise = 0.0 if days else _NOISY / 2
    for row in range(1, 1 + days):
        for part in range(1 + has_after):
            noise += abs(_deviation(excess, size, row, part)) / (days * (1 + has_after))
    steadiness = 1 / (1 + (noise / _NOISY) ** 2)
    trend = _trend(expected, past, ages, whole[:days], parts, counts) if days else np.zeros(4)
    for part in range(4):
        trend[part] = _within(trend[part] * (1 - steadiness) ** 0.5, _MOST_TREND * size[0, part])
        excess[0, part] -= trend[part]

    shares = _shares(excess, size, has_after, noise, steadiness)
    # The cap cuts off more rises than falls.
    lost = 0.0
    for row in range(1, 1 + days):
        lost += (shares[row] - _within(shares[row], CAP)) / days
    for row in range(1 + days):
        shares[row] += lost
    errors = np.full(len(past), np.nan)
    for row in range(1, 1 + days):
        error = _within(shares[row], cap) * size[row, EVENT] - excess[row, EVENT]
        errors[whole[row - 1]] = error * counts[EVENT]
    return shares[0] + trend[EVENT] / (size[0, EVENT] + 1e-9), errors


@kernel
def _trend(expected: Floats, past: Floats, ages: Ints, whole: Ints, parts: Bools, counts: Floats) -> Floats:
    """(4,): the kWh to add to each interval of a part."""
    # The whole days count, and those that lack the event's hours.
    recency, of_all, of_whole = np.zeros(len(past)), 0.0, 0.0
    for day in whole:
        recency[day] = 0.5 ** (ages[day] / _HALF_LIFE_DAYS)
        of_whole += recency[day]
    for day in range(len(past)):
        for interval in range(len(parts)):
            if parts[interval, EVENT] and np.isnan(past[day, interval]):
                recency[day] = 0.5 ** (ages[day] / _HALF_LIFE_DAYS)
        of_all += recency[day]

    trend, drift = np.zeros(4), np.zeros(4)
    for interval in range(len(parts)):
        mean = latest = since = 0.0
        for day in whole:
            mean += past[day, interval] / len(whole)
            latest += past[day, interval] * recency[day] / of_whole
        for day in range(len(past)):
            if not np.isnan(past[day, interval]):
                since += (past[day, interval] - latest) * recency[day] / of_all
        # Baselines have passed an old lead on to the forecast already.
        move = _TO_LATEST * (latest - expected[interval]) + _OF_LEAD * (latest - mean) * of_whole / of_all
        for part in range(4):
            if parts[interval, part]:
                trend[part] += move / counts[part]
                drift[part] += since / counts[part]
    # The median of the three, so that neither running high before events nor a long rebound decides it.
    low, high = min(drift[BEFORE], drift[EARLIER]), max(drift[BEFORE], drift[EARLIER])
    trend[EVENT] += max(low, min(high, drift[AFTER]))
    return trend


@kernel
def _shares(excess: Floats, size: Floats, has_after: bool, noise: float, steadiness: float) -> Floats:
    """(1 + days,): what the hours around the event say of it."""
    rows, signs = len(excess), np.empty((len(excess), 3))
    for row in range(rows):
        before, earlier = _deviation(excess, size, row, BEFORE), _deviation(excess, size, row, EARLIER)
        other = _deviation(excess, size, row, AFTER) if has_after else earlier
        signs[row, 2] = min(before, other, earlier)
        if before > max(other, 0.0) + _LEEWAY + _DEVIATIONS_BEFORE * noise:
            before = steadiness * max(other, 0.0)
        after = min(other, max(before, 0.0) + _LEEWAY + _DEVIATIONS_AFTER * noise)
        signs[row, 0], signs[row, 1] = before, after if has_after else steadiness * before

    shares, prior, weights = np.zeros(rows), np.empty(3), np.empty(3)
    for sign in range(3):
        noisy = _NOISY_WEIGHTS[sign]
        weights[sign] = prior[sign] = noisy + steadiness * (_STEADY_WEIGHTS[sign] - noisy)
        # Doubting rises and not falls would lower every baseline a little.
        mean = 0.0
        for row in range(1, rows):
            mean += signs[row, sign] / (rows - 1)
        for row in range(rows):
            signs[row, sign] -= mean
            shares[row] += weights[sign] * signs[row, sign]

    truths, penalty = np.zeros(rows), _TELLING**2 / _WEIGHTS_VARIANCE
    for row in range(1, rows):
        truths[row] = _deviation(excess, size, row, EVENT)
        penalty += truths[row] ** 2 / (rows - 1) / _WEIGHTS_VARIANCE
    # Coordinate descent, which keeps each weight within its bounds. The event's own day has no say.
    for step in range(3 * _SWEEPS):
        sign = step % 3
        slope, curvature = penalty * (prior[sign] - weights[sign]), penalty
        for row in range(1, rows):
            slope += signs[row, sign] * (truths[row] - shares[row])
            curvature += signs[row, sign] ** 2
        change = max(0.0, min(_MOST_WEIGHT, weights[sign] + slope / curvature)) - weights[sign]
        weights[sign] += change
        for row in range(rows):
            shares[row] += change * signs[row, sign]
    return shares


@kernel
def _deviation(excess: Floats, size: Floats, row: int, part: int) -> float:
    scale = (1 - _EVENT_SIZE_SHARE) * size[row, part] + _EVENT_SIZE_SHARE * size[row, EVENT] + 1e-9
    return _within(excess[row, part] / scale, _MOST_DEVIATION)


@kernel
def _within(value: float, most: float) -> float:
    return max(-most, min(most, value))
