"""Dispatches through both steps and the group step. The truth is a twin that sheds nothing."""

from copy import deepcopy
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.demand_response.dispatch import Adjustment, MethodKind
from forecasting.steps.live import Taken
from forecasting.steps.registration import forget_meter
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, home

HOUR = 3600
# A Wednesday. The event is the evening peak, of 4 x 1.2 kWh at each meter.
DAYS = 16
TODAY = START + DAYS * DAY
EVENT = TODAY + 18 * HOUR, TODAY + 20 * HOUR


@pytest.fixture(scope="module")
def weeks():
    grid = Grid()
    for meter_id in "ab":
        grid.register(meter_id, "g")
    for day in range(DAYS):
        for number, meter_id in enumerate("ab"):
            grid.send(meter_id, START + day * DAY, home(2 * day + number))
    return grid.count()


@pytest.fixture
def grid(weeks):
    return deepcopy(weeks)


def day_with(shed_kwh=0.0, rebound_kwh=0.0, scale=1.0, before_kwh=0.0, seed=99):
    kwh = np.array(home(seed)) * scale
    kwh[36:40] -= shed_kwh
    kwh[40:42] += rebound_kwh
    kwh[30:36] += before_kwh
    return kwh.round(3).tolist()


def send(grid, kwh, day=0, meters="ab"):
    for meter_id in meters:
        grid.send(meter_id, TODAY + day * DAY, kwh)
    return grid


def evening_forecast(grid, day):
    forecast = max(
        (each for (meter_id, _), each in grid.meter_forecasts.items() if meter_id == "a"),
        key=lambda each: each.day,
    )
    assert forecast.start == TODAY + day * DAY
    return forecast.curves_kwh()[0, 36:42]


@pytest.mark.parametrize("kind", list(MethodKind))
def test_each_method_finds_what_was_shed_and_the_rebound_and_the_whole_is_the_sum(grid, kind):
    send(grid.dispatch("d", "ab", *EVENT, kind=kind), day_with(0.5, 0.3))
    whole, rows = grid.whole("d"), grid.results("d")

    assert [rows[each].shed_kwh for each in "ab"] == pytest.approx([2, 2], abs=0.15)
    assert rows["a"].rebound_kwh == pytest.approx(0.6, abs=0.05)
    assert (whole.meter_id, whole.meters, whole.meters_reporting, whole.method) == (None, 2, 2, kind)
    for name in ("baseline_kwh", "actual_kwh", "shed_kwh", "rebound_kwh"):
        assert getattr(whole, name) == pytest.approx(
            sum(getattr(each, name) for each in rows.values()), abs=1e-9
        )
    if kind == MethodKind.FORECAST:
        assert whole.shed_p10 < whole.shed_kwh < whole.shed_p90 < whole.shed_kwh + 0.5
    else:
        assert (whole.shed_p10, len(rows["a"].days)) == (None, 5 if kind == MethodKind.X_OF_Y else 10)


def test_a_median_is_that_of_each_interval_on_the_like_days(grid):
    send(grid.dispatch("d", "a", *EVENT, kind=MethodKind.MEDIAN, y=4), day_with(0.5))

    # Tuesday, Monday, Friday and Thursday.
    expected = np.median([home(2 * day)[36:42] for day in (15, 14, 11, 10)], axis=0)
    assert grid.results("d")["a"].intervals.baseline_kwh == pytest.approx(expected)


def test_it_is_settled_at_its_end_and_revised_as_readings_come_and_are_corrected(grid):
    grid.dispatch("d", "ab", *EVENT)
    kwh = day_with(0.5, 0.3)
    send(grid, kwh[:39])
    assert grid.settlements == []

    grid.send("a", EVENT[1] - HALF_HOUR, kwh[39])
    whole = grid.whole("d")
    assert (whole.meters, whole.meters_reporting, whole.rebound_kwh, whole.revision) == (2, 1, None, 0)
    assert whole.shed_kwh == pytest.approx(2, abs=0.15)

    send(grid, kwh)
    before = grid.whole("d")
    assert (before.meters_reporting, before.revision) == (2, 1)
    send(grid, home(1), day=1).send("b", EVENT[0], round(kwh[36] + 0.25, 3))
    assert grid.whole("d").shed_kwh == pytest.approx(before.shed_kwh - 0.25)
    count = len(grid.settlements)
    assert len(send(grid.dispatch("d", "ab", *EVENT), home(2), day=2).settlements) == count


def test_a_meter_with_a_gap_counts_for_nothing_and_says_why_until_the_reading_comes(grid):
    kwh = day_with(0.5)
    send(grid.dispatch("d", "ab", *EVENT), kwh, meters="a").send("b", TODAY, [*kwh[:37], None, *kwh[38:]])

    assert grid.results("d")["b"].note == "1 of the event's 4 intervals have no reading"
    assert (grid.results("d")["b"].shed_kwh, grid.whole("d").meters_reporting) == (None, 1)
    assert grid.send("b", TODAY + 37 * HALF_HOUR, kwh[37]).whole("d").meters_reporting == 2


def test_a_dispatch_that_is_cut_short_or_cancelled_is_revised_or_withdrawn(grid):
    send(grid.dispatch("d", "ab", *EVENT), day_with(0.5)).count()

    whole = grid.dispatch("d", "ab", EVENT[0], EVENT[1] - HOUR).whole("d")
    assert (whole.shed_kwh, whole.revision) == (pytest.approx(2, abs=0.15), 1)
    whole = grid.dispatch("d", "ab", None, None).whole("d")
    assert {(each.status, each.shed_kwh, each.revision) for each in (whole, *grid.results("d").values())} == {
        ("withdrawn", None, 2)
    }
    # Its readings are ordinary ones again.
    assert evening_forecast(grid, 1)[0] == pytest.approx(1.2 - 0.5 / 7, abs=0.02)
    assert grid.dispatch("d", "ab", *EVENT).whole("d").revision == 3


@pytest.mark.parametrize("late", [False, True])
def test_daily_events_teach_nothing_raise_no_flag_and_are_totalled_as_read(grid, late):
    for day in range(9):
        window = (each + day * DAY for each in EVENT)
        if not late:
            grid.dispatch(str(day), "ab", *window)
        send(grid, day_with(1.1, 1.5, seed=100 + day), day)
        if late:
            grid.dispatch(str(day), "ab", *window)

    assert evening_forecast(grid, 9) == pytest.approx([1.2] * 4 + [0.2] * 2, abs=0.02)
    assert [grid.whole(str(day)).shed_kwh for day in range(9)] == pytest.approx([8.8] * 9, rel=0.04)
    assert grid.loads("g")[EVENT[0]]["kwh"] == pytest.approx(0.2, abs=0.03)
    assert late or grid.anomalies == []


def test_only_a_dispatch_that_has_taught_the_model_makes_it_learn_afresh(grid):
    send(grid.dispatch("d", "a", EVENT[0], EVENT[0] + DAY), day_with(0.5), meters="a")
    history = grid.fleet.meters["a"].history
    learned = history.mixture

    grid.dispatch("d", "a", *EVENT)
    assert history.mixture == learned
    grid.dispatch("d", "a", EVENT[0] - HOUR, EVENT[1])
    assert history.mixture != learned


def test_the_same_response_with_no_dispatch_is_flagged_and_learned(grid):
    send(grid, day_with(1.1, 1.5, before_kwh=0)[:42] + [1.7] * 6)

    assert grid.anomalies and evening_forecast(grid, 1)[0] < 1.1


def test_a_dispatch_that_is_recorded_weeks_late_is_settled_by_what_was_known_before_it(grid):
    ahead = send(deepcopy(grid).dispatch("d", "ab", *EVENT), day_with(0.5))
    send(grid, day_with(0.5))
    for day in range(1, 15):
        send(grid, day_with(scale=3), day)

    assert grid.dispatch("d", "ab", *EVENT).whole("d").shed_kwh == pytest.approx(ahead.whole("d").shed_kwh)


def test_a_dispatch_that_is_days_late_is_settled_by_the_forecast_that_was_published(grid):
    published = evening_forecast(grid, 0)[:4].sum()
    send(send(grid, day_with(0.5)), day_with(), day=1)
    # Made again, the forecast would follow this correction of the day before.
    grid.send("a", EVENT[0] - DAY, [2.0] * 4)

    result = grid.dispatch("d", "a", *EVENT).results("d")["a"]
    assert result.unadjusted_kwh == pytest.approx(published, abs=0.01)


def test_earlier_events_are_no_like_days_even_if_they_are_recorded_afterwards(grid):
    send(send(grid, day_with(1.0)), day_with(0.5), day=1)
    grid.dispatch("second", "a", *(each + DAY for each in EVENT), kind=MethodKind.X_OF_Y, x=2, y=2)
    assert grid.whole("second").shed_kwh == pytest.approx(0, abs=0.1)

    assert grid.dispatch("first", "a", *EVENT).whole("second").shed_kwh == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("before_kwh", [0.02, 0.1, 1.0])
def test_running_high_before_the_event_pays_next_to_nothing(grid, before_kwh):
    grid.dispatch("forecast", "a", *EVENT).dispatch(
        "ratio", "a", *EVENT, kind=MethodKind.X_OF_Y, adjustment=Adjustment.RATIO
    )
    send(grid, day_with(0.5, before_kwh=before_kwh))

    assert grid.whole("forecast").baseline_kwh < 4.8 * 1.02
    assert grid.whole("ratio").baseline_kwh > 4.8 * 1.05
    assert "overlaps" in grid.results("ratio")["a"].note


@pytest.mark.parametrize("scale", [0.7, 1.4])
def test_a_day_that_is_high_or_low_throughout_moves_the_baseline(grid, scale):
    flat = Grid()
    for day in range(DAYS + 1):
        if day == DAYS:
            flat.dispatch("d", "a", *EVENT)
        flat.send(
            "a",
            START + day * DAY,
            (np.array(home(day, 0.0)) * (scale if day == DAYS else 1)).round(3).tolist(),
        )

    assert flat.whole("d").baseline_kwh == pytest.approx(0.8 * scale, rel=0.06)


def test_a_dispatch_off_the_grid_and_past_midnight_takes_whole_intervals_of_a_15_minute_meter():
    grid = Grid().dispatch("d", "q", TODAY - 20 * 60, TODAY + 20 * 60, recovery=0)
    for day in range(DAYS + 1):
        kwh = [1.0] * 96
        kwh[-2:] = [0.5] * 2 if day == DAYS - 1 else kwh[-2:]
        kwh[:2] = [0.5] * 2 if day == DAYS else kwh[:2]
        grid.send("q", START + day * DAY, kwh, minutes=15)

    result = grid.results("d")["q"]
    assert (result.intervals.in_event, result.shed_kwh, result.rebound_kwh) == (4, 2, 0)


def test_an_erased_meter_leaves_the_whole_and_no_record(grid):
    send(grid.dispatch("d", "ab", *EVENT), day_with(0.5)).count()
    forget_meter("b", grid.fleet.meters["b"].live, taken := Taken())
    grid.note(grid.fleet.close(taken))

    assert grid.whole("d").shed_kwh == grid.results("d")["a"].shed_kwh
    assert not grid.fleet.meters["b"].calls


@settings(max_examples=12)
@given(st.lists(st.integers(1, 47), max_size=5), st.integers(0, 6), st.randoms(use_true_random=False))
def test_the_result_depends_neither_on_batches_and_order_nor_on_when_in_the_day_it_is_recorded(
    weeks, cuts, recorded_after, random
):
    kwh = day_with(0.5, 0.3)
    plain = send(deepcopy(weeks).dispatch("d", "a", *EVENT), kwh, meters="a").whole("d")
    grid, edges = deepcopy(weeks), sorted({0, 48, *cuts})
    parts = random.sample(list(pairwise(edges)), len(edges) - 1)
    for number, (first, stop) in enumerate(parts):
        if number == min(recorded_after, len(parts) - 1):
            grid.dispatch("d", "a", *EVENT)
        grid.send("a", TODAY + first * HALF_HOUR, kwh[first:stop]).count()

    whole = grid.whole("d")
    assert (whole.shed_kwh, whole.shed_p90, whole.rebound_kwh) == (
        plain.shed_kwh,
        plain.shed_p90,
        plain.rebound_kwh,
    )
