"""What every model in the catalog must do. A new model is checked as soon as it is listed."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from forecasting.errors import BadInput
from forecasting.models.catalog import DEFAULT_MODEL, MODEL_NAMES, model_named
from forecasting.models.interface import HORIZON_DAYS
from tests.forecasting.models.pasts import business, curves_of, follow, forecast, home, past_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=MODEL_NAMES)
def model(request):
    return model_named(request.param)


def gap(loads, where):
    loads[where] = np.nan
    return loads


def spike(loads):
    loads[-1, 20] = 23_944
    return loads


AWKWARD = {
    "one reading": gap(home(1), np.s_[:, 1:]),
    "one day": home(1),
    "eight days": home(8),
    "two weeks": home(14),
    "silent for the whole window": gap(home(80), np.s_[-35:]),
    "one day after a long silence": gap(home(80), np.s_[-40:-1]),
    "nothing ever observed": gap(home(35), np.s_[:]),
    "every other reading missing": gap(home(50), np.s_[:, ::2]),
    "a gap before the window": gap(home(80), np.s_[20:45]),
    "all zero": np.zeros((50, 48)),
    "constant": np.full((50, 96), 3.2),
    "comes to life": np.vstack([np.zeros((48, 48)), home(2)]),
    "a smelter": 50_000 + 1000 * business(50),
    "a standby load": home(50) / 1000,
    "one absurd reading": spike(home(50)),
}


def assert_well_formed(prediction, past):
    curves = curves_of(prediction)
    assert curves.shape == (4, HORIZON_DAYS, past.slots)
    assert np.isfinite(curves).all()
    assert (prediction.p10 <= prediction.p50).all()
    assert (prediction.p50 <= prediction.p90).all()
    assert past.exports or curves.min() >= 0
    assert sum(prediction.weights.values()) == pytest.approx(1, abs=1e-3)
    assert min(prediction.weights.values()) >= 0


@pytest.mark.parametrize("case", AWKWARD)
def test_any_past_gets_a_finite_ordered_forecast_with_or_without_memory(model, case):
    loads = AWKWARD[case]
    past = past_of(loads)
    assert_well_formed(forecast(model, past).prediction, past)
    for days_before in (1, 36):
        if len(loads) > days_before:
            memory = forecast(model, past_of(loads[:-days_before])).memory
            assert_well_formed(forecast(model, past, memory).prediction, past)


def test_a_new_meter_gets_a_fallback_that_says_so_and_a_settled_one_does_not(model):
    assert "fallback" in forecast(model, past_of(gap(home(1), np.s_[:, 3:]))).prediction.model
    assert forecast(model, past_of(business(70))).prediction.model == model.name


def test_a_silent_meter_keeps_its_level(model):
    loads = home(80)
    level = loads.mean()
    kwh = forecast(model, past_of(gap(loads, np.s_[-35:]))).prediction.kwh
    assert kwh.mean() == pytest.approx(level, rel=0.25)


def test_a_constant_load_is_forecast_as_that_constant(model):
    prediction = forecast(model, past_of(np.full((50, 48), 3.2))).prediction
    np.testing.assert_allclose([prediction.kwh, prediction.p50], 3.2, rtol=0.05)


def test_a_solar_home_is_forecast_to_export_at_noon(model):
    loads = home(60) - 1.5 * np.exp(-(((np.arange(48) - 24) / 5) ** 2))
    prediction = forecast(model, past_of(loads, exports=True)).prediction
    assert (prediction.kwh[:, 24] < -0.8).all()


def test_a_meter_is_not_affected_by_the_rest_of_its_batch(model):
    pasts = [
        past_of(loads, f"m{i}") for i, loads in enumerate([home(50), business(40), home(2), home(20, 1)])
    ]
    together = model.forecast(pasts, [b""] * len(pasts), None)
    for past, outcome in zip(pasts, together, strict=True):
        alone = forecast(model, past)
        np.testing.assert_array_equal(curves_of(alone.prediction), curves_of(outcome.prediction))
        assert alone.memory == outcome.memory
    assert model.forecast([], [], None) == []


def test_a_second_call_for_a_day_learns_nothing_twice(model):
    loads, memory = home(66), b""
    for day in range(50, 66):
        past = past_of(loads[:day])
        first = forecast(model, past, memory)
        again = forecast(model, past, first.memory)
        assert again.memory == first.memory
        np.testing.assert_allclose(curves_of(again.prediction), curves_of(first.prediction), atol=2e-3)
        memory = first.memory


def test_a_late_reading_can_change_the_forecast(model):
    loads = home(50)
    first = forecast(model, past_of(loads))
    loads[-1] += 1
    revised = forecast(model, past_of(loads), first.memory)
    assert revised.prediction.kwh[0].sum() > first.prediction.kwh[0].sum()


def test_the_past_is_left_as_it_was(model):
    past = past_of(gap(home(50), np.s_[-3, :5]))
    arrays = past.loads, past.observed, past.states
    before = [array.copy() for array in arrays]
    forecast(model, past)
    assert all(map(np.array_equal, arrays, before))


def test_memory_is_small_and_older_days_are_decoded_only_to_refit(model):
    loads, memory, decodes = home(100), b"", []
    for day in range(72, 100):
        past = past_of(loads[:day])
        counted = replace(past, older=lambda count, past=past: decodes.append(count) or past.older(count))
        memory = forecast(model, counted, memory).memory
    assert len(decodes) <= 7
    assert len(memory) <= (20_000 if model.name == "similar-days" else 5_000)


def test_the_mean_adds_up_and_the_band_holds_about_four_readings_in_five(model):
    fleet = np.array([home(90, seed) for seed in range(4)])
    kwh, p10, _, p90 = follow(model, fleet, 60, 90)[:, :, 9:]
    actual = fleet[:, 69:]
    assert kwh.sum() == pytest.approx(actual.sum(), rel=0.06)
    assert 0.73 < ((p10 <= actual) & (actual <= p90)).mean() < 0.87
    assert ((kwh - actual) ** 2).mean() < actual.var(), "no better than a flat line"


def test_the_default_is_listed_and_each_model_has_its_listed_name():
    assert DEFAULT_MODEL in MODEL_NAMES
    assert tuple(model_named(name).name for name in MODEL_NAMES) == MODEL_NAMES


def test_an_unknown_name_is_refused_with_the_choices():
    with pytest.raises(BadInput, match=r"'svm'.*visvm"):
        model_named("svm")


def test_the_names_need_no_numpy_and_the_models_no_scikit_learn():
    script = (
        "import sys; from forecasting.models.catalog import *; assert 'numpy' not in sys.modules;"
        "[model_named(name) for name in MODEL_NAMES]; assert 'sklearn' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
