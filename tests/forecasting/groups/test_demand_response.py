from copy import deepcopy

import numpy as np
import pytest

from forecasting.demand_response.candidates import choose
from forecasting.demand_response.reducible import MOST_SHORTLISTED, reducible_load, shortlist
from forecasting.groups.changes import Terms
from forecasting.groups.deltas import Entries, Membership
from forecasting.groups.pages import STATE
from forecasting.groups.placement import Placement
from forecasting.groups.present import present_load
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, epoch, home

METERS = "abcdef"
TODAY = START + 8 * DAY


def after_a_week(peaks, scales=None):
    grid = Grid()
    for meter_id in peaks:
        grid.register(meter_id, "g")
    for day in range(8):
        for number, (meter_id, peak_kwh) in enumerate(peaks.items()):
            kwh = np.array(home(10 * day + number, peak_kwh)) * (scales or {}).get(meter_id, 1)
            grid.send(meter_id, START + day * DAY, kwh.round(3).tolist())
        grid.count()
    return grid


@pytest.fixture(scope="module")
def weeks():
    """Six homes that draw 2.4 kW together. In `peaked`, three of them add 2, 4 and 6 kW in the evening."""
    return {
        "flat": after_a_week(dict.fromkeys(METERS, 0.0)),
        "peaked": after_a_week(dict.fromkeys(METERS, 0.0) | {"a": 1.0, "b": 2.0, "c": 3.0}),
    }


@pytest.fixture
def flat(weeks):
    return deepcopy(weeks["flat"]).limit("g", 6.0)


@pytest.fixture
def peaked(weeks):
    return deepcopy(weeks["peaked"]).limit("g", 10.0)


def live(grid, each_kwh, first_period=0, meters=METERS):
    """Half-hour by half-hour, as live data comes. A value may be a dict by meter."""
    for period, kwh in enumerate(each_kwh, first_period):
        for meter_id in meters:
            grid.send(
                meter_id, TODAY + period * HALF_HOUR, kwh.get(meter_id, 0.2) if isinstance(kwh, dict) else kwh
            )
        grid.count(seconds=HALF_HOUR)
    return grid


def statuses(grid):
    return [each["status"] for each in grid.triggers()]


def test_a_forecast_past_the_limit_is_planned_with_its_window_its_excess_and_who_can_give(peaked):
    (planned,) = peaked.triggers()

    assert (planned["status"], planned["start"], planned["end"]) == (
        "planned",
        "2024-01-16T18:00:00Z",
        "2024-01-16T20:00:00Z",
    )
    assert planned["expected_kw"] == pytest.approx(14.4, abs=0.3)
    assert planned["reduce_kw"] == pytest.approx(planned["expected_kw"] - 10)
    assert [(each["meter_id"], round(each["kw"]), each["probability"]) for each in planned["candidates"]] == [
        ("c", 6, 1),
        ("b", 4, 1),
        ("a", 2, 1),
    ]


def test_an_episode_goes_from_planned_to_active_to_cleared(peaked):
    live(peaked, [0.2] * 36 + [{"a": 1.2, "b": 2.2, "c": 3.2}] * 4 + [0.2] * 4)
    planned, active, cleared, tomorrow = peaked.triggers()

    assert statuses(peaked) == ["planned", "active", "cleared", "planned"]
    assert planned["episode"] == active["episode"] == cleared["episode"] != tomorrow["episode"]
    assert (cleared["start"], cleared["end"]) == ("2024-01-16T18:00:00Z", "2024-01-16T20:00:00Z")
    assert (cleared["reduce_kw"], cleared["candidates"]) == (0, [])


def test_a_plan_that_is_met_by_shedding_is_cleared_only_after_its_window(peaked):
    _, cleared, *_ = live(peaked, [0.2] * 44).triggers()

    assert (cleared["status"], cleared["reason"]) == ("cleared", "window_passed")
    assert cleared["decided_at"] > "2024-01-16T20:00:00Z"


def test_an_overload_that_was_not_forecast_is_active_in_its_first_interval(flat):
    (active,) = live(flat, [0.2, 0.2, 0.7]).triggers()

    assert (active["status"], epoch(active["start"])) == ("active", TODAY + 2 * HALF_HOUR)
    assert active["reduce_kw"] == pytest.approx(2.4)


def test_a_load_that_hovers_around_the_limit_does_not_flap(flat):
    live(flat, [0.52, 0.49, 0.51, 0.45, 0.53, 0.49, 0.48, 0.51, 0.44, 0.52] + [0.2] * 3)

    assert statuses(flat) == ["active", "cleared"]


@pytest.mark.parametrize("kwh", [20.0, 23_944.0])
def test_one_wrong_reading_triggers_nothing(flat, kwh):
    assert live(flat, [0.2, {"a": kwh}, 0.2, 0.2, 0.2]).settle().triggers() == []


def test_one_wrong_reading_triggers_nothing_when_few_others_have_reported(flat):
    assert live(flat, [0.2, {"a": 20.0}, 0.2], meters="ab").settle().triggers() == []


def test_one_meter_that_stays_high_is_an_overload(flat):
    (active,) = live(flat, [0.2, {"a": 5.0}, {"a": 5.0}]).triggers()

    assert (active["status"], epoch(active["start"])) == ("active", TODAY + HALF_HOUR)


def test_missing_meters_do_not_hide_an_overload_and_do_not_keep_it_from_clearing(flat):
    live(flat, [0.2, 0.7, 0.7, 0.7], meters="abc")
    assert statuses(flat) == ["active"]
    assert max(2 * each["kwh"] for each in flat.loads("g").values()) < 6

    assert statuses(live(flat, [0.2] * 4, 4, meters="abc")) == ["active", "cleared"]


def test_a_missing_plant_counts_for_its_size_and_missing_homes_for_theirs():
    # The plant draws 20 kW, and five homes 2 kW.
    week = after_a_week(dict.fromkeys(METERS, 0.0), {"a": 50}).limit("g", 24.0)

    assert statuses(live(deepcopy(week), [{"a": 10.0}] * 4, meters="ab")) == []
    assert statuses(live(week, [0.6] * 4, meters="bcdef")) == ["active"]


@pytest.mark.parametrize("minutes", [30, 15])
@pytest.mark.parametrize(("reporting", "each_kwh"), [("abcd", 0.8), ("efgh", 0.2)])
def test_a_dead_feeder_counts_at_its_parent_for_its_own_forecast(reporting, each_kwh, minutes):
    # One feeder draws 6.4 kW, and the other 1.6.
    grid = Grid().count(terms={"g": Terms(None, 9.0, minutes)})
    for meter_id in "abcdefgh":
        grid.register(meter_id, "g/large" if meter_id < "e" else "g/small")
        grid.send(meter_id, TODAY - 3 * DAY, [0.8 if meter_id < "e" else 0.2] * 3 * 48)
    grid.settle()

    assert statuses(live(grid, [each_kwh] * 3, meters=reporting).settle()) == []
    assert [grid.groups.read(each, present_load).kw for each in "g*"] == pytest.approx([8, 8], rel=0.01)
    assert statuses(live(grid, [1.3 * each_kwh] * 2, 3, meters=reporting).settle())[:1] == ["active"]
    assert len(grid.groups.pages["g"][STATE].child_pages) < 10


@pytest.mark.parametrize(("most", "levels", "kw"), [(4, None, 4.4), (3, 1, 4.4), (1, 0, 6.07)])
def test_a_group_with_many_below_it_tells_them_apart_by_fewer_levels(monkeypatch, most, levels, kw):
    monkeypatch.setattr("forecasting.groups.children._MOST", most)
    grid, paths = Grid(), {"a": "n/1", "b": "n/2", "c": "s/1", "d": "s/2"}
    for meter_id, path in paths.items():
        grid.register(meter_id, path).send(meter_id, TODAY - 3 * DAY, [0.8 if path < "s" else 0.3] * 3 * 48)
    live(grid.settle(), [0.8], meters="ab").settle()

    assert grid.groups.read("*", present_load).kw == pytest.approx(kw, rel=0.01)
    assert grid.groups.pages["*"][STATE].child_levels == levels


def test_a_replay_goes_on_within_a_day_while_other_days_wait_to_be_closed(flat):
    live(flat, [0.2])
    for meter_id in METERS:
        flat.send(meter_id, TODAY + HALF_HOUR, 0.7)

    assert statuses(flat.count(more_coming=True)) == ["active"]


def test_a_stray_reading_from_a_fast_clock_does_not_blind_the_group(flat):
    live(flat, [0.2]).send("a", TODAY + 40 * HALF_HOUR, 0.2).send("b", TODAY + 40 * HALF_HOUR, 0.2).settle()

    assert statuses(live(flat, [0.2, 0.7], 1)) == ["active"]


def test_members_that_are_never_heard_do_not_stop_the_clock(flat):
    flat.count([Entries([], [Membership(Placement("g").key, 0, 100)])])

    assert statuses(live(flat, [0.2, 0.7, 0.7, *[0.2] * 4])) == ["active", "cleared"]


@pytest.mark.parametrize("limit_kw", [None, 50.0])
def test_removing_or_raising_the_limit_clears_the_trigger(peaked, limit_kw):
    cleared = peaked.limit("g", limit_kw).triggers()[-1]

    assert (cleared["status"], cleared["reason"]) == ("cleared", "limit_changed")


def test_a_replay_whose_forecasts_lag_decides_as_live_data_does():
    def run(lagging):
        grid = Grid().limit("*", 8.0)
        for period in range(6 * 48):
            for number, meter_id in enumerate("abcd"):
                grid.send(meter_id, START + period * HALF_HOUR, home(number + period // 48)[period % 48])
            if not lagging:
                grid.count()
        forecasts = [each for each in grid.all_deltas if each.reducibles]
        grid.all_deltas = [each for each in grid.all_deltas if not each.reducibles]
        grid.count(more_coming=lagging)
        for each in forecasts:
            grid.count([each], more_coming=True)
        return [each | dict.fromkeys(("candidates", "call", "firm_kw")) for each in grid.settle().triggers()]

    triggers = run(lagging=False)
    assert [each["status"] for each in triggers[-7:]] == ["planned", *["active", "cleared", "planned"] * 2]
    assert run(lagging=True) == triggers


def test_a_large_group_keeps_the_best_meters_for_each_hour():
    def reducible(hour, kwh):
        loads = np.full((7, 48), 0.1)
        loads[:, 2 * hour : 2 * hour + 2] += kwh
        return reducible_load(START, loads[:3], loads, loads > 0.1)

    reducibles = {f"evening-{number}": reducible(18, 1 + number / 100) for number in range(500)}
    kept = shortlist(reducibles | {"morning": reducible(7, 0.5)})

    assert len(kept) == MOST_SHORTLISTED
    evening, morning = (choose(kept, START + hour * 3600, START + (hour + 1) * 3600, 1.0) for hour in (18, 7))
    assert evening.candidates[0].meter_id == "evening-499"
    assert [(each.meter_id, each.kw) for each in morning.candidates] == [("morning", 1.0)]
