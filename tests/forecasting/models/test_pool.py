import struct
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forecasting.evaluation.simulated import FIRST_DAY, business, home, past_of
from forecasting.models.pool import (
    SAMPLE_PLACES,
    read_pool,
    sample_day,
    sample_place,
    train_pool,
    training_due,
)
from forecasting.models.pooled.network import INPUTS, activations
from forecasting.models.pooled.samples import row_count
from forecasting.models.profile import Profile
from forecasting.models.weather.fleet import NOTE_BYTES
from forecasting.steps.pool_keeper import PoolKeeper
from tests.forecasting.models.pasts import forecast


def alternating(days, seed):
    """High and low days in turn, which no meter behind the shipped network has."""
    return home(days, seed) + 0.5 * (np.arange(days) % 2)[:, None]


@cache
def samples(stop=40):
    pasts = [
        past_of(alternating(stop, seed)[:day], f"m{seed}") for seed in range(4) for day in range(20, stop + 1)
    ]
    pasts.append(past_of(business(30)))
    return [outcome.sample for outcome in Profile().forecast(pasts, [b""] * len(pasts), None)]


@cache
def pool():
    return train_pool(samples())


def mean_kwh(past, pool):
    return Profile().forecast([past], [b""], pool)[0].prediction.kwh[0]


def test_a_fleet_teaches_the_pool_what_helps_a_meter_that_it_has_not_met():
    loads = alternating(56, seed=9)
    before, after = (
        np.mean([(mean_kwh(past_of(loads[:day]), each) - loads[day]) ** 2 for day in range(44, 56)])
        for each in (None, pool())
    )
    assert after < 0.95 * before


def test_training_repeats_exactly_in_any_order_and_passes_over_what_it_cannot_read():
    foreign = [b"", b"junk", samples()[0][:-1], b"\xff\xff" + samples()[0][2:]]
    assert train_pool([*reversed(samples()), *foreign]) == pool()
    assert train_pool(samples()[:5]) is None


def test_a_pool_is_used_only_for_days_after_all_that_it_has_learned():
    loads = home(41)
    behind, level = past_of(loads[:39]), past_of(loads[:40])
    assert level.last_day == max(map(sample_day, samples()))
    np.testing.assert_array_equal(mean_kwh(behind, pool()), mean_kwh(behind, None))
    assert not np.array_equal(mean_kwh(level, pool()), mean_kwh(level, None))


def test_a_meter_that_lags_gets_the_generation_before():
    older = train_pool(samples(), newest_day=FIRST_DAY + 30)
    behind = past_of(home(35))
    np.testing.assert_array_equal(mean_kwh(behind, train_pool(samples(), older)), mean_kwh(behind, older))
    assert not np.array_equal(mean_kwh(behind, older), mean_kwh(behind, None))


def test_training_is_due_fortnightly_and_when_a_replay_goes_back():
    learned_to = FIRST_DAY + 39
    assert training_due(None, learned_to, 28)
    assert not training_due(None, learned_to, 5)
    due = [training_due(pool(), learned_to + days, 10**6) for days in (1, 13, 14, -200)]
    assert due == [False, False, True, True]


def test_a_newer_releases_pool_is_neither_used_nor_replaced_and_a_damaged_one_is_replaced():
    newer, past = b"\xff\x7f" + pool()[2:], past_of(home(50))
    assert not training_due(newer, FIRST_DAY + 400, 10**6)
    assert train_pool(samples(), newer) is None
    assert training_due(pool()[:-3], FIRST_DAY + 40, 100)
    for unusable in (newer, pool()[:-3]):
        np.testing.assert_array_equal(mean_kwh(past, unusable), mean_kwh(past, None))


def test_a_pool_from_before_the_state_inputs_forecasts_as_it_did_and_is_trained_on():
    weights = np.random.default_rng(0).normal(0, 0.05, 8532).astype("<f4")
    stored = struct.pack("<HHi", 2, 1, FIRST_DAY + 20) + weights.tobytes()
    first, second, bias, last, shortcut = np.split(weights, np.cumsum([64 * 93, 32 * 64, 32, 4 * 32]))
    inputs = np.random.default_rng(1).normal(size=INPUTS).astype(np.float32)
    hidden = np.maximum(second.reshape(32, 64) @ np.maximum(first.reshape(64, 93) @ inputs[:93], 0) + bias, 0)
    expected = [*(last.reshape(4, 32) @ hidden + shortcut.reshape(4, 93) @ inputs[:93]), 0]
    for each in (stored, train_pool(samples(), stored)):
        outputs = activations(read_pool(each).layers_for(FIRST_DAY + 25), inputs[:, None])[2]
        np.testing.assert_allclose(outputs[:, 0], expected, atol=1e-5)


def test_the_store_is_bounded():
    assert all(0 <= sample_place(sample) < SAMPLE_PLACES for sample in samples())
    assert SAMPLE_PLACES * (max(map(len, samples())) + NOTE_BYTES) < 47e6


def test_filled_in_slots_and_a_day_closed_again_teach_nothing():
    loads = home(30)
    whole = forecast(Profile(), past_of(loads))
    assert forecast(Profile(), past_of(loads), whole.memory).sample is None
    loads[-1, :12] = np.nan
    assert row_count(forecast(Profile(), past_of(loads)).sample) == 0.75 * row_count(whole.sample)
    loads[-1, :30] = np.nan
    assert forecast(Profile(), past_of(loads)).sample is None


def test_a_large_fleet_is_told_to_make_fewer_samples():
    past = past_of(home(4))
    fleet = [replace(past, meter_id=f"m{number}") for number in range(400)]
    keeper = PoolKeeper()
    keeper.keep(each.sample for each in Profile().forecast(fleet, [b""] * 400, None))
    keeper.train_if_due(past.last_day)
    one_in = read_pool(keeper.pool).one_sample_in
    made = [each.sample for each in Profile().forecast(fleet, [b""] * 400, keeper.pool) if each.sample]
    assert one_in > 1 == read_pool(pool()).one_sample_in
    assert len(made) == pytest.approx(400 / one_in, rel=0.25)


def test_only_a_first_training_goes_by_the_number_of_meters():
    first, later = (train_pool(samples(), previous, meters=2000) for previous in (None, pool()))
    assert (read_pool(first).one_sample_in, read_pool(later).one_sample_in) == (15, 1)
