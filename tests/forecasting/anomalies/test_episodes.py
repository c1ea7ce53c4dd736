"""An episode opens once and closes once, however its readings arrive."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.anomalies.detector import review, scan
from forecasting.formats import NewerFormat
from forecasting.steps.live import Mode, Taken
from forecasting.steps.registration import Registration, register_meter
from forecasting.steps.take import take_readings
from tests.forecasting.anomalies.watched import Watched, curve, shop, solar

# Day 13 is that of a clock change in London.
SPRING, AUTUMN = date(2025, 3, 17).toordinal(), date(2025, 10, 13).toordinal()
DAYS = 21
SPOILS = {
    "high": lambda kwh: kwh * 4,
    "a little high": lambda kwh: kwh * 1.5,
    "low": lambda kwh: kwh * 0.3,
    "zero": lambda kwh: kwh * 0,
    "stuck": lambda kwh: np.full_like(kwh, kwh[0]),
    "gap": lambda kwh: kwh * np.nan,
    "implausible": lambda kwh: np.r_[9000.0, kwh[1:]],
}
faults = st.tuples(st.sampled_from(sorted(SPOILS)), st.integers(7 * 48, DAYS * 48 - 1), st.integers(1, 400))


@settings(max_examples=40)
@given(
    load=st.sampled_from([curve, shop, solar]),
    first_day=st.sampled_from([SPRING, AUTUMN]),
    planted=st.lists(faults, min_size=1, max_size=5),
    finer=st.tuples(st.integers(8, 2 * DAYS), st.integers(1, 8)),
    each=st.integers(2, 30),
)
def test_events_do_not_depend_on_batches_or_on_how_late_the_limits_are(load, first_day, planted, finer, each):
    kwh = load(DAYS)
    for name, first, length in planted:
        kwh.flat[first : first + length] = SPOILS[name](kwh.flat[first : first + length])
    kwh[-1, -1] = 0.1
    rows = [row.repeat(2) / 2 if 0 <= day - finer[0] < finer[1] else row for day, row in enumerate(kwh)]

    def new():
        return Watched(first_day=first_day, timezone="Europe/London", silent_seconds=10**9).feed(rows[:7])

    late = new()
    late.take(*late.readings(rows[7:], 7))
    meters = [new().feed(rows[7:], 7, size) for size in (1, each, None)]
    for meter in (*meters, late):
        # A last day with a gap stays open. If its limits came late, it is checked at the next sweep.
        meter.note(meter.fleet.pass_time(0))
    meters[0].episodes()
    for meter in (*meters[1:], late):
        assert sorted(meter.events, key=repr) == sorted(meters[0].events, key=repr)
        assert sorted(meter.grown, key=repr) == sorted(meters[0].grown, key=repr)
        assert meter.meter.history.habits == meters[0].meter.history.habits
        assert meter.untrusted() == meters[0].untrusted()


def high_from_evening_to_morning(days=16, slots=48):
    kwh = curve(days, slots=slots)
    kwh[12, 20 * slots // 24 :] *= 3
    kwh[13, : 8 * slots // 24] *= 3
    return kwh


@pytest.mark.parametrize(("first_day", "hours"), [(SPRING, 7), (AUTUMN, 9)])
def test_an_episode_lasts_through_midnight_and_a_clock_change(first_day, hours):
    meter = Watched(first_day=first_day, timezone="Europe/London").feed(high_from_evening_to_morning())
    assert meter.episodes() == [("high", meter.at(12, 20), meter.at(13, hours))]


def test_an_episode_lasts_through_days_with_no_readings():
    kwh = curve(20)
    kwh[12:17] *= 0.3
    kwh[13:16] = np.nan
    meter = Watched(silent_seconds=10**9).feed(kwh)
    assert meter.episodes() == [("low", meter.at(12), meter.at(17))]


@pytest.mark.parametrize(("before", "after"), [(48, 96), (96, 48)])
def test_an_episode_lasts_through_a_change_of_interval(before, after):
    meter = Watched().feed(high_from_evening_to_morning(slots=before)[:13])
    meter.feed(high_from_evening_to_morning(slots=after)[13:], 13, each=1)
    assert meter.episodes() == [("high", meter.at(12, 20), meter.at(13, 8))]


def test_an_episode_lasts_through_a_change_of_interval_in_mid_day():
    coarse, fine = high_from_evening_to_morning(), high_from_evening_to_morning(slots=96)
    coarse[13, 8:], fine[13, :16] = np.nan, np.nan
    meter = Watched().feed(coarse[:14]).feed(fine[13:], 13, each=1)
    assert meter.episodes() == [("high", meter.at(12, 20), meter.at(13, 8))]


@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/London", "America/New_York", "Asia/Kolkata"])
@pytest.mark.parametrize("prompt", [True, False])
def test_an_episode_lasts_through_a_change_of_zone(zone, prompt):
    kwh = curve(17)
    kwh[14, 8:36] *= 4
    meter = Watched().feed(kwh[:14])
    readings = list(meter.readings(kwh[14:], 14, each=1))
    meter.take(*readings[:20])
    day_limits = meter.meter.day_limits
    meter.note(meter.fleet.register("m", Registration(timezone=zone)))
    if not prompt:
        # The take step goes on with the old day limits, as it does while the close step is behind.
        meter.take_with(day_limits, readings[20:60])
    for reading in readings[20 if prompt else 60 :]:
        meter.take(reading)
    assert meter.episodes() == [("high", meter.at(14, 4), meter.at(14, 18))]


@pytest.mark.parametrize("zones", [["Europe/Berlin", "UTC"], ["Asia/Tokyo", "Europe/London"]])
@pytest.mark.parametrize("prompt", [True, False])
def test_an_episode_that_ended_before_a_change_of_zone_and_back_closes_once(zones, prompt):
    kwh = high_from_evening_to_morning()
    meter = Watched().feed(kwh[:13])
    readings = list(meter.readings(kwh[13:], 13, each=1))
    meter.take(*readings[:30])
    # These carry the episode as open, and start when the day does that the meter comes back to.
    day_limits = meter.meter.day_limits
    for zone in zones:
        meter.note(meter.fleet.register("m", Registration(timezone=zone)))
    meter.take_with(meter.meter.day_limits if prompt else day_limits, readings[30:40])
    meter.take(*readings[40:])
    assert meter.episodes() == [("high", meter.at(12, 20), meter.at(13, 8))]


def test_a_new_zone_that_leaves_the_open_day_as_it_is_leaves_its_limits():
    meter = Watched().feed(curve(14))
    day_limits = meter.meter.day_limits
    meter.feed(3 * curve(14)[13:], 13)
    meter.note(meter.fleet.register("m", Registration(timezone="Europe/London")))
    assert meter.meter.day_limits == day_limits


def test_the_limits_of_a_new_zone_do_not_depend_on_late_readings_that_wait_behind_it():
    def limits(lags):
        meter = Watched().feed(curve(14))
        live, rules, taken = meter.meter.live, meter.fleet.rules, Taken()
        register_meter("m", live, Registration("America/New_York"), rules, taken)
        if not lags:
            meter.fleet.close(taken)
            taken = Taken()
        take_readings("m", live, b"", meter.readings(3 * curve(1), 12), rules, taken)
        meter.fleet.close(taken)
        return meter.meter.day_limits

    assert limits(lags=True) == limits(lags=False)


def test_an_episode_lasts_through_a_revised_forecast():
    kwh = high_from_evening_to_morning()
    late, kwh[11, 30] = np.where(np.arange(48) == 30, 1.1, np.nan), np.nan
    meter = Watched().feed(kwh[:13])
    readings = list(meter.readings(kwh[13:], 13, each=1))
    meter.take(*readings[:6])
    assert meter.feed([late], 11, each=1).meter.history.forecast.revision == 1
    meter.take(*readings[6:])
    assert meter.episodes() == [("high", meter.at(12, 20), meter.at(13, 8))]


def test_readings_sent_twice_flag_nothing_twice():
    kwh = high_from_evening_to_morning()
    meter = Watched()
    for reading in meter.readings(kwh, each=12):
        meter.take(reading)
        meter.take(reading)
    assert meter.feed(kwh).kinds() == ["high"]
    assert meter.flagged() == [(meter.at(12, 20), meter.at(13, 8))]


def test_a_day_that_arrives_backwards_is_checked_when_it_closes():
    kwh = curve(15)
    kwh[14, 10:20] *= 4
    meter = Watched().feed(kwh[:14])
    for reading in reversed(list(meter.readings(kwh[14:], 14, each=1))):
        meter.take(reading)
    assert meter.episodes() == [("high", meter.at(14, 5), meter.at(14, 10))]


def test_an_import_flags_nothing_but_keeps_faults_from_the_models():
    kwh = curve(16)
    kwh[12, 12:36] *= 10
    meter = Watched()
    assert meter.take_as(Mode.IMPORT, kwh) == []
    assert len(meter.untrusted()) == 24


def test_a_fault_that_began_in_an_import_is_flagged_if_live_readings_carry_it_on():
    kwh = high_from_evening_to_morning()
    meter = Watched()
    assert meter.take_as(Mode.IMPORT, kwh[:13]) == []
    assert meter.feed(kwh[13:], 13).episodes() == [("high", meter.at(12, 20), meter.at(13, 8))]


def test_an_import_closes_what_was_open():
    kwh = curve(18)
    kwh[12:16] *= 0.3
    meter = Watched().feed(kwh[:13])
    meter.take_as(Mode.IMPORT, kwh[13:], 13)
    assert meter.episodes() == [("low", meter.at(12), meter.at(14))]


def test_the_stored_state_of_a_30_minute_meter_is_small():
    meter = Watched().feed(high_from_evening_to_morning(40)).meter
    assert len(meter.day_limits) <= 480
    assert len(meter.history.habits) <= 400


def test_state_from_a_later_release_is_refused():
    meter = Watched().feed(curve(2)).meter
    day = next(meter.history.exact_days())
    with pytest.raises(NewerFormat, match="newer than this release"):
        scan(b"\x03" + meter.day_limits[1:], b"", day, [], day.end)
    with pytest.raises(NewerFormat, match="newer than this release"):
        review(b"\x02" + meter.history.habits[1:], b"", b"", day, True)
