"""What kind of day a date is in a meter's country: its weekday, and whether people work on it."""

from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from functools import lru_cache

# The eighth weekday: a public holiday that falls on a working day.
HOLIDAY = 7
_USUAL_WEEKEND = frozenset({5, 6})


class DayType(IntEnum):
    WORKING = 0
    # The first day of a two-day weekend, on which shops are often open.
    HALF_REST = 1
    # The weekend's last day, and public holidays.
    REST = 2


@dataclass(frozen=True, slots=True)
class Day:
    # Monday is 0; HOLIDAY replaces a working weekday, and a holiday at the weekend counts as its last day.
    weekday: int
    type: DayType
    # A lone working day between a holiday and another day off.
    bridge: bool
    # A working day from 24 December to 2 January, where Christmas is a holiday.
    year_end: bool


@lru_cache(maxsize=16384)
def describe_day(country: str | None, day: int) -> Day:
    """`country` is like `DE` or `GB-ENG`; without a known one there are only Saturdays and Sundays.

    >>> describe_day("DE", date(2024, 5, 9).toordinal()).type  # Ascension
    <DayType.REST: 2>
    >>> describe_day("DE", date(2024, 5, 10).toordinal()).bridge
    True
    """
    when = _date(day)
    weekend = weekend_of(country, day)
    if when.weekday() in weekend:
        rest = max(weekend)
        if when.weekday() == rest or _is_holiday(country, day):
            return Day(rest, DayType.REST, bridge=False, year_end=False)
        return Day(when.weekday(), DayType.HALF_REST, bridge=False, year_end=False)
    if _is_holiday(country, day):
        return Day(HOLIDAY, DayType.REST, bridge=False, year_end=False)
    bridge = all(
        _is_holiday(country, near) or _date(near).weekday() in weekend for near in (day - 1, day + 1)
    )
    year_end = not (1, 2) < (when.month, when.day) < (12, 24) and _is_holiday(
        country, date(when.year, 12, 25).toordinal()
    )
    return Day(when.weekday(), DayType.WORKING, bridge, year_end)


def weekend_of(country: str | None, day: int) -> frozenset[int]:
    return _year(country, _date(day).year)[1]


def _date(day: int) -> date:
    return date.fromordinal(min(max(day, 1), date.max.toordinal()))


def _is_holiday(country: str | None, day: int) -> bool:
    return day in _year(country, _date(day).year)[0]


@lru_cache(maxsize=1024)
def _year(country: str | None, year: int) -> tuple[frozenset[int], frozenset[int]]:
    """The year's public holidays, and the weekdays of its weekend."""
    if not country:
        return frozenset(), _USUAL_WEEKEND
    import holidays

    nation, _, subdivision = country.partition("-")
    for part in (subdivision or None, None):
        try:
            calendar = holidays.country_holidays(nation, subdiv=part, years=year)
        except NotImplementedError:
            # Codes are checked where they come in. One that a later `holidays` drops must not stop a meter.
            continue
        return frozenset(map(date.toordinal, calendar)), frozenset(calendar.weekend) or _USUAL_WEEKEND
    return frozenset(), _USUAL_WEEKEND
