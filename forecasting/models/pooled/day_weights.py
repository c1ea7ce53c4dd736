"""How much each recent day counts towards each of a target day's profiles.

This depends on the calendar alone, so all meters of a country that close the same day share one result.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.day_types import HOLIDAY, DayType, describe_day, weekend_of
from forecasting.models.pooled.network import Singles

WINDOW_DAYS = 35
# What a day from before a lasting change of load still counts.
_BEFORE_CHANGE = 0.25


class Recent(IntEnum):
    """Weighted means of the window. "Type" is the target's day type, "any" is every day."""

    TYPE = 0
    TYPE_FAST = 1
    TYPE_LATEST = 2
    TYPE_FLAT = 3
    WEEKDAY = 4
    WEEKDAY_LATEST = 5
    ANY = 6
    ANY_FAST = 7
    ANY_LATEST = 8
    # One for each DayType, in its order.
    WORKING = 9
    HALF_REST = 10
    REST = 11


@dataclass(frozen=True, slots=True)
class DayWeights:
    # (len(Recent), WINDOW_DAYS), oldest day first.
    recent: Singles
    # (WINDOW_DAYS,): each day's DayType.
    types: Ints
    # (3, 8): picks from the weekday profiles the target's weekday, its day type, and holidays if it is one.
    weekdays: Singles
    # (8,): half rest, rest, holiday, bridge, year end, last day unlike it, days ahead, eve of a day off.
    flags: Singles


@lru_cache(maxsize=2048)
def day_weights(country: str | None, last_day: int, days_ahead: int, changed_on: int | None) -> DayWeights:
    days = np.arange(last_day - WINDOW_DAYS + 1, last_day + 1)
    window = [describe_day(country, day) for day in days.tolist()]
    target = describe_day(country, last_day + days_ahead)
    weekend = weekend_of(country, last_day)
    rest = max(weekend)
    weekday = rest if target.weekday == HOLIDAY else target.weekday

    types = np.array([day.type for day in window], np.int64)
    usual = np.array([0.2 if day.bridge or day.year_end or day.weekday == HOLIDAY else 1.0 for day in window])
    if target.year_end:
        usual[[day.year_end for day in window]] = 1.0
    if changed_on is not None:
        usual[days < changed_on] *= _BEFORE_CHANGE

    def like(day_type: DayType) -> Floats:
        # Other days stand in, faintly, for as long as a new meter has seen none of this type.
        return usual * np.where(types == day_type, 1, np.where((types > 0) == (day_type > 0), 1e-3, 1e-5))

    def fading(half_life_days: float) -> Floats:
        return np.exp2((days - last_day) / half_life_days, dtype=np.float64)

    def latest(matches: Floats) -> Floats:
        later_matches = (matches > 0.01)[::-1].cumsum()[::-1] - (matches > 0.01)
        return np.where(matches > 0.01, 0.02 ** np.minimum(later_matches, 5), 1e-9 * matches)

    same_type = like(target.type)
    same_weekday = same_type * np.where([day.weekday == weekday for day in window], 1, 1e-3)
    recent = [
        same_type * fading(10),
        same_type * np.maximum(fading(3), 2e-3),
        latest(same_type),
        same_type,
        same_weekday * fading(21),
        latest(same_weekday),
        usual * fading(12),
        fading(2.5),
        latest(np.ones(WINDOW_DAYS)),
        *map(like, DayType),
    ]

    weekdays = np.zeros((3, 8), np.float32)
    weekdays[0, weekday] = 1
    working = target.type == DayType.WORKING
    weekdays[1, :7] = [(other not in weekend) if working else (other in weekend) for other in range(7)]
    weekdays[2, HOLIDAY] = target.weekday == HOLIDAY
    flags = [
        target.type == DayType.HALF_REST,
        target.type == DayType.REST,
        target.weekday == HOLIDAY,
        target.bridge,
        target.year_end,
        working != (window[-1].type == DayType.WORKING),
        days_ahead - 1,
        describe_day(country, last_day + days_ahead + 1).type != DayType.WORKING,
    ]
    return DayWeights(np.array(recent, np.float32), types, weekdays, np.array(flags, np.float32))
