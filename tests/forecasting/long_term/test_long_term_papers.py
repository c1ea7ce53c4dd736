"""The figures printed by Niu et al. (2012) and Wang et al. (2014, CC BY)."""

import numpy as np
import pytest

from forecasting.combination import minimum_variance_weights
from forecasting.long_term import History, Node, forecast
from forecasting.long_term.grey import grey_curve
from forecasting.long_term.methods import Blend
from forecasting.long_term.trend import best_shapes

CLASSES = ["primary", "secondary", "tertiary", "residential"]
TABLE_1 = {
    "A": [0.1182, 15.361, 6.1988, 5.3296],
    "B": [0.0743, 2.8948, 1.3627, 2.3346],
    "C": [0.1012, 17.4885, 3.4767, 2.9259],
    "D": [0.0846, 2.3998, 0.9308, 0.692],
    "E": [0.0718, 2.0737, 0.3496, 0.8385],
    "F": [0.0204, 2.5125, 0.3919, 0.5686],
    "G": [0.0258, 0.9293, 0.2825, 0.9626],
}
# 2005 to 2012, each class and then the total.
TABLE_2_ACTUAL = [
    [1.11, 0.96, 0.89, 0.85, 0.74, 0.62, 0.54, 0.57],
    [28.51, 28.29, 27.7, 24.08, 28.58, 35.24, 35.26, 33.46],
    [5.94, 6.99, 7.80, 7.62, 8.77, 9.84, 11.87, 13.16],
    [5.81, 7.34, 7.88, 7.50, 9.18, 10.24, 13.46, 14.39],
    [41.37, 43.58, 44.27, 40.05, 47.26, 55.95, 61.13, 61.58],
]
TABLE_2_FORECAST = [
    [1.01, 0.95, 0.84, 0.80, 0.73, 0.66, 0.52, 0.47],
    [30.98, 28.40, 30.83, 27.20, 26.05, 32.40, 36.10, 34.29],
    [5.85, 6.97, 7.69, 8.60, 8.85, 9.51, 10.70, 12.95],
    [5.57, 6.30, 8.16, 7.50, 8.11, 10.22, 11.55, 14.37],
    [41.22, 45.21, 44.71, 41.08, 46.21, 51.28, 63.38, 61.08],
]


def mape(forecasts, actual):
    return 100 * np.abs(np.divide(forecasts, actual) - 1).mean()


def test_the_trend_and_the_combination_give_nius_table():
    actual, grey = [232.51, 252.80, 261.55], [217.63, 244.45, 274.57]
    on_the_parabola = History.single(1995, np.polyval([1.197, -5.638, 73.05], np.arange(1, 14)))
    trend = forecast(on_the_parabola, 3, method="trend").of().value
    assert trend == pytest.approx([228.73, 257.81, 289.27], abs=0.01)

    # The paper prints no variances. By its eq. 11, each is in proportion to the other member's weight.
    weights = minimum_variance_weights(np.diag([0.78472, 0.21528]) * 40, shrinkage=1)
    combined = Blend(weights[None], np.ones((1, 2))).of(np.column_stack([grey, trend])[None])[0]
    assert combined == pytest.approx([226.34, 254.93, 286.11], abs=0.01)
    assert [mape(each, actual) for each in (grey, trend, combined)] == pytest.approx(
        [4.89, 4.74, 4.30], abs=0.01
    )


def test_wangs_first_table_sums_to_its_total_both_ways():
    series = {Node((p,), c): [v] for p, row in TABLE_1.items() for c, v in zip(CLASSES, row, strict=True)}
    result = forecast(History.from_series(2012, series), 1)
    by_class = [result.of(load_class=each).past[0] for each in CLASSES]
    by_partition = [result.of(each).past[0] for each in TABLE_1]
    assert by_class == pytest.approx([0.4963, 43.6596, 12.993, 13.6518])
    assert by_partition == pytest.approx([27.0076, 6.6664, 23.9923, 4.1072, 3.3336, 3.4934, 2.2002])
    assert [sum(by_class), sum(by_partition), result.of().past[0]] == pytest.approx([70.8007] * 3)


def test_classes_add_up_exactly_where_those_of_wangs_second_table_do_not():
    assert mape(TABLE_2_FORECAST[4], TABLE_2_ACTUAL[4]) == pytest.approx(2.84, abs=0.005)
    assert np.abs(np.sum(TABLE_2_FORECAST[:4], axis=0) - TABLE_2_FORECAST[4]).max() == pytest.approx(
        4.5, abs=0.05
    )
    series = {Node((), each): values for each, values in zip(CLASSES, TABLE_2_ACTUAL, strict=False)}
    result = forecast(History.from_series(2005, series), 8)
    assert result.of().past == pytest.approx(TABLE_2_ACTUAL[4], abs=0.011)
    assert sum(result.of(load_class=each).value for each in CLASSES).tolist() == result.of().value.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_the_grey_model_follows_the_papers_equations(seed):
    x = 50 * np.cumprod(np.random.default_rng(seed).uniform(0.95, 1.2, 10))
    accumulated = x.cumsum()
    background = (accumulated[1:] + accumulated[:-1]) / 2
    a, u = np.linalg.lstsq(np.column_stack([-background, np.ones(9)]), x[1:])[0]
    expected = (1 - np.exp(a)) * (x[0] - u / a) * np.exp(-a * np.arange(1, 14))
    assert grey_curve(x[None], 4)[0, 1:] == pytest.approx(expected)
    assert grey_curve(np.r_[np.nan, np.nan, x][None], 4)[0, 3:] == pytest.approx(expected)


@pytest.mark.parametrize("slope", [0, 1e-13])
def test_the_grey_model_holds_a_flat_series(slope):
    assert grey_curve(7 + slope * np.arange(8.0)[None], 3)[0] == pytest.approx(7)


def test_the_trend_is_chosen_by_fit():
    x = np.arange(1.0, 13)
    values = np.array([5 + 2 * x, 50 + x * (20 - x), 3 * 1.2**x])
    assert best_shapes(values) == ["linear", "quadratic", "exponential"]
