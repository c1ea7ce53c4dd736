from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forecasting.anomalies.anomaly import Kind
from forecasting.evaluation.simulated import home
from forecasting.meter.calendar import day_bounds
from forecasting.models.pool import train_pool
from tests.forecasting.steps.heated import (
    FIRST_DAY,
    HOURS,
    START,
    heated,
    issuing_station,
    run,
    series_of,
    station,
    temperatures,
)

WEATHER = temperatures(84)
LOADS = heated(WEATHER)
SCORED = range(50, 80)


@cache
def without_weather():
    return run(LOADS, None, 80)


def width(forecast):
    """(3,): of the band, on each day."""
    _, p10, _, p90 = forecast.curves_kwh()
    return (p90 - p10).reshape(3, -1).mean(axis=1)


def coverage(made, loads, days):
    _, p10, _, p90 = made.curves(days)
    return np.mean((p10 <= loads[list(days)]) & (loads[list(days)] <= p90))


def test_a_heated_site_is_forecast_nearly_as_well_as_its_noise_allows():
    made = run(LOADS, station(WEATHER), 80)
    noise = np.sqrt(np.mean((LOADS - heated(WEATHER, noise=0)) ** 2))
    assert made.error(LOADS, SCORED) < 1.25 * noise < 0.6 * without_weather().error(LOADS, SCORED)
    assert 0.72 < coverage(made, LOADS, SCORED) < 0.88
    assert made.forecasts["m", 60].had_weather
    assert not without_weather().forecasts["m", 60].had_weather


def test_panels_follow_the_irradiance():
    clearness = np.random.default_rng(1).uniform(0.1, 1, (64, 1))
    irradiance = 800 * clearness * np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0)
    loads = heated(WEATHER[:64], kwh_a_degree=0) - irradiance / 400
    with_sun, without = (run(loads, each, 60, 30) for each in (station(WEATHER[:64], irradiance), None))
    assert with_sun.error(loads, range(40, 60)) < 0.3 * without.error(loads, range(40, 60))


def test_the_band_of_panels_is_wider_under_clouds_than_under_a_clear_sky():
    random = np.random.default_rng(1)
    clearness = random.uniform(0.3, 1, (64, 1))
    clear = np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0)
    own_clouds = 0.3 * (1 - clearness) * random.normal(size=(64, 1))
    loads = heated(WEATHER[:64], kwh_a_degree=0) - 2 * (clearness + own_clouds) * clear

    def noon_width(on_the_day):
        clearness[50] = on_the_day
        made = run(loads, station(WEATHER[:64], 800 * clearness * clear), 50, 48)
        _, p10, _, p90 = made.curves([50])[:, 0, 24]
        return p90 - p10

    assert noon_width(0.3) > 1.3 * noon_width(1.0)


def test_a_heated_site_that_has_been_switched_off_is_not_forecast_to_heat():
    loads = LOADS.copy()
    loads[35:] = 0
    made = run(loads, station(WEATHER), 80, 30)
    assert made.curves(range(70, 80))[0].max() < 0.5 * LOADS.mean()


def test_homes_that_do_not_respond_lose_nothing():
    homes = [home(84, seed) for seed in range(4)]
    fleet = [series_of(loads, str(number)) for number, loads in enumerate(homes)]
    errors = [
        sum(made.error(loads, range(10, 60), str(number)) for number, loads in enumerate(homes))
        for made in (run(fleet, station(WEATHER), 60), run(fleet, None, 60))
    ]
    assert errors[0] < 1.003 * errors[1]


def test_last_summers_cooling_is_known_from_the_load_features():
    weather = temperatures(304, mean_c=12, swing_c=1.5)
    weather[:60] = temperatures(60, seed=2, mean_c=25)
    weather[300:] += 16
    loads = heated(weather, kwh_a_degree=0) + 0.15 * np.maximum(weather - 20, 0)
    forecast = run(loads, station(weather), 300, learn_from=297).curves([300])[0]
    assert loads[300].mean() > 2.5 * loads[299].mean()
    assert forecast.mean() == pytest.approx(loads[300].mean(), rel=0.25)


def test_a_new_meter_starts_from_the_fleets_response():
    old = [series_of(heated(WEATHER, seed, noise=0.3), f"old{seed}") for seed in range(12)]
    pool = train_pool(run(old, station(WEATHER), 50, learn_from=46).samples)
    weather = WEATHER.copy()
    weather[50:54], weather[54:] = WEATHER[50], WEATHER[50] - 7
    loads = heated(weather, noise=0.3)
    new = [series_of(loads[50:], start=START + 50 * 86400)]
    taught, alone = (
        run(new, station(weather), 54, pool=each).curves([54])[0].mean() for each in (pool, None)
    )
    rise = loads[54].mean() - loads[50:54].mean()
    assert alone + 0.3 * rise < taught < 1.1 * loads[54].mean()


def test_no_forecast_sees_weather_that_was_issued_after_it():
    record, midnight = issuing_station(WEATHER, error_c=1), START + 40 * 86400

    def forecast_with_changes_from(instant):
        changed = record.values - 4.0 * (record.issued >= instant)[:, None]
        return run(LOADS, replace(record, values=changed), 40, 36).forecasts["m", 40]

    untouched = forecast_with_changes_from(2**40)
    assert untouched.had_weather
    assert forecast_with_changes_from(midnight + 1) == untouched
    assert forecast_with_changes_from(midnight - 6 * 3600).steps != untouched.steps


@pytest.mark.parametrize("fault", ["missing", "fahrenheit", "stuck"])
def test_bad_weather_falls_back_to_the_forecast_without_and_its_wider_band(fault):
    weather = WEATHER.copy()
    weather[57:] = {"missing": np.nan, "fahrenheit": 1.8 * WEATHER[57:] + 32, "stuck": 3.0}[fault]
    fallen, usual = run(LOADS, station(weather), 60).forecasts["m", 60], without_weather().forecasts["m", 60]
    assert not fallen.had_weather
    np.testing.assert_allclose(fallen.curves_kwh()[0, :48], usual.curves_kwh()[0, :48], rtol=0.06)
    assert width(fallen)[0] > 0.7 * width(usual)[0]
    assert width(fallen)[0] > 1.3 * width(run(LOADS, station(WEATHER), 60, 30).forecasts["m", 60])[0]


def test_days_past_the_weather_forecasts_end_get_a_wider_band():
    whole, short = (run(LOADS, station(each), 50, 44).forecasts["m", 50] for each in (WEATHER, WEATHER[:51]))
    assert width(short)[0] == pytest.approx(width(whole)[0], rel=0.02)
    assert (width(short)[1:] > 1.5 * width(whole)[1:]).all()


def test_the_band_allows_for_the_weather_forecasts_own_error_before_any_miss_has_taught_it():
    good, poor = (
        run(LOADS, issuing_station(WEATHER, error), 50, 49).forecasts["m", 50] for error in (0.2, 2.5)
    )
    # 2.5 degrees are 0.25 kWh, and an 80% band is 2.56 deviations wide.
    assert width(poor)[0] == pytest.approx(np.hypot(width(good)[0], 2.56 * 0.25), rel=0.3)
    assert width(poor)[0] > 1.4 * width(good)[0]


def test_a_meters_forecast_does_not_depend_on_the_others_in_its_batch():
    others = [series_of(heated(WEATHER, seed, 0.02 * seed), str(seed)) for seed in range(3)]
    alone, among = (run([*each, series_of(LOADS)], station(WEATHER), 40, 35) for each in ([], others))
    assert alone.forecasts["m", 40] == among.forecasts["m", 40]


def test_a_cold_snap_is_no_anomaly_but_a_fault_in_it_is():
    weather = temperatures(76, mean_c=11, swing_c=2)
    weather[60:] -= 14
    loads = heated(weather, noise=0.15)

    def kinds(loads, record):
        return {anomaly.kind for _, anomaly in run(loads, record, 72, 40).anomalies}

    assert kinds(loads, None) == {Kind.HIGH, Kind.DRIFT}
    assert kinds(loads, station(weather)) == set()
    loads[61, 10:40] *= 3.5
    assert kinds(loads, station(weather)) == {Kind.HIGH}


@pytest.mark.parametrize(("zone", "change"), [("Europe/Berlin", 83), ("Australia/Sydney", 90)])
def test_export_stays_with_the_sun_when_the_clock_changes(zone, change):
    start = day_bounds(zone, FIRST_DAY).start
    loads = -np.tile(np.maximum(np.sin((HOURS - 6.5) * np.pi / 12), 0), (change + 12, 1))
    made = run([series_of(loads, start=start)], None, change + 9, change - 20, zone=zone)
    assert day_bounds(zone, FIRST_DAY + change).intervals(30) != 48
    for day in range(change - 3, change + 9):
        forecast = made.forecasts["m", day]
        exported = np.maximum(-forecast.curves_kwh()[0], 0)
        days, hours = np.divmod((forecast.start - start) / 3600 + (np.arange(len(exported)) + 0.5) / 2, 24)
        for ahead in np.unique(days[exported > 0.5]):
            assert np.average(hours[days == ahead], weights=exported[days == ahead]) == pytest.approx(
                12.5, abs=0.2
            )


@pytest.mark.parametrize("household", [0, 1])
def test_a_weekly_load_is_inside_its_band_and_likely_on_its_day_only(household):
    loads = household * home(88)
    loads[1::7, 26:30] += 1.5
    made = run(loads, None, 86, learn_from=50)
    _, _, p50, p90 = made.curves([85])[:, 0, 26:30]
    assert p50 == pytest.approx(loads[1::7, 26:30].mean(axis=0), rel=0.15)
    assert (p90 >= 1.5).all()
    on_the_day, next_day = (
        np.frombuffer(made.forecasts["m", day].excited, np.uint8)[26:30] for day in (85, 86)
    )
    assert on_the_day.min() >= 80
    assert next_day.max() <= 40
    assert made.curves([86])[2, 0, 26:30].max() < 0.3


def test_a_sunshine_forecast_that_has_often_been_wrong_counts_for_less():
    random = np.random.default_rng(1)
    clear = 800 * np.maximum(np.sin((HOURS - 6) * np.pi / 12), 0)
    irradiance = clear * random.uniform(0.3, 1, (84, 1))
    irradiance[50] = clear
    loads = heated(WEATHER, kwh_a_degree=0) - irradiance / 400
    exact = issuing_station(WEATHER, irradiance_wm2=irradiance)
    was_forecast = (exact.issued < exact.instants) & (exact.instants < START + 50 * 86400)
    wrong = exact.values.copy()
    wrong[was_forecast, 1] *= random.uniform(0.3, 1.7, was_forecast.sum())
    trusted, doubted = (
        run(loads, each, 50, 48).forecasts["m", 50].weather_dwh
        for each in (exact, replace(exact, values=wrong))
    )
    assert trusted < 1.5 * doubted < 0
