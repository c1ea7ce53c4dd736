import numpy as np
import pytest
from sklearn.svm import SVR

from forecasting.models.svm.linear_svr import LinearSvr
from forecasting.models.svm.rbf_svr import RbfSvr


def problem(seed, rows=600):
    random = np.random.default_rng(seed)
    inputs = np.vstack([random.gamma(2, 0.7, (7, rows)) - 1.4, np.ones(rows)])
    return inputs, random.uniform(0, 0.3, 8) @ inputs + random.exponential(0.6, rows)


def outputs(svr, parameters, inputs):
    return svr.predict(parameters[None], inputs[:, None, None]).ravel()


def objective(svr, weights, inputs, targets):
    losses = np.maximum(np.abs(targets - weights @ inputs) - svr.epsilon, 0)
    return weights[:-1] @ weights[:-1] / 2 + svr.c * losses.sum()


@pytest.mark.parametrize(("c", "epsilon"), [(LinearSvr().c, LinearSvr().epsilon), (1, 0.1), (0.001, 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_the_linear_svr_finds_scikit_learns_solution(seed, c, epsilon):
    inputs, targets = problem(seed)
    peer = SVR(kernel="linear", C=c, epsilon=epsilon).fit(inputs[:-1].T, targets)
    best = np.r_[peer.coef_[0], peer.intercept_]
    svr = LinearSvr(c, epsilon)
    assert objective(svr, svr.fit(inputs, targets), inputs, targets) < 1.005 * objective(
        svr, best, inputs, targets
    )
    np.testing.assert_allclose(LinearSvr(c, epsilon, tolerance=1e-8).fit(inputs, targets), best, atol=0.005)


def test_a_start_from_another_fit_reaches_the_same_objective():
    inputs, targets = problem(0)
    svr = LinearSvr()
    cold, warm = svr.fit(inputs, targets), svr.fit(inputs, targets, start=svr.fit(*problem(1)) * 5)
    assert objective(svr, warm, inputs, targets) == pytest.approx(
        objective(svr, cold, inputs, targets), rel=0.005
    )


def test_inputs_that_repeat_or_never_change_do_not_break_the_solver():
    inputs = np.vstack([np.zeros((3, 50)), np.ones((5, 50))])
    svr = LinearSvr()
    np.testing.assert_allclose(outputs(svr, svr.fit(inputs, np.full(50, 2.0)), inputs), 2.0, atol=0.05)


def test_the_rbf_svr_follows_scikit_learns_where_a_line_cannot():
    inputs, _ = problem(0)
    targets = np.tanh(inputs[:-1].sum(axis=0)) + np.random.default_rng(0).normal(0, 0.1, inputs.shape[1])
    rbf, linear = RbfSvr(c=1), LinearSvr(c=1)
    exact = (
        SVR(C=rbf.c, epsilon=rbf.epsilon, gamma=rbf.gamma).fit(inputs[:-1].T, targets).predict(inputs[:-1].T)
    )
    distance, linear_distance = (
        np.abs(outputs(svr, svr.fit(inputs, targets), inputs) - exact).mean() for svr in (rbf, linear)
    )
    assert distance < 0.1 * exact.std()
    assert distance < linear_distance / 2
