"""Where in the day a meter usually reads zero or repeats itself, and how long it does so elsewhere."""

import math

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.kernels import summing_kernel

# A zero or a repeat is usual in a slot that has one on this share of days.
_USUAL_SHARE = 0.2


@summing_kernel
def find_flat_habits(
    loads: Floats, observed: Bools, day_types: Ints, zero: float, days: Floats, flat: Bools, longest: Floats
) -> None:
    """Fill `flat` and `longest`, which `Usual` describes."""
    counts, slots = np.zeros(flat.shape), loads.shape[1]
    # Of each zero or repeat: its way, type of day and slot, and the number of changes of load before it.
    found, count, changes, before = np.empty((loads.size, 4), np.int64), 0, 0, math.nan
    for day in range(len(loads)):
        kind = day_types[day]
        for slot in range(slots):
            if observed[day, slot]:
                level = loads[day, slot] if abs(loads[day, slot]) > zero else 0.0
                # Days are stored in different units, so equal readings can differ in the last bit.
                repeats, before = abs(level - before) < 1e-7, level
                changes += not repeats
                if repeats | (level == 0):
                    way = 1 if level else 0
                    found[count, 0], found[count, 1], found[count, 2], found[count, 3] = (
                        way,
                        kind,
                        slot,
                        changes,
                    )
                    counts[way, kind, slot] += 1
                    count += 1
    for way in range(2):
        for kind in range(len(days)):
            least = _USUAL_SHARE * days[kind]
            for slot in range(slots):
                flat[way, kind, slot] = counts[way, kind, slot] >= least
    run, changes = 0.0, -1
    for each in range(count):
        way, run, changes = found[each, 0], run if found[each, 3] == changes else 0.0, found[each, 3]
        if not flat[way, found[each, 1], found[each, 2]]:
            run += 1
            longest[way] = max(longest[way], run)
