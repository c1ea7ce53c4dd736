"""Triggers while a controller obeys them, and whom they name."""

from copy import deepcopy

import numpy as np
import pytest

from forecasting.demand_response.candidates import Candidate, how_many
from forecasting.groups.changes import Terms
from forecasting.groups.trigger_log import TRIGGERS
from tests.forecasting.groups.grid import DAY, START, Grid, epoch

METERS, HOUR, DAYS = "abcdef", 3600, 9
TODAY = START + DAYS * DAY
LIMIT_KW = 100.0


def office_kw(plateau_kw, seed=0, minutes=30):
    """A group's day: 40 kW, and a noisy plateau from 09:00 to 16:00."""
    hours = np.arange(0, 24, minutes / 60)
    kw = np.interp(hours, [7, 9, 16, 18], [40, plateau_kw, plateau_kw, 40])
    return kw * np.random.default_rng(seed).normal(1, 0.01, len(hours))


def send(grid, start, kw, minutes=30, meters=METERS):
    for meter_id in meters:
        grid.send(
            meter_id, start, (np.atleast_1d(kw) * minutes / 60 / len(METERS)).round(4).tolist(), minutes
        )


def fleet(plateau_kw, minutes=30, **enrolled_kw):
    grid = Grid().count(terms={"g": Terms(interval_minutes=minutes)})
    for meter_id in METERS:
        grid.register(meter_id, "g/child" if meter_id in "ab" else "g", flexible_kw=enrolled_kw.get(meter_id))
    for day in range(DAYS):
        send(grid, START + day * DAY, office_kw(plateau_kw, day, minutes), minutes)
        grid.count()
    return grid


@pytest.fixture(scope="module")
def fleets():
    return {(usual, minutes): fleet(usual, minutes) for usual, minutes in ((110, 30), (90, 30), (110, 15))}


def obeyed(grid, day_kw, sheds, record=False, minutes=30, acts_on=("active",)):
    """Run a day. `sheds(trigger, kw)` is what the controller takes off. Returns the triggers and the load."""
    grid.count(terms={"g": Terms(None, LIMIT_KW, minutes)})
    order, since, rebound, loads = None, None, [], []
    for period, kw in enumerate(day_kw):
        now, newest = TODAY + period * 60 * minutes, (grid.triggers() or [None])[-1]
        wanted = newest and newest["status"] in acts_on and epoch(newest["start"]) <= now
        if wanted and not order:
            since = now
            if record:
                grid.dispatch("d", METERS, now, now + 20 * HOUR)
        if order and not wanted:
            rebound = [0.3 * sheds(order, kw)] * (60 // minutes)
            if record:
                grid.dispatch("d", METERS, since, now)
        order = newest if wanted else None
        loads.append(kw - (sheds(order, kw) if order else 0) + (rebound.pop() if rebound else 0))
        send(grid, now, loads[-1], minutes)
        grid.count(seconds=60 * minutes)
    return [each for each in grid.triggers() if epoch(each["start"]) < TODAY + DAY], np.array(loads)


def after_plans(triggers):
    return [each for each in triggers if each["status"] != "planned"]


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize(("usual_kw", "minutes"), [(110, 30), (90, 30), (110, 15)])
def test_one_overload_of_seven_hours_gets_one_order_and_one_release(fleets, usual_kw, minutes, record):
    day_kw = office_kw(110, 50, minutes)
    grid = deepcopy(fleets[usual_kw, minutes])
    triggers, loads = obeyed(grid, day_kw, lambda _, kw: 0.15 * kw, record, minutes)

    active, cleared = after_plans(triggers)
    assert (active["status"], cleared["status"]) == ("active", "cleared")
    assert 16 <= (epoch(cleared["decided_at"]) - TODAY) / HOUR <= 19
    # Only the period that raised the alarm is over the limit.
    assert (loads > LIMIT_KW).sum() == 1
    if record:
        assert cleared["expected_kw"] == pytest.approx(110, rel=0.06)


@pytest.mark.parametrize("record", [False, True])
def test_a_response_that_is_not_enough_is_told_how_much_more_and_then_held(fleets, record):
    shed = {}

    def sheds(order, _):
        # It answers its first order with a third, and later ones in full.
        shed.setdefault(order["revision"], order["more_kw"] + 2 if shed else order["more_kw"] / 3)
        return sum(shed.values())

    triggers, loads = obeyed(deepcopy(fleets[110, 30]), office_kw(112, 50), sheds, record)

    first, more, cleared = after_plans(triggers)
    assert (more["status"], more["reason"], cleared["status"]) == ("active", "not_enough", "cleared")
    assert more["more_kw"] == pytest.approx(12 - first["more_kw"] / 3, abs=3)
    assert more["more_kw"] < more["reduce_kw"] == pytest.approx(12, abs=4)
    assert (loads > LIMIT_KW).sum() <= 3


def test_a_dispatch_that_works_is_judged_as_if_it_had_not_and_the_next_day_is_planned_again(fleets):
    grid = deepcopy(fleets[110, 30])
    triggers, loads = obeyed(
        grid, office_kw(110, 50), lambda _, kw: 0.2 * kw, True, acts_on=("planned", "active")
    )

    active, cleared = after_plans(triggers)
    assert loads.max() < LIMIT_KW
    assert (active["reduce_kw"], active["more_kw"], active["call"]) == (pytest.approx(10, abs=3), 0, 0)
    assert cleared["status"] == "cleared"
    tomorrow = grid.triggers()[-1]
    assert (tomorrow["status"], tomorrow["expected_kw"]) == ("planned", pytest.approx(110, abs=3))


def test_a_dip_in_a_planned_window_takes_nothing_off_the_first_order_and_the_log_keeps_the_calls(fleets):
    day_kw = office_kw(110, 50)
    day_kw[17:20] = 90
    grid = deepcopy(fleets[110, 30])
    triggers, _ = obeyed(grid, day_kw, lambda *_: 0)

    first = after_plans(triggers)[0]
    assert first["more_kw"] == first["reduce_kw"] > 5
    logged = grid.groups.pages["g"][TRIGGERS]
    assert [(each.call or 0, each.firm_kw) for each in logged] == [
        (each["call"] or 0, each["firm_kw"]) for each in grid.triggers()
    ]


def test_an_overload_that_ends_by_itself_is_cleared_within_two_hours(fleets):
    day_kw = np.full(48, 40.0)
    day_kw[2:4] = 160
    triggers, _ = obeyed(deepcopy(fleets[90, 30]), day_kw[:10], lambda *_: 0)

    assert [each["status"] for each in after_plans(triggers)] == ["active", "cleared"]


def test_the_end_of_a_trigger_keeps_up_with_an_overload_of_days(fleets):
    triggers, _ = obeyed(deepcopy(fleets[90, 30]), np.full(4 * 48, 150.0), lambda *_: 0)

    assert {each["status"] for each in triggers} == {"active"} and len(triggers) < 15
    assert epoch(triggers[-1]["end"]) >= TODAY + 4 * DAY - HOUR


def test_after_lost_writes_no_id_comes_again(fleets):
    grid = deepcopy(fleets[110, 30]).limit("g", LIMIT_KW)
    rolled_back = deepcopy(grid)
    grid.limit("g", 105.0).limit("g", None).limit("g", LIMIT_KW)
    for limit_kw in (102.0, None, 101.0):
        rolled_back.count(terms={"g": Terms(None, limit_kw)}, lost_at=int(grid.wall_time))

    lost, new = grid.triggers()[1:], rolled_back.triggers()[1:]
    assert not {each["id"] for each in lost} & {each["id"] for each in new}
    assert new[0]["episode"] == lost[0]["episode"] and new[0]["revision"] > lost[1]["revision"]
    assert new[2]["episode"] != lost[2]["episode"]


def named(grid, group="g"):
    newest = [each for each in grid.triggers() if each["group"] == group][-1]
    return [each["meter_id"] for each in newest["candidates"]]


def test_where_any_meter_is_enrolled_only_those_are_named_and_for_no_more_than_they_can_shed():
    grid = fleet(110, c=4.0, d=50.0).limit("g", LIMIT_KW)

    (planned,) = grid.triggers()
    assert [(each["meter_id"], round(each["kw"])) for each in planned["candidates"]] == [("d", 18), ("c", 4)]
    assert (planned["call"], planned["firm_kw"]) == (None, pytest.approx(4, abs=0.1))


def test_a_meter_is_offered_once_and_neither_when_it_is_dead_nor_when_it_is_dispatched(fleets):
    grid = deepcopy(fleets[110, 30]).dispatch("d", "c", TODAY + 10 * HOUR, TODAY + 11 * HOUR)
    send(grid, TODAY, office_kw(110)[:8], meters="abcde")
    grid.settle().count(terms={"g": Terms(None, LIMIT_KW), "g/child": Terms(None, 30.0)})

    assert (sorted(named(grid, "g/child")), sorted(named(grid))) == (["a", "b"], ["d", "e"])


def test_an_active_trigger_leaves_out_a_meter_that_is_dispatched_for_just_its_first_interval(fleets):
    noon, day_kw = TODAY + 12 * HOUR, office_kw(90)[:24]
    day_kw[23] = 160
    grid = deepcopy(fleets[90, 30]).limit("g", LIMIT_KW)
    grid.dispatch("d", "c", noon, noon + HOUR // 2, recovery=0)
    send(grid, TODAY, day_kw)

    assert grid.settle().triggers()[-1]["status"] == "active"
    assert sorted(named(grid)) == list("abdef")


def test_a_parent_leaves_a_child_with_a_limit_its_own_meters(fleets):
    grid = deepcopy(fleets[110, 30]).limit("g/child", 40.0).limit("g", LIMIT_KW).limit("g/child", 35.0)

    assert (sorted(named(grid)), sorted(named(grid, "g/child"))) == (["c", "d", "e", "f"], ["a", "b"])


def test_those_that_were_called_wait_their_turn_and_one_that_did_not_answer_goes_last(fleets):
    grid = deepcopy(fleets[110, 30]).dispatch("d", "ab", TODAY + 10 * HOUR, TODAY + 14 * HOUR)
    answered = office_kw(110)
    answered[20:28] = 40
    send(grid, TODAY, answered, meters="a")
    send(grid, TODAY, office_kw(110), meters="bcdef")
    (planned,) = grid.count().limit("g", 60.0).triggers()

    *others, first, second = planned["candidates"]
    assert (first["meter_id"], first["calls"], first["answer_rate"]) == ("a", 1, pytest.approx(0.9, abs=0.05))
    assert (second["meter_id"], second["answer_rate"]) == ("b", pytest.approx(0.4, abs=0.05))
    assert {each["calls"] for each in others} == {0}


def test_the_number_to_call_reaches_the_need_nine_times_in_ten_and_one_fewer_does_not():
    random = np.random.default_rng(0)
    candidates = [Candidate(str(n), random.uniform(1, 9), random.uniform(0.4, 1), 0.7) for n in range(40)]
    call, firm_kw = how_many(candidates, 40.0)

    kw, chances = np.array([(each.kw, each.probability * each.answer_rate) for each in candidates]).T
    given = ((random.random((50_000, 40)) < chances) * kw).cumsum(axis=1)
    assert (given[:, call - 2] >= 40).mean() < 0.9 <= (given[:, call - 1] >= 40).mean()
    assert firm_kw == pytest.approx(np.quantile(given[:, call - 1], 0.1), rel=0.02)
