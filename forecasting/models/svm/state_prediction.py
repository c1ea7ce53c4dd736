"""The chance that a slot will be excited, from its state on five earlier days (Lv et al. 2020, 4.1).

The states at one slot on the last three days, and one and two weeks before, form one of 32 patterns.
A table of (32, 2) counts holds how often each was followed by the base and by the excited state.
"""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.kernels import kernel

_LAG_DAYS = (1, 2, 3, 7, 14)
PATTERNS = 2 ** len(_LAG_DAYS)
# A rare pattern leans on its own share of excited days, which counts as this many cases.
_PRIOR_CASES = 8.0
_PRIOR_EXCITED = np.array(
    [_PRIOR_CASES * pattern.bit_count() / len(_LAG_DAYS) for pattern in range(PATTERNS)]
)


def patterns_from(states: Bools, first_day: int) -> Ints:
    """(days, slots): the patterns of the days from `first_day` to the one after the last of `states`.

    `first_day` is at least 7. Where two weeks before is unknown, one week before stands in.
    """
    patterns = np.zeros((len(states) + 1 - first_day, states.shape[1]), np.int64)
    _fill_patterns(states, first_day, patterns)
    return patterns


def count_outcomes(patterns: Ints, states: Bools, observed: Bools) -> Ints:
    """(32, 2): how often each pattern was followed by each state. The three arrays have one shape."""
    return np.bincount((2 * patterns + states)[observed], minlength=2 * PATTERNS).reshape(PATTERNS, 2)


def excited_chances(patterns: Ints, counts: Ints) -> Floats:
    """The chance of the excited state after each pattern. Above a half, that is the predicted state."""
    excited = counts[:, 1]
    chances: Floats = (excited + _PRIOR_EXCITED) / (excited + counts[:, 0] + _PRIOR_CASES)
    return chances.take(patterns)


@kernel
def _fill_patterns(states: Bools, first_day: int, patterns: Ints) -> None:
    for row in range(len(patterns)):
        for lag in _LAG_DAYS:
            day = first_day + row - lag
            day = day if day >= 0 else day + 7
            for slot in range(patterns.shape[1]):
                patterns[row, slot] = 2 * patterns[row, slot] + states[day, slot]
