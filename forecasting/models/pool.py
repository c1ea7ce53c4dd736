"""The pool: the shipped network, trained further on the fleet's own lessons.

Whoever runs the models keeps each `Outcome.lesson` under `lesson_slot(lesson)`, and counts them. When
`training_due`, it calls `train_pool` with all kept lessons and the current pool, and hands the result to
every later forecast.

A pool holds its last few generations, each with the newest day that it has learned from. A forecast takes
the newest one that knows nothing after the meter's own last day, or else the shipped weights. So neither
meters that run ahead in a replay nor a second replay of an older period can show a forecast its own day.
"""

import base64
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.models.pooled.lessons import LESSON_SLOTS, is_readable, lesson_day, lesson_slot, rows_of
from forecasting.models.pooled.network import LAYOUT, WEIGHTS, Layers, Singles, layers_of
from forecasting.models.pooled.prior import PRIOR
from forecasting.models.pooled.training import train

__all__ = ["LESSON_SLOTS", "layers_for", "lesson_day", "lesson_slot", "train_pool", "training_due"]

_FEWEST_LESSONS = 28
_DAYS_BETWEEN_TRAININGS = 14
_GENERATIONS = 4

_HEADER = struct.Struct("<H")
_GENERATION = np.dtype([("newest_day", "<i4"), ("weights", "<f4", WEIGHTS)])


class _Generation(NamedTuple):
    newest_day: int
    weights: Singles
    layers: Layers


@lru_cache(maxsize=1)
def prior_weights() -> Singles:
    return np.frombuffer(base64.b64decode(PRIOR), "<f2").astype(np.float32)


def training_due(pool: bytes | None, newest_day: int, lessons_since: int) -> bool:
    """`newest_day` is the day that the fleet is closing; `lessons_since` counts from the last training.

    A pool from a newer release is never due, so it is never overwritten.
    """
    if lessons_since < _FEWEST_LESSONS or _is_newer(pool):
        return False
    generations = _generations(pool)
    return not generations or abs(newest_day - generations[0].newest_day) >= _DAYS_BETWEEN_TRAININGS


def train_pool(
    lessons: Sequence[bytes], previous: bytes | None = None, newest_day: int | None = None
) -> bytes | None:
    """The next pool, or None if there is too little to learn from. The lessons' order does not matter.

    Pass the current pool as `previous`, to keep its generations for meters that lag. Pass the `newest_day`
    that was given to `training_due`, to leave out what an earlier replay taught about later days.
    """
    usable = sorted(
        lesson
        for lesson in lessons
        if is_readable(lesson) and (newest_day is None or lesson_day(lesson) <= newest_day)
    )
    if len(usable) < _FEWEST_LESSONS or _is_newer(previous):
        return None
    weights = train(prior_weights(), rows_of(usable), steps=50, rate=3e-4)
    if not np.isfinite(weights).all():
        return None
    learned_to = max(map(lesson_day, usable))
    older = [
        (kept.newest_day, kept.weights) for kept in _generations(previous) if kept.newest_day < learned_to
    ]
    generations = np.array([(learned_to, weights), *older][:_GENERATIONS], _GENERATION)
    return _HEADER.pack(LAYOUT) + generations.tobytes()


def layers_for(pool: bytes | None, last_day: int) -> Layers:
    """The best network that has learned from no day after `last_day`."""
    for generation in _generations(pool):
        if generation.newest_day <= last_day:
            return generation.layers
    return _prior_layers()


@lru_cache(maxsize=1)
def _prior_layers() -> Layers:
    return layers_of(prior_weights())


def _is_newer(pool: bytes | None) -> bool:
    return pool is not None and len(pool) >= _HEADER.size and _HEADER.unpack_from(pool)[0] > LAYOUT


@lru_cache(maxsize=2)
def _generations(pool: bytes | None) -> tuple[_Generation, ...]:
    """Newest first. A pool of another layout, or a damaged one, has none."""
    if (
        not pool
        or not pool.startswith(_HEADER.pack(LAYOUT))
        or (len(pool) - _HEADER.size) % _GENERATION.itemsize
    ):
        return ()
    stored = np.frombuffer(pool, _GENERATION, offset=_HEADER.size)
    return tuple(
        _Generation(int(day), weights, layers_of(weights))
        for day, weights in zip(stored["newest_day"], stored["weights"].copy(), strict=True)
        if np.isfinite(weights).all()
    )
