import numpy as np
import pytest
from scipy.stats import genextreme, kstest

from forecasting.meter.load_statistics import Gev, difference_cdf, difference_rates, fit_gev, steady_share

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_a_rate_is_the_step_over_the_days_peak_and_unknown_beside_a_gap():
    days = np.array([[1, 2, np.nan, 4, 3], [0, 0, 0, 0, 0], [np.nan] * 5, [-5, 0, 0, 1, 1]])
    expected = [[0.25, np.nan, np.nan, -0.25], [np.nan] * 4, [np.nan] * 4, [1, 0, 0.2, 0]]
    np.testing.assert_allclose(difference_rates(days), expected)


def test_low_loads_are_counted_apart():
    days = np.array([[0.1, 0.1, 0.2, 6.0, 10.0, 4.0]])
    np.testing.assert_allclose(difference_cdf(days, np.array([0.0, 0.1, 0.5, 1.0])), [0.2, 0.4, 0.6, 1.0])
    assert steady_share(days, below_peak_share=0.5) == pytest.approx(2 / 3)
    assert steady_share(days, below_peak_share=0.1) == 1
    assert np.isnan(steady_share(np.zeros((2, 48))))


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.35])
def test_the_fit_recovers_a_known_distribution(shape):
    loads = genextreme.rvs(-shape, 0.2, 0.1, size=40_000, random_state=0)
    fit = fit_gev(np.append(loads, np.nan))
    assert (fit.location_kwh, fit.scale_kwh) == pytest.approx((0.2, 0.1), abs=0.003)
    assert fit.shape == pytest.approx(shape, abs=0.02)
    assert fit.largest_gap(loads) == pytest.approx(kstest(loads, fit.cdf).statistic)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.35])
def test_the_distribution_equals_scipys_also_outside_the_support(shape):
    loads, gev = np.linspace(-1, 2, 61), Gev(0.2, 0.1, shape)
    np.testing.assert_allclose(gev.cdf(loads), genextreme.cdf(loads, -shape, 0.2, 0.1), atol=1e-12)


@pytest.mark.parametrize("loads", [[], [0.1, 0.2, 0.5], [0.3] * 100, [0.0] * 100 + [9.0], [np.nan] * 100])
def test_too_few_or_equal_loads_have_no_fit(loads):
    assert fit_gev(np.array(loads)) is None


@pytest.mark.parametrize("loads", [[0.0] * 1000 + [1.0, 90.0], [-90.0, -1.0] + [0.0] * 1000])
def test_a_mostly_idle_meter_has_a_finite_fit(loads):
    fit = fit_gev(np.array(loads))
    assert np.isfinite([fit.location_kwh, fit.shape]).all()
    assert fit.scale_kwh > 0
