from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.errors import BadInput
from forecasting.meter.calendar import day_at, day_bounds, wall_slots
from forecasting.meter.zones import instants_at, zone_named, zone_names
from tests.forecasting.steps.one_meter import DAY, OneMeter, at

CHANGES = [
    ("Europe/Paris", "2020-03-29", 46),
    ("Europe/London", "2024-10-27", 50),
    ("Australia/Lord_Howe", "2024-04-07", 49),
    ("Australia/Lord_Howe", "2024-10-06", 47),
    ("America/Santiago", "2024-09-08", 46),  # Midnight is skipped.
    ("America/Havana", "2024-11-03", 50),  # Midnight comes twice.
    ("Antarctica/Troll", "2024-03-31", 44),
    ("Asia/Kathmandu", "2024-06-01", 48),
]


@pytest.mark.parametrize("minutes", [30, 15])
@pytest.mark.parametrize(("zone", "day", "half_hours"), CHANGES)
def test_a_day_has_the_intervals_of_its_zone_and_closes_with_the_last(zone, day, half_hours, minutes):
    count, slots = half_hours * 30 // minutes, 1440 // minutes
    start = at(day, zone)
    meter = OneMeter(zone).send(start - DAY, [0.5] * slots, minutes)
    (before,) = meter.forecasts
    assert (date.fromordinal(before.day).isoformat(), before.start) == (day, start)
    assert before.curves_kwh().shape == (4, count + 2 * slots)

    for index in range(count):
        assert len(meter.forecasts) == 1
        meter.send(start + index * 60 * minutes, 0.5, minutes)
    assert meter.forecasts[1].start == start + count * 60 * minutes
    assert sum(kwh for instant, kwh in meter.kwh().items() if instant >= start) == count * 0.5


def test_a_date_that_a_zone_skipped_is_no_day():
    start = at("2011-12-29", "Pacific/Apia")
    meter = OneMeter("Pacific/Apia").send(start, [0.5] * 96)
    assert len(meter.kwh()) == 96
    assert date.fromordinal(meter.forecasts[-1].day) == date(2012, 1, 1)


@given(st.sampled_from(sorted(zone_names())), st.integers(at("2012-01-01"), at("2036-01-01")))
def test_local_days_tile_time_and_their_slots_follow_the_wall_clock(zone, instant):
    day, start, end = day_at(zone, instant)
    assert start <= instant < end == day_bounds(zone, day + 1).start
    clock = datetime.fromtimestamp(instant, zone_named(zone))
    assert clock.toordinal() == day
    assert wall_slots(zone, day, 15)[(instant - start) // 900] == (clock.hour * 60 + clock.minute) // 15


def test_a_local_time_is_refused_only_where_it_is_ambiguous_or_skipped():
    meter = OneMeter("Europe/London")
    for local in ("2024-10-27T00:30:00", "2024-10-27T01:30:00", "2024-03-31T01:30:00"):
        meter.send(local, 1.0)
    assert meter.kwh() == {at("2024-10-26T23:30"): 1.0}
    assert "comes twice in Europe/London" in meter.refusals[0].message
    assert "does not exist in Europe/London" in meter.refusals[1].message


def test_the_grid_counts_from_local_midnight_and_snaps_within_a_minute():
    midnight = at("2026-03-02", "Asia/Kathmandu")
    meter = OneMeter("Asia/Kathmandu")
    for offset in (-60, 1800 + 60, 3600 + 61, 900):
        meter.send(midnight + offset, 1.0)
    assert list(meter.kwh()) == [midnight, midnight + 1800]
    assert [refusal.reason for refusal in meter.refusals] == ["off_grid", "off_grid"]


@pytest.mark.parametrize("name", ["Mars/Olympus", "", "../etc/passwd", "Europe", "a\x00"])
def test_an_unknown_zone_is_named(name):
    with pytest.raises(BadInput, match="unknown time zone"):
        zone_named(name)


@pytest.mark.parametrize(("latest", "hours"), [(False, [-0.5, 0.5, 2.5]), (True, [-0.5, 1.5, 2.5])])
def test_a_local_time_that_comes_twice_is_its_first_instant_or_its_last(latest, hours):
    # Berlin's clocks go back from 3:00 to 2:00 on this day.
    midnight = (date(2025, 10, 26) - date(1970, 1, 1)).days * 86400
    instants, exists = instants_at("Europe/Berlin", midnight + 1800 * np.array([3, 5, 7]), latest)
    assert ((instants - midnight) / 3600).tolist() == hours
    assert exists.all()
