"""A day's level vector V, and the network that predicts it. V is the mean, maximum, minimum and energy."""

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.similar_days import network
from forecasting.models.similar_days.days import Calendar, latest_alike

LEVELS = 4
TRAINING_DAYS = 100
_DISTANCE_WEIGHTS = np.array([0.3, 0.3, 0.3, 0.1])
_LAG_DAYS = np.array([1, 2, 7])
_DECAY = 2.0
# Brings a day's usual departure from its like to about one, where the sigmoid works best.
_GAIN = 5.0


def levels_of(days: Floats) -> Floats:
    """(days, 4). Energy is scaled by that of a day at full load, so on scaled days it equals the mean."""
    mean = days.mean(axis=1)
    return np.column_stack([mean, days.max(axis=1), days.min(axis=1), mean])


def level_distances(levels: Floats, centres: Floats) -> Floats:
    """(days, classes): the weighted distance from each V to the V of each class's centre."""
    return np.asarray(np.sqrt((levels[:, None] - levels_of(centres)) ** 2 @ _DISTANCE_WEIGHTS))


def train_levels(calendar: Calendar, levels: Floats) -> tuple[Floats, Floats]:
    """The network's weights, and its V for the last hundred days."""
    usual = latest_alike(calendar, calendar, levels, levels.mean(axis=0))
    recent = slice(-min(TRAINING_DAYS, len(levels) - 7), None)
    inputs = _inputs(calendar[recent], usual[recent], calendar.ordinals, levels - usual)
    weights = network.train(inputs, (levels - usual)[recent], np.ones(len(inputs)), _DECAY)
    return weights, usual[recent] + network.run(weights, inputs, LEVELS)


def predict_levels(weights: Floats, calendar: Calendar, levels: Floats) -> Floats:
    """V for the dates of `calendar` past those of `levels`. Each builds on the predictions before it."""
    known = len(levels)
    usual = latest_alike(calendar, calendar[:known], levels, levels.mean(axis=0))
    departures = np.zeros_like(usual)
    departures[:known] = levels - usual[:known]
    for day in range(known, len(usual)):
        inputs = _inputs(calendar[day : day + 1], usual[day : day + 1], calendar.ordinals, departures)
        departures[day] = network.run(weights, inputs, LEVELS)[0]
    return usual[known:] + departures[known:]


def _inputs(targets: Calendar, usual: Floats, ordinals: Ints, departures: Floats) -> Floats:
    """Earlier days' V enter as departures from their own like, so that a Sunday can inform a Monday."""
    wanted = targets.ordinals[:, None] - _LAG_DAYS
    rows = np.searchsorted(ordinals, wanted)
    earlier = departures[rows] * (ordinals[rows] == wanted)[:, :, None]
    return np.column_stack([_GAIN * earlier.reshape(len(usual), -1), usual - 0.5, targets.flags])
