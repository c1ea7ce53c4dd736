"""Corrects a group's next hours from its live error, with an online linear regression by River.

It predicts the next period's error from the last one and from two running means, and is then fed its own
predictions to go further. Errors are divided by their running size, so one learning rate fits any group.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

NEXT_HOURS = 4

_FIRST_WEIGHTS = (0.45, 0.25, 0.1)
_LEARNING_RATE = 0.002
# How much of each input a new error replaces: the last error, and means over about two hours and a day.
_PACES = (1.0, 0.25, 0.03)
_SIZE_PACE = 0.02
# No error counts for more than this many times the usual size, so that one event does not undo the weights.
_LARGEST_ERROR = 4.0
# Weights that add up to more than one would make the corrections grow without end.
_LARGEST_GAIN = 0.98


class Nowcast(msgspec.Struct, array_like=True, gc=False):
    # The last period whose error it has seen.
    period: int = 0
    seen: int = 0
    size_kwh: float = 0.0
    inputs_kwh: tuple[float, ...] = (0.0, 0.0, 0.0)
    weights: tuple[float, ...] = _FIRST_WEIGHTS


def learn(nowcast: Nowcast, period: int, error_kwh: float) -> None:
    inputs = _inputs_for(nowcast, period)
    nowcast.seen += 1
    pace = max(_SIZE_PACE, 1 / nowcast.seen)
    nowcast.size_kwh = size = math.sqrt((1 - pace) * nowcast.size_kwh**2 + pace * error_kwh**2)
    if size > 1e-6 and period == nowcast.period + 1:
        model = model_maker()(nowcast.weights)
        last, fast, slow, error = [_bounded(each / size) for each in (*inputs, error_kwh)]
        model.learn_one({0: last, 1: fast, 2: slow}, error)
        weights = model.weights
        nowcast.weights = weights[0], weights[1], weights[2]
    nowcast.period, nowcast.inputs_kwh = period, _after(inputs, error_kwh)


def corrections_kwh(nowcast: Nowcast, period: int, count: int, error_kwh: float | None = None) -> list[float]:
    """For `count` periods after `period`. `error_kwh` is that period's own, if it has not been learned."""
    if error_kwh is None:
        inputs = _inputs_for(nowcast, period + 1)
    else:
        inputs = _after(_inputs_for(nowcast, period), error_kwh)
    # River's own prediction is this sum, at many times the cost.
    (of_last, of_fast, of_slow), damping = nowcast.weights, max(1.0, sum(nowcast.weights) / _LARGEST_GAIN)
    (last, fast, slow), (_, fast_pace, slow_pace), corrections = inputs, _PACES, []
    for _ in range(count):
        corrections.append(last := (of_last * last + of_fast * fast + of_slow * slow) / damping)
        fast, slow = fast + fast_pace * (last - fast), slow + slow_pace * (last - slow)
    return corrections


def _inputs_for(nowcast: Nowcast, period: int) -> tuple[float, ...]:
    """Over a gap, the means fade as if the forecast had been right."""
    gap = period - nowcast.period - 1
    if gap <= 0:
        return nowcast.inputs_kwh
    return tuple(each * (1 - pace) ** gap for each, pace in zip(nowcast.inputs_kwh, _PACES, strict=True))


def _after(inputs: tuple[float, ...], error_kwh: float) -> tuple[float, ...]:
    _, fast, slow = inputs
    return error_kwh, fast + _PACES[1] * (error_kwh - fast), slow + _PACES[2] * (error_kwh - slow)


def _bounded(value: float) -> float:
    return value if abs(value) <= _LARGEST_ERROR else math.copysign(_LARGEST_ERROR, value)


@cache
def model_maker() -> Callable[[tuple[float, ...]], Any]:
    """Importing River takes a second or more, which only a process that corrects groups should pay."""
    from river import linear_model, optim

    class Stored(optim.base.Initializer):
        def __init__(self, weights: tuple[float, ...]) -> None:
            self.weights = iter(weights)

        def __call__(self, shape: int = 1) -> float:
            return next(self.weights)

    # River keeps nothing between calls: it takes the stored weights as its initial ones.
    optimizer, loss, never = optim.SGD(_LEARNING_RATE), optim.losses.Squared(), optim.schedulers.Constant(0)
    return lambda weights: linear_model.LinearRegression(
        optimizer, loss, intercept_lr=never, initializer=Stored(weights)
    )
