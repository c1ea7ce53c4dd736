"""The network that turns a day's level vector, and the latest days of its class, into its loads."""

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.similar_days import network
from forecasting.models.similar_days.days import Calendar, latest_alike
from forecasting.models.similar_days.levels import levels_of

# The latest days enter the network as this many means, which keeps its stored weights small.
_PARTS_OF_DAY = 12
_HALF_LIFE_DAYS = 120.0
_DECAY = 1.0
# Brings usual departures to about one, where the sigmoid works best.
_GAIN = 4.0


def train_curves(calendar: Calendar, days: Floats, centre: Floats) -> Floats:
    """The weights of the network for one class, which learns how a day departs from the latest ones."""
    latest = latest_alike(calendar, calendar, days, centre)
    importance = 0.5 ** ((calendar.ordinals[-1] - calendar.ordinals) / _HALF_LIFE_DAYS)
    return network.train(
        _inputs(calendar, levels_of(days), latest, centre), days - latest, importance, _DECAY
    )


def predict_curves(
    weights: Floats, centre: Floats, targets: Calendar, levels: Floats, known: Calendar, days: Floats
) -> Floats:
    """(targets, slots), from the targets' predicted `levels` and the class's `known` days."""
    latest = latest_alike(targets, known, days, centre)
    return latest + network.run(weights, _inputs(targets, levels, latest, centre), len(centre))


def _inputs(calendar: Calendar, levels: Floats, latest: Floats, centre: Floats) -> Floats:
    shape = (latest - centre).reshape(len(latest), _PARTS_OF_DAY, -1).mean(axis=2)
    return np.column_stack([_GAIN * (levels - levels_of(latest)), _GAIN * shape, calendar.flags])
