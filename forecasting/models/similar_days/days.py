"""A meter's usable days, and which of them say most about another day."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.day_types import HOLIDAY, DayType, describe_day

# A forecast sees no further back than the exact window, so training does not either.
LATEST_DAYS = 35
_LEAST_OBSERVED_SHARE = 0.75
_HALF_LIFE_DAYS = 7.0
_OTHER_WEEKDAY = 0.3
_OTHER_TYPE = 0.002


@dataclass(frozen=True, slots=True)
class Calendar:
    """Some dates, in rising order. Each array has a row for each."""

    ordinals: Ints
    weekdays: Ints
    types: Ints
    # The networks' view of a date: its type, and whether it is a holiday or a working day near holidays.
    flags: Floats

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Calendar":
        return Calendar(self.ordinals[chosen], self.weekdays[chosen], self.types[chosen], self.flags[chosen])


def calendar_of(country: str | None, ordinals: Ints) -> Calendar:
    days = [describe_day(country, ordinal) for ordinal in ordinals.tolist()]
    weekdays, types, quiet = np.array([(day.weekday, day.type, day.bridge or day.year_end) for day in days]).T
    flags = [*(types == day_type for day_type in DayType), weekdays == HOLIDAY, quiet]
    return Calendar(ordinals, weekdays, types, np.array(flags, dtype=np.float64).T)


def usable_days(loads: Floats, observed: Bools, last_day: int) -> tuple[Ints, Floats]:
    """The ordinals and loads of the days that were mostly observed, with gaps bridged by straight lines."""
    shares = observed.mean(axis=1)
    chosen = np.flatnonzero(shares >= _LEAST_OBSERVED_SHARE)
    days = loads[chosen]
    for row in np.flatnonzero(shares[chosen] < 1):
        seen = np.flatnonzero(observed[chosen[row]])
        days[row] = np.interp(np.arange(days.shape[1]), seen, days[row, seen])
    return chosen + last_day + 1 - len(loads), days


def latest_alike(targets: Calendar, known: Calendar, values: Floats, default: Floats) -> Floats:
    """For each target, a mean of the `values` of earlier known days: recent ones of its weekday count most.

    `default` counts for little, and stands in where there is no such day.
    """
    ages = targets.ordinals[:, None] - known.ordinals
    by_age = np.r_[0.0, 0.5 ** (np.arange(LATEST_DAYS) / _HALF_LIFE_DAYS), 0.0]
    weights = by_age.take(ages, mode="clip")
    same_type = np.where(targets.types[:, None] == known.types, _OTHER_WEEKDAY, _OTHER_TYPE)
    weights *= np.where(targets.weekdays[:, None] == known.weekdays, 1.0, same_type)
    default_weight = _OTHER_TYPE / 2
    return np.asarray(
        (weights @ values + default_weight * default) / (weights.sum(axis=1)[:, None] + default_weight)
    )
