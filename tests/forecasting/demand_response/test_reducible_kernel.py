"""The reducible load, held to plain NumPy."""

import numpy as np
import pytest

from forecasting.demand_response.reducible import reducible_load


@pytest.mark.parametrize(("days", "slots"), [(1, 48), (9, 96), (35, 48)])
@pytest.mark.parametrize("threshold", [-1, 0.3])
@pytest.mark.parametrize("flexible_kw", [None, 0.7])
def test_it_is_the_forecast_above_the_base_at_the_weighted_chance_of_the_state(
    days, slots, threshold, flexible_kw
):
    random = np.random.default_rng(days)
    loads, mean = random.gamma(2, 0.15, (days, slots)), random.gamma(2, 0.15, (3, slots))
    states = loads > threshold
    found = reducible_load(0, mean, loads, states, flexible_kw)

    base = loads.min() if states.all() else loads[~states].mean()
    ages = days - np.arange(days)
    chances = [np.average(states, 0, np.where((ages + ahead) % 7, 1, 8)) for ahead in range(2)]
    chances = np.reshape(chances, (48, -1)).mean(axis=1)
    kw = np.maximum(mean[:2] - (0 if flexible_kw else base), 0).reshape(48, -1).sum(axis=1)
    if flexible_kw:
        kw = np.minimum(kw, flexible_kw)
        chances += (1 - chances) * np.clip(base * slots / 24 / kw, 0, 1)
    assert found.largest_kw == pytest.approx(kw.max())
    np.testing.assert_allclose(list(found.chances), 255 * chances, atol=0.501)
    np.testing.assert_allclose(list(found.shares), 255 * kw / kw.max(), atol=0.501)
