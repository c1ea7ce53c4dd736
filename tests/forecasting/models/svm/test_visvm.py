from dataclasses import replace
from statistics import median_low

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from forecasting.evaluation.simulated import FIRST_DAY, business, curves_of, home, past_of
from forecasting.formats import NewerFormat
from forecasting.models.catalog import model_named
from forecasting.models.svm.gaps import with_median_gaps
from forecasting.models.svm.input_search import loads_at_same_slot, loads_in_same_state
from forecasting.models.svm.memory import records_of
from forecasting.models.svm.state_prediction import count_outcomes, excited_chances, patterns_from
from forecasting.models.svm.training import trained
from tests.forecasting.models.pasts import follow, forecast

VISVM = model_named("visvm")


@given(arrays(bool, (2, 9, 6)), arrays(bool, (2, 3, 6)))
def test_the_search_takes_the_nearest_load_in_the_predicted_state(states, predicted):
    loads = np.arange(states.size, dtype=float).reshape(states.shape)
    found = loads_in_same_state(loads, states, predicted)
    for line, meter, target, slot in np.ndindex(found.shape):
        day = 6 + target - line
        matches = np.flatnonzero(states[meter, day] == predicted[meter, target, slot])
        nearest = min(matches, key=lambda match: abs(match - slot), default=slot)
        assert found[line, meter, target, slot] == loads[meter, day, nearest]


def test_fixed_inputs_are_the_seven_days_before_each_target():
    loads = np.arange(9.0).reshape(1, 9, 1)
    assert loads_at_same_slot(loads, 2)[:, 0, :, 0].T.tolist() == [
        [7, 6, 5, 4, 3, 2, 1],
        [8, 7, 6, 5, 4, 3, 2],
    ]


def test_a_pattern_is_the_last_three_days_and_one_and_two_weeks_before():
    # Slot n is excited on day n alone.
    patterns = patterns_from(np.eye(14, dtype=bool)[None])[0, 0]
    assert {14 - day for day in np.flatnonzero(patterns)} == {1, 2, 3, 7, 14}
    assert len(set(patterns)) == 6


def test_counts_learn_a_habit_that_a_majority_of_days_would_miss():
    mondays = np.tile((np.arange(71) % 7 == 0)[None, :, None], 48)
    patterns = patterns_from(mondays[:, :70])
    counts = count_outcomes(patterns[:, :-1], mondays[:, 14:70], np.ones((1, 56, 48), bool))
    np.testing.assert_array_equal(excited_chances(patterns, counts) > 0.5, mondays[:, 14:])


def test_the_counts_grow_by_each_days_observed_slots():
    loads = home(45)
    loads[-1, :10] = np.nan
    before = forecast(VISVM, past_of(loads[:-1])).memory
    old, new = records_of([before, forecast(VISVM, past_of(loads), before).memory])
    assert new["fitted_on"] == old["fitted_on"]
    assert int(new["counts"].sum()) - int(old["counts"].sum()) == 38


def test_visvm_beats_fixed_inputs_on_a_peak_that_moves():
    fleet = np.array([home(85, seed) for seed in range(4)])
    visvm, fixed = (
        np.abs(follow(model_named(name), fleet, 70, 85)[2] - fleet[:, 70:]).mean()
        for name in ("visvm", "fixed-svm")
    )
    assert visvm < 0.98 * fixed


def test_p50_is_the_median_and_lies_well_under_the_mean():
    fleet = np.array([home(85, seed) for seed in range(4)])
    kwh, _, p50, _ = follow(VISVM, fleet, 70, 85)
    assert (fleet[:, 70:] < p50).mean() == pytest.approx(0.5, abs=0.06)
    assert p50.sum() < 0.9 * kwh.sum()


def test_a_friday_forecast_sees_the_weekend_coming():
    loads = business(70)
    prediction = forecast(VISVM, past_of(loads[:67])).prediction
    np.testing.assert_allclose(prediction.kwh.mean(axis=1), loads[67:].mean(axis=1), rtol=0.12)


def test_filled_slots_are_not_targets():
    # The last day is an input of no other, so only as a target could it move the fit.
    loads = home(50)
    loads[-1] = np.nan
    low, high = (trained(past_of(loads, fill=fill), 0, VISVM.inputs, VISVM.svr, None) for fill in (0.0, 50.0))
    assert low
    assert low == high


@given(arrays(bool, (30, 3)))
def test_a_gap_takes_the_median_of_its_weekday_and_the_past_is_left_alone(missing):
    loads = np.where(missing, np.nan, home(30)[:, 36:39])
    past = past_of(loads, fill=50.0)
    filled = with_median_gaps(past)
    for day, slot in np.argwhere(missing):
        seen = loads[day % 7 :: 7, slot][~missing[day % 7 :: 7, slot]]
        assert filled.loads[day, slot] == (median_low(seen) if len(seen) else 50.0)
    np.testing.assert_array_equal(filled.loads[~missing], loads[~missing])
    np.testing.assert_array_equal(filled.states, filled.loads > past.threshold_kwh)
    assert (past.loads[missing] == 50.0).all()


def test_days_without_readings_do_not_raise_the_median():
    loads = home(70)
    before = forecast(VISVM, past_of(loads)).prediction.p50
    loads[-6:] = np.nan
    assert forecast(VISVM, past_of(loads)).prediction.p50.mean() < 1.05 * before.mean()


@pytest.mark.parametrize(("slots", "is_steadied"), [(48, True), (96, False)])
def test_only_half_hourly_chances_are_steadied(slots, is_steadied):
    loads = home(14, slots=slots)[None]
    chances = np.random.default_rng(0).random((1, 1, slots))
    assert (VISVM.inputs(loads, loads > 0.3, chances)[-2] != chances).any() == is_steadied


def test_after_a_lasting_change_it_is_fitted_on_the_days_since():
    loads = np.vstack([home(60), 5 + home(10, seed=1)])
    memory = forecast(VISVM, past_of(loads, changed_on=FIRST_DAY + 60)).memory
    assert records_of([memory])["fitted_days"] == 10


def test_it_is_fitted_again_once_a_fortnight_and_after_a_skipped_day():
    loads, memory, fits = home(66), b"", []
    for day in [*range(50, 65), 66]:
        memory = forecast(VISVM, past_of(loads[:day]), memory).memory
        fits.append(int(records_of([memory])["fitted_on"][0]))
    assert len(set(fits[:-1])) == 2
    assert fits[-1] == past_of(loads).last_day


def test_the_pool_is_ignored():
    past = past_of(home(50))
    (pooled,) = VISVM.forecast([past], [b""], b"anything")
    np.testing.assert_array_equal(curves_of(pooled.prediction), curves_of(forecast(VISVM, past).prediction))


def test_a_large_batch_gives_each_meter_its_own_forecast():
    pasts = [past_of(home(20, seed), f"m{seed}", exports=seed % 2) for seed in range(70)]
    for past, outcome in zip(pasts, VISVM.forecast(pasts, [b""] * 70, None), strict=True):
        np.testing.assert_array_equal(
            curves_of(outcome.prediction), curves_of(forecast(VISVM, past).prediction)
        )


@pytest.mark.parametrize("name", ["visvm", "fixed-svm-rbf", "similar-days"])
def test_a_newer_memory_is_refused_and_a_foreign_one_is_replaced(name):
    model, past = model_named(name), past_of(home(50))
    memory = forecast(model, past).memory
    with pytest.raises(NewerFormat, match="format 2"):
        forecast(model, past, b"\2" + memory[1:])
    for foreign in (forecast(model_named("fixed-svm"), past), forecast(model, past_of(business(50)))):
        assert forecast(model, past, foreign.memory).memory == memory


def test_its_memory_is_under_500_bytes_and_outlasts_a_silence():
    past = past_of(home(50))
    memory = forecast(VISVM, past).memory
    silent = replace(past, last_day=past.last_day + 35, observed=np.zeros_like(past.observed))
    assert len(memory) < 500
    assert forecast(VISVM, silent, memory).memory == memory
