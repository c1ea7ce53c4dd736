"""The pool: the shipped network, trained further on the fleet's own samples, and its response to weather.

Whoever runs the models keeps each `Outcome.sample` under `sample_place(sample)`, and counts them. When
`training_due`, it calls `train_pool` with all kept samples and the current pool, and hands the result to
every later forecast.

A pool holds its last few generations, each with the newest day that it has learned from. A forecast takes
the newest one that knows nothing after the meter's own last day, or else the shipped weights. So neither
meters that run ahead in a replay nor a second replay of an older period can show a forecast its own day.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Ints, Singles
from forecasting.models.pooled.network import (
    LAYOUT,
    STATELESS_LAYOUT,
    WEIGHTS_BY_LAYOUT,
    Layers,
    layers_of,
    upgraded,
)
from forecasting.models.pooled.prior import shipped_weights
from forecasting.models.pooled.samples import (
    SAMPLE_PLACES,
    SAMPLES_PER_DAY,
    note_in,
    row_count,
    rows_of,
    sample_day,
    sample_place,
)
from forecasting.models.pooled.training import fine_tune
from forecasting.models.weather.fleet import NO_RESPONSES, FleetResponses, fleet_responses

__all__ = ["SAMPLE_PLACES", "Pool", "read_pool", "sample_day", "sample_place", "train_pool", "training_due"]

_FEWEST_SAMPLES = 28
_DAYS_BETWEEN_TRAININGS = 14
_GENERATIONS = 4
_MOST_THINNING = 64

# Layout of the network, and `one_sample_in`. The generations follow, newest first.
_HEADER = struct.Struct("<HH")
_GENERATION = np.dtype(
    [
        ("newest_day", "<i4"),
        ("weights", "<f4", WEIGHTS_BY_LAYOUT[LAYOUT]),
        ("responses", "<f4", NO_RESPONSES.shape),
    ]
)
_GENERATION_BY_LAYOUT = {
    STATELESS_LAYOUT: np.dtype(
        [("newest_day", "<i4"), ("weights", "<f4", WEIGHTS_BY_LAYOUT[STATELESS_LAYOUT])]
    ),
    LAYOUT: _GENERATION,
}


class _Generation(NamedTuple):
    newest_day: int
    weights: Singles
    layers: Layers
    responses: FleetResponses = NO_RESPONSES


@dataclass(frozen=True, slots=True)
class Pool:
    generations: tuple[_Generation, ...] = ()
    # A large fleet overfills the store, so only one meter-day in so many takes the trouble to make a sample.
    one_sample_in: int = 1
    is_from_newer_release: bool = False

    def layers_for(self, last_day: int) -> Layers:
        """The best network that has learned from no day after `last_day`."""
        return self._generation_for(last_day).layers

    def responses_for(self, last_day: int) -> FleetResponses:
        return self._generation_for(last_day).responses

    def _generation_for(self, last_day: int) -> _Generation:
        return next((each for each in self.generations if each.newest_day <= last_day), _prior())


@lru_cache(maxsize=2)
def read_pool(pool: bytes | None) -> Pool:
    """A pool of an unknown layout, or a damaged one, has no generations."""
    if not pool or len(pool) < _HEADER.size:
        return Pool()
    layout, one_sample_in = _HEADER.unpack_from(pool)
    form = _GENERATION_BY_LAYOUT.get(layout)
    if form is None or (len(pool) - _HEADER.size) % form.itemsize:
        return Pool(is_from_newer_release=layout > LAYOUT)
    generations = []
    for stored in np.frombuffer(pool, form, offset=_HEADER.size):
        weights = upgraded(stored["weights"])
        responses = stored["responses"].astype(np.float64) if layout == LAYOUT else NO_RESPONSES
        if np.isfinite(weights).all() and np.isfinite(responses).all():
            generations.append(_Generation(int(stored["newest_day"]), weights, layers_of(weights), responses))
    return Pool(tuple(generations), max(one_sample_in, 1))


def pool_of(weights: Singles) -> bytes:
    """A pool with this one network, for all days."""
    return _HEADER.pack(LAYOUT, 1) + np.array([(0, weights, NO_RESPONSES)], _GENERATION).tobytes()


def training_due(pool: bytes | None, newest_day: int, samples_since: int) -> bool:
    """`newest_day` is the day that the fleet is closing; `samples_since` counts from the last training.

    A pool from a newer release is never due, so it is never overwritten.
    """
    current = read_pool(pool)
    if samples_since < _FEWEST_SAMPLES or current.is_from_newer_release:
        return False
    return (
        not current.generations
        or abs(newest_day - current.generations[0].newest_day) >= _DAYS_BETWEEN_TRAININGS
    )


def train_pool(
    samples: Sequence[bytes], previous: bytes | None = None, newest_day: int | None = None, meters: int = 0
) -> bytes | None:
    """The next pool, or None if there is too little to learn from. The samples' order does not matter.

    Pass the current pool as `previous`, to keep its generations for meters that lag. Pass the `newest_day`
    that was given to `training_due`, to leave out what an earlier replay taught about later days. The
    first training may come early in a large fleet's first day, and then only `meters` tells how large it is.
    """
    current = read_pool(previous)
    usable = sorted(
        sample
        for sample in samples
        if row_count(sample) and (newest_day is None or sample_day(sample) <= newest_day)
    )
    if len(usable) < _FEWEST_SAMPLES or current.is_from_newer_release:
        return None
    days = np.array([sample_day(sample) for sample in usable])
    learned_to = int(days.max())
    ages = (learned_to - days).repeat([row_count(sample) for sample in usable])
    weights = fine_tune(_prior().weights, rows_of(usable), ages)
    if not np.isfinite(weights).all():
        return None
    older = [
        (each.newest_day, each.weights, each.responses)
        for each in current.generations
        if each.newest_day < learned_to
    ]
    responses = fleet_responses(filter(None, map(note_in, sorted(usable, key=sample_day))))
    generations = np.array([(learned_to, weights, responses), *older][:_GENERATIONS], _GENERATION)
    one_sample_in = _thinning(learned_to - days, current.one_sample_in)
    if not current.generations:
        one_sample_in = max(one_sample_in, min(meters // (2 * SAMPLES_PER_DAY), _MOST_THINNING))
    return _HEADER.pack(LAYOUT, one_sample_in) + generations.tobytes()


def _thinning(ages: Ints, one_sample_in: int) -> int:
    """Leaves each day about as many samples as it has places. How many they fill tells their number."""
    filled = np.bincount(ages[ages < 7]).max() / SAMPLES_PER_DAY
    samples_per_place = -math.log(max(1 - filled, 1e-4))
    return min(max(int(one_sample_in * samples_per_place / 2), 1), _MOST_THINNING)


@cache
def _prior() -> _Generation:
    weights = shipped_weights()
    return _Generation(0, weights, layers_of(weights))
