"""Classes of days by the maximum deviation similarity criterion (MDSC). Days are scaled to [0, 1]."""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints

# Two loads are close within γ. Two days are never similar if any of their loads differ by more than δ.
GAMMA, DELTA = 0.10, 0.25
# Similar days are close in this share of slots (α), and never apart for longer than this share (β).
ALPHA, BETA = 0.80, 0.20


def similar_to(seed: Floats, days: Floats) -> Bools:
    """(days,): which of (days, slots) are similar to `seed`, which is one day, or one for each."""
    slots = days.shape[1]
    differences = np.abs(days - seed)
    apart = differences > GAMMA
    counts = apart.sum(axis=1)
    similar: Bools = (differences.max(axis=1) <= DELTA) & (slots - counts >= int(ALPHA * slots))
    # Only a day with more slots apart than the longest run allowed can have too long a run.
    longest = int(BETA * slots)
    for day in np.flatnonzero(similar & (counts > longest)):
        close = np.flatnonzero(np.r_[True, ~apart[day], True])
        similar[day] = np.diff(close).max() - 1 <= longest
    return similar


def classes_of(days: Floats) -> list[Ints]:
    """Each class's days, in rising order. Each day left is a seed in turn, and takes those similar to it.

    The newest goes first, so that classes form around how the site behaves now.
    """
    pool, classes = np.arange(len(days)), []
    while len(pool):
        seed = pool[-1]
        # One slot rules out most pairs at a spiky site, where nearly every day is a seed.
        near = np.flatnonzero(days[seed].max() - days[pool, days[seed].argmax()] <= DELTA)
        taken = near[similar_to(days[seed], days[pool[near]])]
        classes.append(pool[taken])
        pool = np.delete(pool, taken)
    return classes


def medoid(days: Floats) -> Floats:
    """The day with the least total Euclidean distance to the others."""
    centre: Floats = days[np.sqrt(squared_distances(days, days)).sum(axis=1).argmin()]
    return centre


def squared_distances(days: Floats, others: Floats) -> Floats:
    squares = (days**2).sum(axis=1)[:, None] - 2 * days @ others.T + (others**2).sum(axis=1)
    return np.asarray(np.maximum(squares, 0.0))
