"""The inputs of a slot: one load from each of the seven days before it (Lv et al. 2020, 4.2 and 4.3).

Both functions return (7, days, slots), for the days from `first_day` to the one after the last of `loads`.
Line 0 comes from the day before.
"""

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.kernels import kernel

INPUT_DAYS = 7


def loads_at_same_slot(loads: Floats, first_day: int) -> Floats:
    return np.array([loads[first_day - lag : len(loads) + 1 - lag] for lag in range(1, INPUT_DAYS + 1)])


def loads_in_same_state(loads: Floats, states: Bools, first_day: int, predicted: Bools) -> Floats:
    """From each day, the load nearest in time that was in the slot's `predicted` state (equation 5).

    The earlier of two equally near wins. A day that was never in that state gives its load at the slot.
    """
    inputs = np.empty((INPUT_DAYS, *predicted.shape))
    start = first_day - INPUT_DAYS
    _search(loads[start:], states[start:], predicted, np.empty((len(loads) - start, loads.shape[1])), inputs)
    return inputs


@kernel
def _search(loads: Floats, states: Bools, predicted: Bools, across: Floats, inputs: Floats) -> None:
    days, slots = loads.shape
    # For each slot, the nearest load in the other state lies just outside its own run of one state.
    for day in range(days):
        start = 0
        for end in range(1, slots + 1):
            if end < slots and states[day, end] == states[day, start]:
                continue
            for slot in range(start, end):
                nearest = slot if end == slots else end
                if start > 0 and (end == slots or slot - start < end - slot):
                    nearest = start - 1
                across[day, slot] = loads[day, nearest]
            start = end
    for line in range(INPUT_DAYS):
        for row in range(len(predicted)):
            day = row + INPUT_DAYS - 1 - line
            for slot in range(slots):
                same, other = loads[day, slot], across[day, slot]
                inputs[line, row, slot] = same if states[day, slot] == predicted[row, slot] else other
