"""Silent meters, wrong clocks and fleet time."""

import numpy as np
import pytest

from forecasting.steps.fleet_time import FleetClock, PartitionTime, fleet_time
from forecasting.steps.silence import next_due
from tests.forecasting.steps.one_meter import DAY, HALF_HOUR, START, OneMeter, curve

HOUR = 3600


def forecast_days(meter):
    return [(forecast.start - START) // DAY for forecast in meter.forecasts]


def test_a_meter_is_silent_after_30_hours_and_still_forecast_each_day_for_35():
    meter = OneMeter().send_days(range(10)).pass_time(START + 10 * DAY + 30 * HOUR)
    assert meter.episodes("silent") == []
    fleet = START + 10 * DAY
    while fleet := next_due(meter.live, fleet, meter.fleet.rules):
        meter.pass_time(fleet)
    assert meter.episodes("silent") == [(START + 10 * DAY, None)]
    assert forecast_days(meter) == list(range(1, 10 + 35))
    assert meter.forecasts[-1].curves_kwh()[0, :48].sum() == pytest.approx(sum(curve()), rel=0.05)


@pytest.mark.parametrize("swept", [[], [12.5], [11.5, 12.5, 13.9]])
def test_a_gap_gives_the_same_events_whether_or_not_the_sweep_got_there_first(swept):
    meter = OneMeter().send_days(range(10))
    for day in swept:
        meter.pass_time(int(START + day * DAY))
    meter.send_days([14])
    assert meter.episodes("silent") == [(START + 10 * DAY, None), (START + 10 * DAY, START + 14 * DAY)]
    assert forecast_days(meter) == list(range(1, 16))


def test_a_meter_that_is_sending_old_readings_is_not_silent():
    meter = OneMeter().send(START, curve(), fleet_time=START + 60 * DAY).pass_time(START + 61 * DAY)
    assert meter.anomalies == []
    assert forecast_days(meter) == [1]


def test_a_reading_far_ahead_closes_no_day_and_moves_no_window():
    meter = OneMeter().send_days(range(3)).send(START + 3 * DAY, [0.2] * 10)
    for index in range(10, 20):
        meter.send(START + 400 * DAY + index * HALF_HOUR, 9.0).send(START + 3 * DAY + index * HALF_HOUR, 0.2)
    assert forecast_days(meter) == [1, 2, 3]
    assert len(meter.totals()) == 3 * 48 + 20
    assert len(meter.kwh()) == 3 * 48 + 30
    assert meter.refusals == []


def test_a_confirmed_jump_yields_one_forecast_and_keeps_the_history():
    meter = OneMeter().send_days(range(10))
    for index in range(3):
        assert forecast_days(meter) == list(range(1, 11))
        meter.send(START + 3000 * DAY + index * HALF_HOUR, 0.2).send(START + 3000 * DAY, 0.2)
    assert forecast_days(meter) == [*range(1, 11), 3000]
    assert meter.forecasts[-1].curves_kwh()[0, :48].sum() == pytest.approx(sum(curve()), rel=0.05)
    assert len(meter.fleet.stored("m").older_starts) == 10 * 48


def test_one_list_from_a_wrong_clock_does_not_leave_the_window_behind_but_a_second_does():
    meter = OneMeter().send_days(range(10))
    for _ in range(2):
        meter.send(START + 200 * DAY, curve(), fleet_time=START + 10 * DAY)
    meter.send_days([10, 11])
    assert (forecast_days(meter), meter.refusals) == (list(range(1, 13)), [])

    for day in (300, 301):
        assert max(forecast_days(meter)) == 12
        meter.send(START + day * DAY, curve(), fleet_time=START + 12 * DAY)
    assert forecast_days(meter)[-2:] == [301, 302]


def test_one_list_from_a_wrong_clock_does_not_move_the_time_of_a_fleet_of_one():
    clock = FleetClock()
    before = tick(clock, ["only"], START, 48)
    clock.observe("only", START + 200 * DAY, START + 201 * DAY, 48)
    clock.settle()
    assert clock.now == before


def test_a_true_reading_replaces_the_one_that_a_wrong_clock_sent_for_its_interval():
    meter = OneMeter().send_days([0]).send(START + 3 * DAY + HALF_HOUR, 9.0).send_days([1, 2, 3])
    assert meter.kwh() == OneMeter().send_days(range(4)).kwh() == meter.totals()


def test_readings_kept_aside_are_bounded():
    meter = OneMeter().send_days([0])
    for index in range(60):
        meter.send(START + (100 + 50 * index) * DAY, 1.0)
    assert len(meter.live.aside) == 48
    assert [refusal.reason for refusal in meter.refusals] == ["wrong_clock"] * 12


def tick(clock, meters, start, count=1):
    for index in range(count):
        for meter in meters:
            clock.observe(meter, start + index * HALF_HOUR, start + (index + 1) * HALF_HOUR, 1)
    clock.settle()
    return clock.now


@pytest.mark.parametrize("others", ["a", "abcd", [f"m{each}" for each in range(500)]], ids=len)
def test_one_wrong_clock_does_not_move_fleet_time(others):
    clock = FleetClock()
    before = tick(clock, [*others, "wrong"], START, 3)
    assert tick(clock, ["wrong"], START + 365 * DAY, 200) == before == START + 3 * HALF_HOUR


def test_fleet_time_follows_the_meters_that_go_on_and_a_jump_of_most():
    clock = FleetClock()
    tick(clock, "abcde", START)
    assert tick(clock, "ab", START, 96) == START + 2 * DAY
    assert tick(clock, "abc", START + 9 * DAY) == START + 9 * DAY + HALF_HOUR


def test_fleet_time_is_the_slowest_backlog_and_follows_the_wall_clock_only_on_live_data():
    def partition(day, backlog=False, live=False, voters=5):
        return PartitionTime(backlog, day * DAY, day * DAY, voters, live)

    wall = 100 * DAY
    assert fleet_time([partition(40), partition(40), partition(7, backlog=True)], wall) == 7 * DAY
    assert fleet_time([partition(40), partition(40), partition(7)], wall) == 40 * DAY
    assert fleet_time([partition(40), partition(90, voters=1)], wall) == 40 * DAY
    assert fleet_time([partition(99, live=True)], wall) == wall
    assert fleet_time([partition(40), partition(0, backlog=True, voters=0)], wall) == 0


@pytest.mark.parametrize("wrong", ["only", "newcomer"])
def test_one_wrong_reading_does_not_move_the_time_of_a_fleet_of_one(wrong):
    clock = FleetClock()
    before = tick(clock, ["only"], START, 48)
    for _ in range(3):
        assert tick(clock, [wrong], START + 200 * DAY) == before


def test_a_fleet_of_one_follows_its_own_confirmed_jump_but_not_a_newcomers():
    clock = FleetClock()
    before = tick(clock, ["only"], START, 48)
    assert tick(clock, ["newcomer"], START + 200 * DAY, 48) == before
    tick(clock, ["only"], START + DAY)
    assert tick(clock, ["only"], START + 9 * DAY, 3) == START + 9 * DAY + 3 * HALF_HOUR


@pytest.mark.parametrize("others", ["", "a", "ab", [f"m{each}" for each in range(500)]], ids=len)
@pytest.mark.parametrize("restarted", [False, True])
def test_old_messages_in_a_row_from_one_meter_do_not_turn_fleet_time_back(others, restarted):
    clock = FleetClock()
    before = tick(clock, [*others, "late"], START, 3)
    assert tick(FleetClock(before) if restarted else clock, ["late"], START - 30 * DAY, 1200) == before


@pytest.mark.parametrize("others", ["ab", [f"m{each}" for each in range(500)]], ids=len)
def test_one_meter_that_runs_on_alone_does_not_take_fleet_time_along(others):
    clock = FleetClock()
    before = tick(clock, [*others, "fast"], START, 3)
    assert tick(clock, ["fast"], before, 3000) == before


def test_fleet_time_goes_back_with_most_meters():
    clock = FleetClock()
    tick(clock, "abcde", START)
    assert tick(clock, "abcde", START - 30 * DAY) == START - 30 * DAY + HALF_HOUR


def test_fleet_time_stays_live_while_the_last_meter_of_a_fleet_goes_on():
    clock = FleetClock()
    tick(clock, "abcde", START)
    for start in range(START, START + 5 * DAY, HALF_HOUR):
        tick(clock, "a", start)
        clock.follow_wall_clock(start + HALF_HOUR)
        assert start - clock.now < DAY


@pytest.mark.parametrize("seed", range(5))
def test_a_crowd_gets_the_fleet_time_of_its_messages_one_by_one_to_within_an_hour(seed):
    chance = np.random.default_rng(seed)
    ends = START + np.repeat(np.cumsum(chance.choice([0, 1800, 1800, 3 * DAY], 12)), 1500).astype(float)
    strays = chance.random(len(ends)) < 0.02
    ends[strays] += DAY * chance.choice([-9, 9], strays.sum())
    names, one_by_one = [f"m{number % 1500}" for number in range(len(ends))], FleetClock()
    expected = [one_by_one.observe(name, end - 1800, end, 1) for name, end in zip(names, ends, strict=True)]
    times = (clock := FleetClock()).observe_all(names, ends - 1800, ends, np.ones(len(ends), int))
    # The two count their votes in other rounds, so a leap reaches them a few messages apart.
    assert np.mean(abs(times - expected) <= HOUR) > 0.98
    assert clock.now == one_by_one.now == np.median(ends[-1500:])
