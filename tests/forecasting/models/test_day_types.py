from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.models.day_types import HOLIDAY, DayType, describe_day


def described(country, text):
    return describe_day(country, date.fromisoformat(text).toordinal())


@pytest.mark.parametrize(
    ("country", "day", "weekday", "day_type"),
    [
        ("DE", "2024-10-03", HOLIDAY, DayType.REST),
        ("GB-ENG", "2024-10-03", 3, DayType.WORKING),
        (None, "2024-12-25", 2, DayType.WORKING),
        ("GB-ENG", "2024-08-26", HOLIDAY, DayType.REST),
        ("GB-SCT", "2024-08-26", 0, DayType.WORKING),
        ("DE", "2024-10-05", 5, DayType.HALF_REST),
        # A holiday on a Saturday closes the shops, as a Sunday does.
        ("DE", "2020-10-03", 6, DayType.REST),
        ("IL", "2024-11-08", 4, DayType.HALF_REST),
        ("IL", "2024-11-10", 6, DayType.WORKING),
        ("DE-XX", "2024-10-03", HOLIDAY, DayType.REST),
        ("XX", "2024-10-06", 6, DayType.REST),
    ],
)
def test_a_day_follows_its_countrys_holidays_and_weekend(country, day, weekday, day_type):
    assert (described(country, day).weekday, described(country, day).type) == (weekday, day_type)


def test_a_subdivision_that_is_spelt_as_a_name_keeps_its_own_holidays():
    assert described("DE-Augsburg", "2024-08-08").weekday == HOLIDAY
    assert described("DE", "2024-08-08").weekday == 3


def test_bridge_days_and_the_years_end_are_marked():
    assert described("DE", "2024-10-04").bridge
    assert not described("DE", "2024-10-02").bridge
    assert described("DE", "2024-12-30").year_end
    assert not described("DE", "2025-01-03").year_end
    assert not described("JP", "2024-12-26").year_end


@given(st.sampled_from([None, "DE", "KR", "SA"]), st.dates(date(2015, 1, 1), date(2020, 1, 1)))
def test_a_working_day_keeps_its_weekday_and_only_it_can_be_half_a_holiday(country, day):
    found = describe_day(country, day.toordinal())
    if found.type == DayType.WORKING:
        assert found.weekday == day.weekday()
    else:
        assert not (found.bridge or found.year_end)
