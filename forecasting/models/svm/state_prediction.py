"""The chance that a slot will be excited, from its state on five earlier days (Lv et al. 2020, 4.1).

The states at one slot on the last three days, and one and two weeks before, form one of 32 patterns.
A meter's (32, 2) counts hold how often each was followed by the base and by the excited state.
"""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints

_LAG_DAYS = (1, 2, 3, 7, 14)
PATTERNS = 2 ** len(_LAG_DAYS)
# A rare pattern leans on its own share of excited days, which counts as this many cases.
_PRIOR_CASES = 8.0
_PRIOR_EXCITED = np.array(
    [_PRIOR_CASES * pattern.bit_count() / len(_LAG_DAYS) for pattern in range(PATTERNS)]
)


def patterns_from(states: Bools) -> Ints:
    """From (meters, days, slots): the patterns of the days from the 15th to the one after the last.

    Each is an index into all the meters' counts, laid end to end.
    """
    meters, days, _ = states.shape
    bits = states.view(np.uint8)
    patterns = sum(
        bits[:, _LAG_DAYS[-1] - lag : days + 1 - lag] * np.uint8(1 << bit)
        for bit, lag in enumerate(_LAG_DAYS)
    )
    return np.asarray(patterns + PATTERNS * np.arange(meters)[:, None, None])


def count_outcomes(patterns: Ints, states: Bools, observed: Bools) -> Ints:
    """(meters, 32, 2): how often each pattern was followed by each state. The arrays have one shape."""
    counts = np.bincount((2 * patterns + states)[observed], minlength=len(patterns) * PATTERNS * 2)
    return counts.reshape(-1, PATTERNS, 2)


def excited_chances(patterns: Ints, counts: Ints) -> Floats:
    """The chance of the excited state after each pattern."""
    base, excited = counts[..., 0], counts[..., 1]
    chances: Floats = (excited + _PRIOR_EXCITED) / (excited + _PRIOR_CASES + base)
    return chances.take(patterns)


def steadied(chances: Floats, states: Bools) -> Floats:
    """Five bits are little evidence, so average in the slot's last two weeks, and then its neighbours.

    `states` is what the chances' patterns came from.
    """
    targets, days = chances.shape[1], _LAG_DAYS[-1]
    excited_days = sum(states.view(np.uint8)[:, day : day + targets] for day in range(days))
    both = chances + np.divide(excited_days, days)
    wrapped = np.concatenate([both[..., -1:], both, both[..., :1]], axis=2)
    return np.asarray((wrapped[..., :-2] + 2 * both + wrapped[..., 2:]) / 8)
