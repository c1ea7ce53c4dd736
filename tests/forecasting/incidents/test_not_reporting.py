"""A group's rhythm is learned, and an incident opens within three deliveries of its end."""

import random

import pytest

from forecasting.groups.context import StepContext
from forecasting.groups.deltas import GroupDeltas
from tests.forecasting.incidents.feeders import Feeders, at, half_hours

TWO = {"f1": 25, "f2": 25}


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("dead", [25, 9])
def test_a_dead_feeder_opens_within_three_deliveries_and_closes_when_it_is_back(live, dead):
    lag = 0.1 * live
    feeders = Feeders(TWO, live).run(0, 3, lag).run(3, 6, lag, missing={"f1": dead}).run(6, 7, lag)
    assert feeders.incidents() == [("f1", "not_reporting", 3, 6, dead)]
    assert feeders.opened_at() == [4.5 + lag]


def test_a_few_dead_meters_or_one_missed_delivery_open_nothing():
    feeders = Feeders(TWO).run(0, 2).run(2, 5, missing={"f1": 7}).run(5, 5.5, missing={"f1": 7, "f2": 25})
    assert feeders.run(5.5, 8, missing={"f1": 7}).incidents() == []


def test_it_opens_by_the_clock_when_nothing_at_all_arrives():
    feeders = Feeders().run(0, 3).tick(4.3)
    assert feeders.incidents() == []
    assert feeders.tick(4.35).incidents() == [("*", "not_reporting", 3, None, 125)]


def test_history_that_ends_hours_ago_is_overdue_once_it_has_stopped_coming():
    feeders = Feeders(TWO)
    for hour in half_hours(0, 3):
        feeders.send(hour)
    assert feeders.tick(9).incidents() == [("*", "not_reporting", 3, None, 50)]


def test_history_that_runs_into_the_present_opens_only_its_dead_feeder_and_teaches_no_long_wait():
    feeders = Feeders(TWO)
    for second, hour in enumerate(half_hours(0, 34)):
        feeders.send(hour, missing={"f1": 25 * (hour >= 29)})
        entries, feeders.deltas, wall_time = feeders.deltas.entries(), GroupDeltas(), at(34) + second
        # From 30 hours before the present on, fleet time is the wall clock.
        now = wall_time if hour >= 4 else at(hour)
        feeders.news += [(each, 34) for each in feeders.offline.step([entries], StepContext(wall_time), now)]
    feeders.tick(34.1)
    assert feeders.incidents() == [("f1", "not_reporting", 29, None, 25)]
    feeders.run(34, 36).run(36, 38, missing={"f2": 25})
    assert feeders.incidents()[1:] == [("f2", "not_reporting", 36, None, 25)]
    assert feeders.opened_at() == [34.1, 37.6]


def test_readings_that_are_sent_afterwards_end_it_when_they_come():
    feeders = Feeders(TWO).run(0, 3).run(3, 6, missing={"f1": 25})
    for hour in half_hours(3, 6):
        feeders.send(hour, only=["f1"])
    feeders.run(6, 8).run(8, 10, missing={"f1": 25})
    assert feeders.incidents() == [("f1", "not_reporting", 3, 6.5, 25), ("f1", "not_reporting", 8, None, 25)]


def test_quarter_hourly_meters_are_missed_sooner():
    feeders = Feeders(TWO)
    for quarter in range(16):
        feeders.send(quarter / 4, missing={"f1": 25 * (quarter >= 8)}, minutes=15).tick(quarter / 4 + 0.27)
    assert feeders.opened_at() == [2.77]


def test_a_feed_that_is_always_hours_late_is_learned_at_its_second_delivery():
    feeders = Feeders(TWO).run(0, 4, lag=4.1).run(4, 7, lag=4.1, missing={"f2": 25})
    assert [each[::3] for each in feeders.incidents()] == [("*", 5), ("f2", None)]
    assert feeders.opened_at()[-1] == 9.6


@pytest.mark.parametrize("as_lists", [True, False])
def test_daily_uploads_at_uneven_hours_are_missed_before_the_second_is_due(as_lists):
    feeders, chance = Feeders(TWO), random.Random(1)
    for day in range(9):
        for name in ["f1", "f2"] if day < 7 else ["f2"]:
            for hour in () if as_lists else half_hours(24 * day, 24 * day + 24):
                feeders.send(hour, only=[name])
            feeders.send_day(day, name, 25 * as_lists)
        feeders.tick(24 * day + chance.uniform(26, 31)).tick(24 * day + 36).tick(24 * day + 47)
    assert feeders.incidents() == [("f1", "not_reporting", 7 * 24, None, 25)]
    assert feeders.opened_at() == [8 * 24 + 23]


@pytest.mark.parametrize(("dead", "hours"), [("live", 1.6), ("daily", 39.1)])
def test_live_and_daily_meters_in_one_group_each_have_their_rhythm(dead, hours):
    feeders = Feeders({"f1": 30})
    for hour in half_hours(0, 72 + 40 * (dead == "daily") + 2):
        if hour % 24 == 2.5 and hour > 24 and (hour < 96 or dead != "daily"):
            feeders.send_day(int(hour // 24) - 1, "f1", 15)
        feeders.run(hour, hour + 0.5, missing={"f1": 30 if dead == "live" and hour >= 72 else 15})
    assert feeders.incidents() == [("f1", "not_reporting", 72, None, 15)]
    assert feeders.opened_at() == [72 + hours]


def test_a_replay_in_any_batches_finds_what_live_data_does():
    def replayed(seed):
        feeders, chance = Feeders(live=False), random.Random(seed)
        sent = dict.fromkeys(feeders.sizes, 0)
        while min(sent.values()) < 30:
            name = chance.choice([*sent])
            for hour in half_hours(sent[name], stop := min(30, sent[name] + chance.randint(1, 12))):
                feeders.send(hour, only=[name], **faults(hour))
            sent[name] = stop
            feeders.tick(min(sent.values()))
        return sorted(feeders.incidents())

    def faults(hour):
        dark = dict.fromkeys(["south/f4", "south/f5"], 25) if 20 <= hour < 22 else {}
        return {"missing": {"north/f2": 25 * (5 <= hour < 18)}, "zeros": dark}

    live = Feeders()
    for hour in half_hours(0, 30):
        live.run(hour, hour + 0.5, **faults(hour))
    assert live.incidents() == [("north/f2", "not_reporting", 5, 18, 25), ("south", "outage", 20, 22, 50)]
    assert all(replayed(seed) == live.incidents() for seed in range(4))


def test_meters_that_are_moved_away_are_no_longer_missed():
    feeders = Feeders(TWO).run(0, 3).run(3, 5, missing={"f1": 25})
    feeders.deltas.book_membership([(at(3), feeders.key("f1"))], -25)
    assert feeders.run(5, 6, missing={"f1": 25}).incidents() == [("f1", "not_reporting", 3, 5.5, 25)]


def test_it_closes_after_two_weeks_and_stays_closed():
    feeders = Feeders(TWO).run(0, 3).tick(5).tick(14 * 24 + 4).tick(30 * 24)
    assert feeders.incidents() == [("*", "not_reporting", 3, 3 + 14 * 24, 50)]
    assert "taken as normal" in feeders.news[-1][0].message


def test_an_import_opens_nothing():
    feeders = Feeders(TWO)
    for hour in half_hours(0, 9):
        feeders.send(hour, zeros={"f1": 25 * (3 <= hour < 5)})
    feeders.tick(50, importing_until=at(9)).tick(50.1, importing_until=at(9), final=True)
    assert feeders.tick(60).run(60, 62).incidents() == []
