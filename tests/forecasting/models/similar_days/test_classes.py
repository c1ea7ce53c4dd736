import numpy as np
import pytest
from scipy.spatial.distance import cdist

from forecasting.models.similar_days.classes import classes_of, medoid, similar_to
from forecasting.models.similar_days.levels import level_distances, levels_of


@pytest.mark.parametrize(
    ("apart", "by", "similar"),
    [
        (np.s_[:], 0.10, True),
        (np.s_[:1], 0.25, True),
        (np.s_[:1], 0.26, False),
        # Of 96 slots, 76 must be close, and at most 19 in a row may be apart.
        (np.s_[:40:2], 0.2, True),
        (np.s_[:42:2], 0.2, False),
        (np.s_[:19], 0.2, True),
        (np.s_[:20], 0.2, False),
        (np.s_[-20:], 0.2, False),
    ],
)
def test_the_criterion_at_its_limits(apart, by, similar):
    day = np.zeros((1, 96))
    day[0, apart] = by
    assert similar_to(np.zeros(96), day).tolist() == [similar]


def test_each_seed_takes_its_similar_days_from_the_pool_newest_first():
    days = np.array([0.0, 0.08, 0.9, 0.16, 0.24])[:, None].repeat(96, axis=1)
    assert [members.tolist() for members in classes_of(days)] == [[3, 4], [2], [0, 1]]


def test_classes_equal_those_of_the_plain_definition():
    random = np.random.default_rng(0)
    days = random.random((4, 96))[random.integers(4, size=120)] + random.normal(0, 0.055, (120, 96))
    pool, expected = list(range(120)), []
    while pool:
        expected.append([day for day in pool if similar_to(days[pool[-1]], days[[day]])[0]])
        pool = [day for day in pool if day not in expected[-1]]
    assert 4 < len(expected) < 100
    assert [members.tolist() for members in classes_of(days)] == expected


def test_the_centre_is_the_day_nearest_to_all_the_others():
    days = np.random.default_rng(0).random((30, 96))
    np.testing.assert_array_equal(medoid(days), days[cdist(days, days).sum(axis=1).argmin()])


def test_level_distances_weigh_mean_peak_trough_and_energy():
    levels = levels_of(np.array([[0.2, 0.8]]))
    expected = (0.3 * 0.5**2 + 0.3 * 0.8**2 + 0.3 * 0.2**2 + 0.1 * 0.5**2) ** 0.5
    assert level_distances(levels, np.zeros((1, 2))).item() == pytest.approx(expected)
