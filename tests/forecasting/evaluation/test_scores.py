from dataclasses import asdict

import numpy as np
import pytest

from forecasting.evaluation.scores import scores_of, sums_of_day


def test_scores_match_a_calculation_by_hand():
    actual = np.array([1.0, 3.0])
    curves = np.array([[[2, 2], [0, 0], [1, 2], [2, 2]]], float)
    scores = scores_of(sums_of_day(actual, curves), curves[0, 0] - actual, actual)
    pinball = ((0.1 + 0.3) + (0 + 0.5) + (0.1 + 0.9)) / 6 / 2
    expected = {"nrmse": 50, "mppe": 100 / 6, "pinball": 100 * pinball, "total": 50}
    assert asdict(scores) == pytest.approx(expected | {"coverage": 50, "width": 100, "bias": 0})


def test_an_idle_meter_is_left_out_of_the_relative_scores():
    curves = np.ones((1, 4, 2))
    busy, idle = (sums_of_day(np.full(2, load), curves) for load in (2.0, 0.0))
    assert scores_of(np.vstack([busy, idle]), np.zeros(2), np.ones(2)).nrmse == 50
    assert np.isnan(scores_of(idle, np.zeros(2), np.zeros(2)).nrmse)
