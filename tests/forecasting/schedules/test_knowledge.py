"""What a schedule is made from."""

from collections import Counter

import numpy as np
import pytest

from forecasting.groups.deltas import Entries
from forecasting.groups.placement import Site
from forecasting.meter.calendar import day_at
from forecasting.schedules.weather import is_covered
from forecasting.steps.live import Rules
from forecasting.weather.record import record_of
from tests.forecasting.schedules.market import Market, homely, homes, office


def test_friday_covers_monday_and_knows_the_weekend():
    market = Market().add("office", office, minutes=15).schedule("*", minutes=15).run(range(19))
    assert (market.of()[-1]["day"], len(market.of()[-1]["kwh"])) == ("2024-01-27", 7 * 96)
    # Monday still hears a little of the meter's own forecast, whose model here knows no weekends.
    assert market.error(21) < 0.15
    assert market.error(25) < 0.03
    saturday, monday = (sum(market.table(day=day)["kwh"]) for day in (19, 21))
    assert saturday < 0.5 * monday


def test_this_mornings_load_moves_tomorrow_and_this_afternoons_does_not():
    def tomorrow(first_hour):
        market = homes(live=False)
        market.add("odd", lambda day, hours: homely(day, hours) + 1.0 * (day == 8) * (hours > first_hour))
        market.schedule("*").read_until(8, 23).settle()
        return sum(market.table(day=9)["kwh"])

    assert tomorrow(10) == tomorrow(24)
    assert tomorrow(0) > tomorrow(24) + 24 * 0.2


@pytest.mark.parametrize("late_hours", [24, 48])
def test_late_meters_are_estimated_though_they_are_the_large_ones(late_hours):
    market = homes(6)
    for number in range(2):
        market.add(f"large-{number}", lambda day, hours: 10 * homely(day, hours), late_hours=late_hours)
    market.schedule("*").run(range(12))
    assert (market.of()[-1]["meters"], market.of()[-1]["meters_estimated"]) == (8, 2)
    assert max(market.error(12), market.error(17)) < 0.05


def test_a_meter_that_has_left_for_good_drops_out_after_a_week():
    market = homes(4).add("large", lambda day, hours: 6 * homely(day, hours)).schedule("*").run(range(10))
    with_it = market.true_kwh(12).sum()
    del market.loads_kw["large"]
    market.run(range(10, 12))
    assert (market.of()[-1]["meters"], market.of()[-1]["meters_estimated"]) == (5, 1)
    assert sum(market.table(day=12)["kwh"]) == pytest.approx(with_it, rel=0.1)
    market.run(range(12, 19))
    assert (market.of()[-1]["meters"], market.of()[-1]["meters_estimated"]) == (4, 0)
    assert max(market.error(19), market.error(24)) < 0.1


def test_a_meter_that_moves_counts_in_its_new_group_at_once_by_its_own_size():
    market = Market().add("large", lambda day, hours: 5 * homely(day, hours), "a")
    for number in range(6):
        market.add(f"home-{number}", homely, "ab"[number % 2])
    market.schedule("a", "b").run(range(10)).read_until(10, 8).register("large", "b").run([10])
    members = {"a": ["home-0", "home-2", "home-4"], "b": ["home-1", "home-3", "home-5", "large"]}
    for group, meter_ids in members.items():
        assert market.of(group)[-1]["meters"] == len(meter_ids)
        assert max(market.error(day, meter_ids, group) for day in (11, 16)) < 0.1


def test_a_new_group_of_old_meters_issues_from_their_forecasts_before_it_has_a_past():
    market = homes(3, "north").run(range(9), hour=8)
    for meter_id in ("home-0", "home-1"):
        market.register(meter_id, "north", virtual_groups=["portfolio"])
    market.schedule("portfolio").run([8])
    assert [each["meters"] for each in market.of("portfolio")] == [2]
    assert max(market.error(day, ["home-0", "home-1"], "portfolio") for day in (9, 15)) < 0.1
    market.run([9, 10])
    assert max(market.error(day, ["home-0", "home-1"], "portfolio") for day in (11, 17)) < 0.1


def test_when_the_last_meter_has_left_the_schedule_says_so_and_a_silent_fleet_is_still_covered():
    market = homes(3, "north").add("lone", homely, "south").schedule("north", "south").run(range(5))
    del market.loads_kw["lone"]
    market.run(range(5, 14))
    assert (market.of("south")[-1]["meters"], set(market.of("south")[-1]["p90"])) == (0, {0})
    true_kwh, market.loads_kw = market.true_kwh(24).sum(), {}
    market.run(range(14, 24))
    assert (market.of("north")[-1]["meters"], market.of("north")[-1]["meters_estimated"]) == (3, 3)
    assert sum(market.table("north", 24)["kwh"]) == pytest.approx(true_kwh, rel=0.05)


def test_a_load_that_was_shed_on_order_is_not_learned():
    def tomorrow(recorded):
        market = Market().add(
            "plant", lambda day, hours: 10 * homely(day, hours) * (1 - 0.8 * (day == 8) * (hours < 9))
        )
        market.schedule("*").run(range(8))
        span = market.at(8, 0), market.at(8, 9), market.at(8, 10)
        market.all_deltas += [Entries([], [], dispatched=[("", span, 4000)])] * recorded
        return market.run([8]).error(9)

    assert tomorrow(recorded=True) < 0.06 < 0.1 < tomorrow(recorded=False)


def test_it_uses_the_weather_issued_this_morning_and_none_issued_later():
    def cold(day):
        return 5.0 * np.sin(day * 2.4)

    def tomorrow(warned_at_hour):
        market, hours = Market(live=False), np.arange(30 * 24)
        instants, values = market.at(0, 0) + 3600 * hours, np.full((len(hours), 3), np.nan)
        values[:, 0] = 5 - cold(hours // 24) + np.sin(hours)
        snap = hours // 24 == 21
        warned_at = np.full(24, market.at(20, warned_at_hour))
        market.groups.stations = {
            "airport": record_of(
                np.concatenate([instants, instants[snap]]),
                np.concatenate([instants - 2 * 86400, warned_at]),
                np.concatenate([values, values[snap] - (8, 0, 0)]),
            )
        }
        market.fleet.rules = Rules(station="airport")
        market.add("heated", lambda day, hours: homely(day, hours) + 2 + 0.1 * cold(day))
        market.schedule("*").read_until(20, 23).settle()
        assert market.of()[-1]["weather"]
        return sum(market.table(day=21)["kwh"])

    assert tomorrow(9) - tomorrow(11) == pytest.approx(24 * 0.1 * 8, rel=0.35)


def test_it_has_had_weather_only_if_each_of_its_stations_has():
    day, hours = day_at("UTC", 1_800_000_000), np.arange(30)
    stations = {"coast": record_of(day.start + 3600 * hours, 0 * hours, np.full((30, 3), 0.5))}

    def covered(*names):
        sites = Counter(Site(station=name) for name in names)
        return is_covered(sites, stations, "UTC", range(day.day, day.day + 1), day.day, day.start)

    assert [covered("coast"), covered("coast", "hills"), covered()] == [True, False, False]


def test_a_group_is_exactly_the_sum_of_parts_that_issue_with_it():
    market = Market()
    for number, group in enumerate(["north/a", "north/a", "north/b", "south/c/d"]):
        market.add(f"meter-{number}", (homely, office)[number % 2], group, minutes=(30, 15)[number % 2])
    market.schedule("*", "north/b").schedule("north", "north/a", "south/c", minutes=15).run(range(5))

    def half_hours(group):
        return np.array([np.reshape(each["kwh"], (7 * 48, -1)).sum(axis=1) for each in market.of(group)])

    assert half_hours("north") == pytest.approx(half_hours("north/a") + half_hours("north/b"), abs=1e-9)
    assert half_hours("*") == pytest.approx(half_hours("north") + half_hours("south/c"), abs=1e-9)
    assert [(market.of(group)[-1]["parts"], market.of(group)[-1]["meters"]) for group in ("*", "north")] == [
        (2, 4),
        (2, 3),
    ]
    # A meter that is in no part must not be left out.
    market.add("apart", office, "north", since=4).run(range(5, 8))
    assert (market.of("north")[-1]["parts"], market.of("north")[-1]["meters"]) == (0, 4)
