from datetime import date

import numpy as np
import pytest

from forecasting.meter.reading import ESTIMATED, PRESENT
from tests.forecasting.anomalies.watched import HOUR, Watched, curve, shop, solar

MODELS = ["combined", "visvm", "mean7"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("factor", "hours"), [(6, 3), (10, 12)])
def test_load_far_past_the_peak_is_one_episode_and_moves_no_forecast(model, factor, hours):
    kwh = curve(15)
    kwh[14, 12 : 12 + 2 * hours] *= factor
    meter = Watched(model).feed(kwh)
    assert meter.episodes() == [("high", meter.at(14, 6), meter.at(14, 6 + hours))]
    assert meter.forecast_kwh() == pytest.approx(1.2 * 24, rel=0.05)
    closed = meter.events[1]
    assert closed.observed_kwh == pytest.approx(kwh[14, 12 : 12 + 2 * hours].sum(), rel=1e-3)
    assert closed.expected_kwh == pytest.approx(closed.observed_kwh / factor, rel=0.1)


def test_the_flag_comes_with_the_reading_that_shows_it_and_says_what_happened():
    kwh = np.full((15, 48), 0.5)
    kwh[14, 20:] = 1.5 + np.arange(28) / 10_000
    meter = Watched().feed(kwh[:14])
    readings = list(meter.readings(kwh[14:], 14, each=1))
    assert not meter.take(*readings[:21])
    ((_, opened),) = meter.fleet.take({"m": [readings[21]]}).taken.anomalies
    assert opened.message == (
        "Load has been unusually high since 2025-01-20T10:00:00Z: by 2025-01-20T11:00:00Z, "
        "3 kWh where 1 kWh was "
        "expected. Check for equipment that was left on, or a new load."
    )


@pytest.mark.parametrize(("kwh_read", "kinds"), [(2.5, []), (15, ["high"])])
def test_one_reading_is_an_episode_only_far_past_the_peak(kwh_read, kinds):
    kwh = curve(15)
    kwh[14, 4] = kwh_read
    assert Watched().feed(kwh).kinds() == kinds


def test_an_hour_far_past_the_peak_is_high_however_much_the_meter_varies_below_it():
    kwh = curve(22) * np.random.default_rng(3).choice([0.1, 1], (22, 8)).repeat(6, axis=1)
    kwh[21, 22:24] = 2.8 * kwh.max() + np.array([0, 0.01])
    meter = Watched().feed(kwh[:21])
    assert meter.feed(kwh[21:], 21).episodes()[-1] == ("high", meter.at(21, 11), meter.at(21, 12))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("share", [0.2, 0.5])
def test_a_bypassed_meter_is_one_low_episode_over_days_though_the_forecast_follows(model, share):
    kwh = curve(20)
    kwh[14:18] *= share
    meter = Watched(model).feed(kwh[:18])
    assert meter.forecast_kwh() < 0.75 * 1.2 * 24
    assert meter.feed(kwh[18:], 18).episodes() == [("low", meter.at(14), meter.at(18))]
    assert meter.events[1].expected_kwh == pytest.approx(4 * 1.2 * 24, rel=0.05)
    assert meter.untrusted() == []


@pytest.mark.parametrize(("factor", "hidden"), [(3, False), (10, True), (-10, True)])
def test_an_episode_is_kept_from_the_models_only_if_it_is_far_past_the_peak(factor, hidden):
    kwh = curve(15)
    kwh[14, 4:16] *= factor
    meter = Watched().feed(kwh)
    assert meter.flagged() == [(meter.at(14, 2), meter.at(14, 8))]
    assert meter.untrusted() == (list(range(meter.at(14, 2), meter.at(14, 8), HOUR // 2)) if hidden else [])


def test_the_models_learn_at_once_from_people_who_move_into_an_empty_home():
    kwh = curve(18)
    kwh[:14] /= 50
    meter = Watched().feed(kwh)
    assert meter.kinds() == ["high"]
    assert meter.untrusted() == []
    assert meter.forecast_kwh() > 0.5 * 1.2 * 24


@pytest.mark.parametrize("first_day", [date(2025, 1, 6), date(2025, 3, 10), date(2025, 10, 6)])
def test_the_limits_learn_nothing_from_an_episode_even_after_a_clock_change(first_day):
    def limits_after(factor):
        kwh = curve(23)
        kwh[17, 12:24] *= factor
        meter = Watched("combined", first_day.toordinal(), timezone="Europe/London").feed(kwh)
        assert meter.episodes() == [("high", meter.at(17, 6), meter.at(17, 12))]
        return meter.meter.day_limits, meter.untrusted()

    (learned, none), (hidden, some) = limits_after(1.9), limits_after(10)
    assert some and not none
    assert learned == hidden


def closed_on_wednesdays(days):
    kwh = shop(days, noise=0)
    kwh[2::7] = 2.0
    return kwh


def kiln_on_thursdays(days):
    kwh = curve(days, noise=0)
    kwh[3::7, 4:20] += 5
    return kwh


QUIET = {
    "a noiseless curve": curve(24, noise=0),
    "a noisy curve": curve(24, noise=0.3),
    "a constant load": np.full((24, 48), 0.25),
    "a constant export": np.full((24, 48), -0.25),
    "nothing but zeros": np.zeros((24, 48)),
    "zero every night and weekend": shop(24, closed_kwh=0),
    "a noiseless shop": shop(24, noise=0),
    "closed on Wednesdays": closed_on_wednesdays(24),
    "a kiln on Thursdays": kiln_on_thursdays(24),
    "solar export": solar(24),
    "slow growth": curve(24) * 1.005 ** np.arange(24)[:, None],
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", QUIET)
def test_a_meter_that_keeps_to_its_habits_is_never_flagged(name, model):
    assert Watched(model).feed(QUIET[name]).events == []


def test_a_meter_with_next_to_no_history_gets_no_high_or_low():
    kwh = curve(6) * np.array([1, 1, 5, 0.2, 1, 4])[:, None]
    assert Watched().feed(kwh).events == []


def test_a_shop_that_is_closed_is_low_unless_it_is_a_public_holiday():
    kwh = shop(26)
    kwh[24] = kwh[20]
    april = date(2025, 4, 7).toordinal()  # So day 24 is 1 May. The shop was open on Good Friday.
    assert Watched(first_day=april, country="DE").feed(kwh).kinds() == []
    assert Watched(first_day=april).feed(kwh).kinds() == ["low"]


def test_weekday_load_on_a_sunday_is_high():
    kwh = shop(22)
    kwh[20] = kwh[15]
    meter = Watched("combined").feed(kwh)
    assert meter.episodes() == [("high", meter.at(20, 8), meter.at(20, 18))]


@pytest.mark.parametrize(("kind", "slots", "added_kwh"), [("high", (0, 10), 1.5), ("low", (14, 34), -3)])
def test_a_home_that_exports_is_flagged_on_both_sides(kind, slots, added_kwh):
    kwh = solar(23)
    kwh[21, slice(*slots)] += added_kwh
    meter = Watched().feed(kwh)
    assert meter.episodes() == [(kind, meter.at(21, slots[0] / 2), meter.at(21, slots[1] / 2))]


def test_hourly_readings_spread_over_two_intervals_are_checked_too():
    kwh = curve(16, slots=24).repeat(2, axis=1) / 2
    kwh[14, 10:22] *= 4
    assert Watched().feed(kwh, marks=PRESENT | ESTIMATED).kinds() == ["high"]


def test_a_new_weekly_habit_is_flagged_at_most_three_times_and_then_learned():
    kwh = curve(63)
    kwh[16::7, 2:10] += 3.5
    meter = Watched().feed(kwh)
    assert 1 <= len(meter.episodes()) <= 3
    assert meter.untrusted() == meter.flagged() == []
