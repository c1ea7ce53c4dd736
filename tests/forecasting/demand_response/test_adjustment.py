"""The rule that adjusts a forecast, on days of one interval a part: before, after, earlier and the event."""

import numpy as np
import pytest

from forecasting.demand_response.adjustment import AFTER, BEFORE, EVENT, adjust

AGES, PARTS = np.arange(1, 25), np.eye(4, dtype=bool)


def share_of(today, past, expected=1.0):
    return adjust(np.full(4, expected), np.array(today, float), past, AGES[: len(past)], PARTS, 1.0)[0]


def noise(seed, shape=(24, 4), size=0.3):
    return size * np.random.default_rng(seed).standard_normal(shape)


def test_a_load_that_has_been_rising_or_falling_is_expected_to_go_on():
    # By 1.5% a day, to 1 today. The forecast is the mean of the last week.
    def errors(slope):
        lagging = 1 - 4 * slope
        for seed in range(300):
            past = (1 - slope * AGES[:, None]) * (1 + noise(seed))
            yield lagging * (1 + share_of(1 + noise(1000 + seed, 4), past, lagging)) - 1

    assert [np.mean(list(errors(slope))) for slope in (0.015, 0, -0.015)] == pytest.approx([0] * 3, abs=0.025)


def test_a_meter_follows_the_hours_around_the_event_as_far_as_it_did_on_its_like_days():
    def followed(past):
        return (share_of([1, 1, 1, 0], past) - share_of([0.7, 0.7, 0.7, 0], past)) / 0.3

    together, apart = 1 + noise(0, (24, 1)) * np.ones(4), 1 + noise(0)
    assert followed(apart) < 0.7 < 0.85 < followed(together) < 1.15


@pytest.mark.parametrize("part", [BEFORE, AFTER])
@pytest.mark.parametrize("times", [1.5, 3, 10])
def test_running_high_on_one_side_alone_gains_a_steady_meter_little(part, times):
    past, today = 1 + noise(1, size=0.02), np.ones(4)
    today[part] = times

    assert share_of(today, past) - share_of(np.ones(4), past) < 0.06


def test_the_load_in_the_event_has_no_say():
    past, today = 1 + noise(2), 1 + noise(3, 4)
    shed = np.where(np.arange(4) == EVENT, 0, today)

    assert share_of(shed, past) == share_of(today, past)


def test_with_no_adjustment_a_like_day_errs_by_the_mean_of_the_others():
    past = 1 + noise(4)
    _, errors = adjust(np.ones(4), np.ones(4), past, AGES, PARTS, 0.0)

    others = [np.delete(past[:, EVENT], day).mean() for day in range(24)]
    assert errors == pytest.approx(others - past[:, EVENT])


@pytest.mark.parametrize(("raised", "least", "most"), [(slice(3), 0.35, 0.6), (slice(1), -0.05, 0.12)])
def test_through_a_run_of_events_it_follows_their_other_hours_unless_just_one_side_is_high(
    raised, least, most
):
    def share(seed):
        past = 1 + noise(seed, size=0.6)
        past[:8, EVENT] = np.nan
        before = share_of(np.ones(4), past)
        past[:8, raised] += 0.6
        return share_of(np.ones(4), past) - before

    assert least < np.mean([share(seed) for seed in range(100)]) < most
