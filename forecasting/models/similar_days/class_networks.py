"""A network for each class of days, and the choice among them."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.similar_days.classes import classes_of, medoid, similar_to, squared_distances
from forecasting.models.similar_days.curves import predict_curves, train_curves
from forecasting.models.similar_days.days import Calendar, latest_alike
from forecasting.models.similar_days.levels import level_distances

# The label of the network that is trained on all days. It serves the days that no class suits.
ALL_DAYS = 0
# Each costs 3 KB of the meter's memory.
MAX_CLASSES = 4
# Smaller classes are outliers.
_LEAST_CLASS_DAYS = 14
# A class is a candidate for a date if it holds this share of the latest days like that date. Otherwise a
# summer Friday could be given last winter's Saturday, which has the same V and another shape.
_LEAST_SHARE = 0.3
_FARTHEST_LEVELS = 0.1
_CURRENT_DAYS = 21


@dataclass(frozen=True, slots=True)
class ClassNetworks:
    """Each array has a row for all days, and then one for each class."""

    centres: Floats
    weights: Floats


def useful_classes(calendar: Calendar, days: Floats, limit: int) -> list[Ints]:
    """The largest classes that are not outliers and that the site still visits."""
    current = calendar.ordinals > calendar.ordinals[-1] - _CURRENT_DAYS
    classes = [
        members for members in classes_of(days) if len(members) >= _LEAST_CLASS_DAYS and current[members[-1]]
    ]
    return sorted(classes, key=len, reverse=True)[:limit]


def train_class_networks(calendar: Calendar, days: Floats, limit: int) -> ClassNetworks:
    centres = [days.mean(axis=0)]
    weights = [train_curves(calendar, days, centres[0])]
    for members in useful_classes(calendar, days, limit) if limit else []:
        centres.append(medoid(days[members]))
        weights.append(train_curves(calendar[members], days[members], centres[-1]))
    return ClassNetworks(np.array(centres), np.array(weights))


def class_curves(
    networks: ClassNetworks, targets: Calendar, levels: Floats, known: Calendar, days: Floats
) -> tuple[Floats, Ints]:
    """The curve of each target date, and the label of the class that its predicted `levels` chose."""
    chosen, labels = np.full(len(levels), ALL_DAYS), np.full(len(days), ALL_DAYS)
    if len(centres := networks.centres[1:]):
        nearest = squared_distances(days, centres).argmin(axis=1)
        labels = np.where(similar_to(centres[nearest], days), nearest + 1, ALL_DAYS)
        membership = (labels[:, None] == np.arange(1, len(centres) + 1)).astype(np.float64)
        shares = latest_alike(targets, known, membership, np.zeros(len(centres)))
        distances = np.where(shares >= _LEAST_SHARE, level_distances(levels, centres), np.inf)
        chosen = np.where(distances.min(axis=1) <= _FARTHEST_LEVELS, distances.argmin(axis=1) + 1, ALL_DAYS)
    curves = np.empty((len(levels), days.shape[1]))
    for label in set(chosen.tolist()):
        wanted, members = chosen == label, (labels == label) | (label == ALL_DAYS)
        weights, centre = networks.weights[label], networks.centres[label]
        curves[wanted] = predict_curves(
            weights, centre, targets[wanted], levels[wanted], known[members], days[members]
        )
    return curves, chosen
