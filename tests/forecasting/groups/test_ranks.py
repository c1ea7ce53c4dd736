"""The ranks that bands and shortlists work out for many rows at once, against NumPy's own."""

import numpy as np
import pytest

from forecasting.demand_response.reducible import MOST_SHORTLISTED, ReducibleLoad, hours_of, shortlist
from forecasting.groups.bands import error_levels, samples_of

RANKS = (np.arange(12) + 0.5) / 12


def test_a_sample_has_the_ranks_of_the_errors_that_are_known():
    errors, counts = np.random.default_rng(0).normal(size=(2, 3, 48)), [48, 12, 11, 0, 13, 30]
    for own, count in zip(errors.reshape(6, 48), counts, strict=True):
        own[: 48 - count] = np.nan
    levels = np.tile([-1.0, 0, 0.5], (2, 3))
    samples = np.frombuffer(b"".join(samples_of(errors, levels)), "<f2").reshape(6, 13)
    for sample, own, count in zip(samples, errors.reshape(6, 48), counts, strict=True):
        known, plain = own[48 - count :], np.full(13, np.nan)
        if count >= 12:
            plain = [*np.quantile(known, RANKS, method="hazen"), np.mean((known < -1) | (known > 0.5))]
        np.testing.assert_allclose(sample, plain, atol=0.002)


def test_levels_are_the_percentiles_of_the_known_days_if_a_fifth_fell_outside():
    days = np.random.default_rng(0).normal(size=(30, 3, 13)).astype("<f2")
    days[:, :, 12], days[5:9, 1] = 0.2, np.nan
    levels = error_levels({day: own.tobytes() for day, own in enumerate(days)}, 29)
    plain = np.nanquantile(days[1:29, :, :12].astype(float), [0.1, 0.5, 0.9], axis=(0, 2), method="hazen")
    assert levels == pytest.approx(plain.T.ravel(), abs=0.005)


def test_a_shortlist_has_the_best_ranks_at_any_hour_and_ties_go_by_id():
    levels = np.random.default_rng(0).integers(0, 4, (600, 2, 48), np.uint8)
    meters = {f"m{at:03}": ReducibleLoad(0, 1.0, *map(bytes, own)) for at, own in enumerate(levels)}
    chances, kw = hours_of(list(meters.values()), 0, 48 * 3600)
    best = np.argsort(np.argsort(-chances * kw, axis=0, kind="stable"), axis=0).min(axis=1)
    assert list(shortlist(meters)) == [f"m{at:03}" for at in best.argsort(kind="stable")[:MOST_SHORTLISTED]]
