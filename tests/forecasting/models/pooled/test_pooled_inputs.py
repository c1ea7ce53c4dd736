"""The kernels, held to plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from forecasting.evaluation.simulated import FIRST_DAY, business, home, past_of
from forecasting.models.pooled import inputs as module
from forecasting.models.pooled.bands import BANDS, band_means
from forecasting.models.pooled.day_weights import day_weights
from forecasting.models.pooled.inputs import Question, inputs_for
from forecasting.models.pooled.window import windows_of
from forecasting.models.profile import Profile
from forecasting.models.weekday_profiles import update_profiles
from tests.forecasting.models.pasts import forecast


def asked(past, days_ahead=(1, 2, 3), hidden_days=0, threshold_kwh=None):
    (profiles,), _ = update_profiles([past], [b""])
    return inputs_for([Question(past, profiles, days_ahead, hidden_days, threshold_kwh)])


def test_bands_are_the_means_of_fifths_of_the_sorted_loads():
    random = np.random.default_rng(0)
    loads = random.integers(6, size=(1, 35, 48)).astype(np.float32)
    weights = random.integers(4, size=(1, 2, 35)).astype(np.float32)
    trust = (random.random(loads.shape) < 0.8).astype(np.float32)
    means = band_means(loads, trust, trust.mean(axis=2), weights)
    for row, slot in np.ndindex(2, 48):
        copies = (BANDS * weights[0, row] * trust[0, :, slot]).astype(int)
        expected = np.sort(loads[0, :, slot].repeat(copies)).reshape(BANDS, -1).mean(axis=1)
        np.testing.assert_allclose(means[0, row, :, slot], expected, atol=1e-4)


def test_a_windows_facts_are_those_of_its_deviations_from_each_day_types_mean():
    loads = home(35)
    calendar = day_weights(None, FIRST_DAY + 34, (1,), None)
    window = windows_of([(loads, np.ones_like(loads, bool))], [0.5], [calendar])
    deviations = loads - [loads[calendar.types == own].mean(axis=0) for own in calendar.types]
    usual = loads.mean(axis=0)
    spread = (
        np.sqrt((deviations**2).mean() * 35 / 33) + (0.04 + 36**-2) * (usual.std() + usual.mean() / 2) + 1e-4
    )
    assert window.spread_kwh[0] == pytest.approx(spread, rel=1e-4)

    deviations /= spread
    daily, square = deviations.mean(axis=1), (deviations**2).sum() + 0.1
    steps = np.abs(np.diff(loads / spread)).sum(axis=1) / 48
    expected = [
        *(daily[-1], deviations[-1, -4:].mean(), deviations[-1, -16:].mean(), daily[-2], daily[-5:-2].mean()),
        *(2 * (deviations[lag:] * deviations[:-lag]).sum() / square for lag in (1, 7)),
        2 * daily[1:] @ daily[:-1] / (daily @ daily + 0.1),
        *np.log(steps[[-1, -2]] / (steps.mean() + 0.01) + 0.05),
        np.sqrt((deviations[-7:] ** 2).mean() * 7 / 7.1),
        (np.diff(deviations) ** 2).sum() / square,
        2 * np.sqrt(48 * daily @ daily / square),
        *(np.sqrt((deviations[-1] ** 2).mean()), 0, 2 / 6),
    ]
    np.testing.assert_allclose(window.facts[0], expected, atol=1e-3)
    moves, repeats = (
        daily @ deviations / (daily @ daily + 0.01),
        (deviations[1:] * deviations[:-1]).sum(axis=0) / 37,
    )
    np.testing.assert_allclose(window.curves[0], [deviations[-1], deviations[-2], moves, repeats], atol=1e-3)


def test_the_named_curves_are_the_profiles_that_their_names_say():
    loads = business(35)
    inputs = asked(past_of(loads), (1,))
    curves = dict(
        zip(module._CURVES, inputs.values[0] * inputs.spread_kwh[0] + inputs.base_kwh[0], strict=False)
    )
    working = np.flatnonzero(np.arange(35) % 7 < 5)
    base = np.average(loads[working], axis=0, weights=2 ** (working / 10))
    np.testing.assert_allclose(inputs.base_kwh[0, 0], base, atol=0.01)
    np.testing.assert_allclose(curves["type_flat"], loads[working].mean(axis=0), atol=0.01)
    np.testing.assert_allclose(curves["type_latest"], loads[-3], atol=0.05)
    np.testing.assert_allclose(curves["weekday_latest"], loads[-7], atol=0.05)
    assert (curves["lowest"] <= curves["middle"]).all() and (curves["middle"] <= curves["highest"]).all()


def test_inputs_do_not_depend_on_the_unit():
    past = past_of(home(35))
    in_wh = replace(past, loads=1000 * past.loads, threshold_kwh=1000 * past.threshold_kwh)
    np.testing.assert_allclose(asked(in_wh).values, asked(past).values, atol=0.01)


def test_a_filled_in_load_does_not_move_the_base():
    loads = home(35)
    loads[-3, 10:30] = np.nan
    bases = [asked(past_of(loads, fill=fill)).base_kwh for fill in (0.0, 50.0)]
    np.testing.assert_allclose(*bases, atol=1e-3)


@pytest.mark.parametrize("ahead", [1, 2, 3])
def test_a_samples_inputs_know_nothing_of_the_days_that_it_hides(ahead):
    loads = home(30)
    changed = np.vstack([loads[:-ahead], 9 * loads[-ahead:]])
    first, second = (asked(past_of(each), (ahead,), ahead, 0.2).values for each in (loads, changed))
    np.testing.assert_array_equal(first, second)


def test_a_sample_divides_the_states_as_they_were_before_its_answer_came():
    loads, memory = home(30), b""
    for day in range(26, 30):
        memory = forecast(Profile(), past_of(loads[:day]), memory).memory
    past = past_of(loads)
    samples = [forecast(Profile(), replace(past, threshold_kwh=each), memory).sample for each in (0.2, 5.0)]
    assert samples[0] == samples[1] is not None
