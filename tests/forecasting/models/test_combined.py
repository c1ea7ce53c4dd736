from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from forecasting.evaluation.simulated import FIRST_DAY, business, home, past_of
from forecasting.formats import NewerFormat
from forecasting.models.calibration import calibrate
from forecasting.models.catalog import model_named
from forecasting.models.combined import Combined
from forecasting.models.member_errors import MemberErrors
from forecasting.models.profile import Profile
from forecasting.models.weekday_profiles import update_profiles
from tests.forecasting.models.pasts import follow, forecast

TEMPLATE = past_of(home(1))


def one_day(day, loads, **fields):
    return replace(TEMPLATE, last_day=FIRST_DAY + day, loads=loads[None], **fields)


def test_similar_days_is_a_member_only_for_15_minute_meters_that_are_not_homes():
    def members(loads, **fields):
        return list(forecast(Combined(), past_of(loads, **fields)).prediction.weights)

    assert members(business(40)) == ["profile", "visvm", "similar-days"]
    assert members(business(40), meter_class="residential") == ["profile", "visvm"]
    assert members(business(40, slots=48), meter_class="commercial") == ["profile", "visvm"]


def test_the_mean_is_the_members_under_the_published_weights():
    past = past_of(home(50))
    combined = forecast(Combined(), past).prediction
    alone = {name: forecast(Combined((name,)), past).prediction.kwh for name in combined.weights}
    np.testing.assert_allclose(combined.kwh, sum(combined.weights[name] * alone[name] for name in alone))
    assert combined.weights["visvm"] > 0


def test_the_mean_is_made_of_the_members_means_and_not_of_their_medians():
    past = past_of(home(50))
    combined, alone = (
        forecast(each, past).prediction for each in (Combined(("visvm",)), model_named("visvm"))
    )
    assert combined.kwh.sum() == pytest.approx(alone.kwh.sum(), rel=0.01)
    assert alone.p50.sum() < 0.95 * alone.kwh.sum()


def test_a_meter_goes_on_when_its_class_or_interval_changes():
    memory = forecast(Combined(), past_of(business(40))).memory
    for past in (past_of(business(41), meter_class="residential"), past_of(business(41, slots=48))):
        assert forecast(Combined(), past, memory).prediction.kwh[0].mean() == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("model", [Profile(), Combined()])
def test_a_newer_memory_is_refused(model):
    past = past_of(home(10))
    with pytest.raises(NewerFormat, match="newer"):
        forecast(model, past, b"\x63" + forecast(model, past).memory[1:])


def test_weights_go_by_inverse_variance_once_bias_is_taken_out():
    random, stored = np.random.default_rng(0), [b""]
    for day in range(500):
        errors = MemberErrors([one_day(day, np.zeros(48))], stored, 2)
        stored = errors.stored_with(random.normal([[0], [0.5]], [[2], [1]], (1, 2, 48)), np.array([True]))
    np.testing.assert_allclose(errors.weights[0], [0.2, 0.8], atol=0.2)
    assert errors.biases_kwh[0, 1] > 0.25 > abs(errors.biases_kwh[0, 0])


@pytest.mark.parametrize("daily_change", [-0.02, 0.02])
def test_a_members_steady_bias_is_taken_out_of_the_mean(daily_change):
    # The mean of the last seven days lags a straight line by four days.
    loads = (3 + daily_change * np.arange(70))[:, None] * np.ones((1, 1, 48))
    error_kwh = follow(Combined(("mean7",)), loads, 10, 70)[0, 0, -1] - loads[0, -1]
    assert 0.3 < error_kwh.mean() / (-4 * daily_change) < 0.7


def test_a_band_that_is_wrong_on_both_sides_comes_to_miss_a_tenth_on_each():
    random, memories, misses = np.random.default_rng(0), [b""], []
    loads = random.normal(size=(201, 48))
    for day in range(200):
        curves = np.array([0, -0.7, 0, 2.0])[None, :, None, None] * np.ones((3, 48))
        memories = calibrate([one_day(day, loads[day], exports=True)], curves, memories)
        misses.append([loads[day + 1] < curves[0, 1, 0], loads[day + 1] > curves[0, 3, 0]])
    np.testing.assert_allclose(np.mean(misses[100:], axis=(0, 2)), 0.1, atol=0.015)


def test_crossed_and_negative_curves_are_put_right():
    curves = np.array([-0.1, 0.5, 0.3, 0.2])[None, :, None, None] * np.ones((3, 48))
    calibrate([TEMPLATE], curves, [b""])
    assert curves[0, :, 0, 0].tolist() == [0, 0.3, 0.3, 0.3]


def test_the_band_widens_over_working_days_but_not_into_a_closed_one():
    def widths(day):
        prediction = forecast(Combined(), past_of(loads[:day])).prediction
        return (prediction.p90 - prediction.p10).sum(axis=1)

    loads = business(45)
    loads[np.arange(45) % 7 >= 5] = 2
    monday, tuesday, wednesday = widths(42)
    _, friday, saturday = widths(45)
    assert monday < tuesday < wednesday and saturday < friday


def test_the_band_for_a_day_is_wider_from_further_away():
    widths = np.zeros(3)
    for seed, day in np.ndindex(3, 7):
        loads = home(50, seed) * np.exp(np.random.default_rng(seed).normal(0, 0.08, (50, 1)).cumsum(axis=0))
        for ahead in range(3):
            prediction = forecast(Combined(), past_of(loads[: 43 + day - ahead])).prediction
            widths[ahead] += (prediction.p90 - prediction.p10)[ahead].sum()
    assert widths[0] < widths[1] < widths[2]


def test_a_business_is_expected_to_close_on_its_countrys_holiday():
    days = date(2025, 5, 1).toordinal() - FIRST_DAY
    loads = business(days)
    easter = [date(2025, 4, day).toordinal() - FIRST_DAY for day in (18, 21)]
    loads[easter] = loads[6]
    noon = {
        country: forecast(Combined(), past_of(loads, country=country)).prediction.kwh[0, 48]
        for country in ("DE", "GB-ENG")
    }
    assert noon["DE"] < 4 and noon["GB-ENG"] > 8


def test_a_known_change_of_load_is_followed_sooner():
    loads = home(56)
    loads[-5:] *= 2.5
    unaware, told = (
        forecast(Profile(), past_of(loads, changed_on=day)).prediction.kwh.mean()
        for day in (None, FIRST_DAY + 51)
    )
    assert unaware < told == pytest.approx(loads[-5:].mean(), rel=0.2)


def test_weekday_profiles_are_fading_means_however_often_they_are_updated():
    loads, stored = home(31), [b""]
    for day in (10, 11, 20, 31):
        (profiles,), stored = update_profiles([past_of(loads[:day])], stored)
    for weekday in range(7):
        expected = np.average(loads[weekday:28:7], axis=0, weights=0.93 ** np.arange(4)[::-1])
        np.testing.assert_allclose(profiles.kwh[weekday], expected, atol=1e-3)
