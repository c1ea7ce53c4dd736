import numpy as np
import pytest
from scipy.optimize import minimize

from forecasting.combination import minimum_variance_weights, weights_of_each


def test_two_members_follow_the_closed_form():
    first, second, shared = 3.0, 2.0, 0.7
    weights = minimum_variance_weights(np.array([[first, shared], [shared, second]]), shrinkage=0)
    assert weights[0] == pytest.approx((second - shared) / (first + second - 2 * shared))


def test_full_shrinkage_weights_by_inverse_variance():
    covariance = np.array([[1.0, 0.9, 0.5], [0.9, 2.0, 0.3], [0.5, 0.3, 4.0]])
    assert minimum_variance_weights(covariance, shrinkage=1) == pytest.approx(np.array([4, 2, 1]) / 7)


@pytest.mark.parametrize("seed", range(20))
def test_no_general_solver_finds_a_lower_variance(seed):
    random = np.random.default_rng(seed)
    members = random.integers(2, 8)
    errors = random.normal(size=(30, 1)) * random.uniform(0, 3, members) + random.normal(size=(30, members))
    covariance = np.cov(errors.T)
    reference = minimize(
        lambda w: w @ covariance @ w,
        np.full(members, 1 / members),
        bounds=[(0, 1)] * members,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    weights = minimum_variance_weights(covariance * 10.0 ** random.integers(-12, 12), shrinkage=0)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert weights @ covariance @ weights <= reference.fun + 1e-6


@pytest.mark.parametrize(
    ("covariance", "expected"),
    [
        ([[0, 0], [0, 0]], [0.5, 0.5]),
        ([[1, 1], [1, 1]], [0.5, 0.5]),
        ([[1, np.nan], [np.nan, 2]], [0.5, 0.5]),
        ([[np.inf, 0], [0, 2]], [0.5, 0.5]),
        ([[1, 1.5], [1.5, 1]], [0.5, 0.5]),
        ([[0, 0], [0, 2]], [1, 0]),
        ([[5]], [1]),
    ],
)
def test_degenerate_matrices_give_usable_weights(covariance, expected):
    weights = minimum_variance_weights(np.array(covariance, dtype=float), shrinkage=0)
    assert weights == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("members", [2, 3])
def test_a_stack_gets_the_weights_of_each_matrix(members):
    errors = np.random.default_rng(0).normal(size=(40, members, 3))
    covariances = np.concatenate([errors @ errors.mT, np.zeros((1, members, members))])
    expected = [minimum_variance_weights(each, shrinkage=0) for each in covariances]
    np.testing.assert_allclose(weights_of_each(covariances), expected, atol=1e-6)
