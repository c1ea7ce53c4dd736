import numpy as np
import pytest

from forecasting.meter.reading import ESTIMATED, PRESENT
from tests.forecasting.anomalies.watched import Watched, curve, shop, solar


@pytest.mark.parametrize("slots", [48, 96])
@pytest.mark.parametrize("hours", [3, 24])
@pytest.mark.parametrize("kw", [0, 0.1, 1.3])
def test_zero_or_a_stuck_value_is_a_flatline_and_nothing_else(kw, hours, slots):
    kwh = curve(17, slots=slots)
    first = 14 * slots + 10 * slots // 24
    kwh.flat[first : first + hours * slots // 24] = kw * 24 / slots
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("flatline", meter.at(14, 10), meter.at(14, 10 + hours))]
    assert ("stuck at" if kw else "zero") in meter.events[0].message
    assert len(meter.untrusted()) == hours * slots // 24


def test_a_day_of_noise_around_zero_at_a_large_site_is_a_flatline():
    kwh = curve(9) * 100
    kwh[7] = [0.01, -0.02] * 24
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("flatline", meter.at(7), meter.at(8))]


def test_a_site_that_reads_zero_every_night_is_flagged_only_when_it_does_not_wake():
    kwh = shop(17, closed_kwh=0)
    kwh[15] = 0
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("flatline", meter.at(15, 8), meter.at(16, 8))]


def test_a_constant_load_is_flagged_when_it_drops_to_zero():
    kwh = np.full((10, 48), 0.25)
    kwh[8, 10:20] = 0
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("flatline", meter.at(8, 5), meter.at(8, 10))]


def test_a_meter_that_often_pauses_for_hours_must_pause_for_longer():
    kwh = curve(24)
    for day, slot in [(0, 3), (1, 30), (2, 15), (9, 39), (18, 22)]:
        kwh[day, slot : slot + 8] = 0
    kwh[22, 10:40] = 0
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("flatline", meter.at(22, 5), meter.at(22, 20))]


def test_a_stuck_export_is_a_flatline():
    kwh = solar(16)
    kwh[14, 24:34] = -0.8
    assert Watched().feed(kwh).kinds() == ["flatline"]


def test_an_even_estimate_is_not_a_stuck_meter():
    kwh = curve(15)
    kwh[14, 20:30] = 0.9
    assert Watched().feed(kwh[:14]).feed(kwh[14:], 14, marks=PRESENT | ESTIMATED).events == []


def test_a_constant_load_past_any_usual_one_is_high_as_well():
    kwh = curve(16)
    kwh[14, 20:32] = 3.0
    assert Watched().feed(kwh).kinds() == ["high", "flatline"]


def test_a_low_meter_that_then_dies_is_low_only_until_then():
    kwh = curve(18)
    kwh[14] *= 0.3
    kwh[15] = 0
    meter = Watched().feed(kwh)
    assert meter.episodes() == [("low", meter.at(14), meter.at(15)), ("flatline", meter.at(15), meter.at(16))]


def test_a_site_that_stays_dead_stays_flagged_but_its_forecast_follows_after_two_weeks():
    kwh = curve(60)
    kwh[14:58] = 0
    meter = Watched().feed(kwh[:27])
    assert meter.forecast_kwh() == pytest.approx(1.2 * 24, rel=0.05)
    assert meter.feed(kwh[27:29], 27).forecast_kwh() == 0
    assert meter.feed(kwh[29:58], 29).episodes() == [("flatline", meter.at(14), None)]
    assert meter.feed(kwh[58:], 58).episodes()[0] == ("flatline", meter.at(14), meter.at(58))
