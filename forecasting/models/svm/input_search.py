"""The inputs of a slot: one load from each of the seven days before it (Lv et al. 2020, 4.2 and 4.3).

Loads and states are (meters, days, slots). Inputs are (7, meters, targets, slots), where the last target
is the day after the last of the loads, and line 0 comes from the day before each target.
"""

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.kernels import kernel

INPUT_DAYS = 7


def loads_at_same_slot(loads: Floats, targets: int) -> Floats:
    days = loads.shape[1]
    return np.array([loads[:, days - back - targets : days - back] for back in range(INPUT_DAYS)])


def loads_in_same_state(loads: Floats, states: Bools, predicted: Bools) -> Floats:
    """From each day, the load nearest in time that was in the slot's `predicted` state (equation 5).

    The earlier of two equally near wins. A day that was never in that state gives its load at the slot.
    """
    inputs = np.empty((INPUT_DAYS, *predicted.shape))
    loads, states = np.ascontiguousarray(loads), np.ascontiguousarray(states)
    _search(loads, states, predicted, np.empty((2, loads.shape[2])), inputs)
    return inputs


@kernel
def _search(loads: Floats, states: Bools, predicted: Bools, nearest: Floats, inputs: Floats) -> None:
    meters, days, slots = loads.shape
    targets = predicted.shape[1]
    for meter in range(meters):
        for day in range(days + 1 - targets - INPUT_DAYS, days):
            # The nearest load in a slot's other state lies just outside its own run of one state.
            start = 0
            for end in range(1, slots + 1):
                state = 1 if states[meter, day, start] else 0
                if end < slots and states[meter, day, end] == states[meter, day, start]:
                    continue
                for slot in range(start, end):
                    other = slot if end == slots else end
                    if start > 0 and (end == slots or slot - start < end - slot):
                        other = start - 1
                    nearest[state, slot] = loads[meter, day, slot]
                    nearest[1 - state, slot] = loads[meter, day, other]
                start = end
            for line in range(INPUT_DAYS):
                target = day + line + targets - days
                for slot in range(slots if 0 <= target < targets else 0):
                    inputs[line, meter, target, slot] = nearest[
                        1 if predicted[meter, target, slot] else 0, slot
                    ]
