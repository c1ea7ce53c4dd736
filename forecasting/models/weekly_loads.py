"""A load that comes on the same weekday every week, as a car's charger or a shift does.

Such a slot's load is a mixture of two states, and on that weekday nearly all of it is the excited one.
A band that is learned from all days gives it too little room, however right the mean is.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.kernels import kernel
from forecasting.models.day_types import describe_day
from forecasting.models.interface import HORIZON_DAYS, Past

_FEWEST_WEEKS = 3
# On the other days of its type, the slot is excited less often than this.
_MOST_OTHER_SHARE = 0.4
# Loads that differ by less than this share are a machine's, and the next will lie among them.
_ON_A_TIMER = 0.02


def hold_weekly_loads(pasts: Sequence[Past], chances: Floats, curves: Floats) -> None:
    """Raise (meters, HORIZON_DAYS, slots) of chances, and p50 and p90 of (meters, 4, HORIZON_DAYS, slots).

    p50 becomes at least the least of that weekday's loads, and p90 the largest of the latest three.
    """
    for past, own_chances, own_curves in zip(pasts, chances, curves, strict=True):
        likeness = _likeness(past.country, past.last_day, len(past.loads))
        _hold(past.loads, past.observed, past.states, likeness, own_chances, own_curves)


@lru_cache(maxsize=1 << 10)
def _likeness(country: str | None, last_day: int, count: int) -> Ints:
    """(HORIZON_DAYS, count): 2 for a day of the target's weekday, 1 for another of its type, and else 0."""
    days = [describe_day(country, day) for day in range(last_day + 1 - count, last_day + 1 + HORIZON_DAYS)]
    return np.array(
        [
            [(day.type == target.type) + (day.weekday == target.weekday) for day in days[:count]]
            for target in days[count:]
        ]
    )


@kernel
def _hold(
    loads: Floats, observed: Bools, states: Bools, likeness: Ints, chances: Floats, curves: Floats
) -> None:
    weekdays = np.empty(len(loads), np.uint64)
    for ahead in range(HORIZON_DAYS):
        count = 0
        for day in range(len(loads) - 1, -1, -1):
            weekdays[count] = day
            count += likeness[ahead, day] == 2
        for slot in range(loads.shape[1]):
            weeks, least, largest = 0, np.inf, -np.inf
            for week in range(count):
                if observed[weekdays[week], slot]:
                    if not states[weekdays[week], slot]:
                        break
                    least = min(least, loads[weekdays[week], slot])
                    largest = max(largest, loads[weekdays[week], slot]) if weeks < _FEWEST_WEEKS else largest
                    weeks += 1
            if weeks < _FEWEST_WEEKS:
                continue
            others = excited = total = 0.0
            for day in range(len(loads)):
                if likeness[ahead, day] == 1 and observed[day, slot]:
                    others, excited, total = others + 1, excited + states[day, slot], total + loads[day, slot]
            # The mean must agree, or else it knows better: the home is empty, say.
            if excited < _MOST_OTHER_SHARE * others and 2 * curves[0, ahead, slot] > least + total / others:
                curves[2, ahead, slot] = max(curves[2, ahead, slot], least)
                if largest - least < _ON_A_TIMER * abs(largest):
                    curves[2, ahead, slot] = min(curves[2, ahead, slot], largest)
                    curves[1, ahead, slot] = min(curves[1, ahead, slot], least)
                curves[3, ahead, slot] = max(curves[3, ahead, slot], largest)
                chances[ahead, slot] = max(chances[ahead, slot], weeks / (weeks + 1))
