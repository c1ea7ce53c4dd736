import random
from collections import Counter
from datetime import date

import numpy as np
import pytest

from forecasting.groups.forecasts import latest_forecasts
from forecasting.groups.nowcast import Nowcast, corrections_kwh, learn
from forecasting.groups.pages import STATE
from forecasting.groups.records import Kind, Page
from streams.messages.groups import group_forecast_message
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, epoch, home

ZONES = {
    "london": "Europe/London",
    "berlin": "Europe/Berlin",
    "sydney": "Australia/Sydney",
    "ny": "America/New_York",
}


def test_the_mean_is_the_sum_of_the_meters_means_across_zones_lengths_and_a_clock_change():
    grid = Grid().limit("g", None, "Europe/Paris")
    for number, (meter_id, zone) in enumerate(ZONES.items()):
        minutes = 15 if meter_id == "berlin" else 30
        grid.register(meter_id, "g", "commercial" if minutes == 15 else "residential", timezone=zone)
        kwh = np.random.default_rng(number).integers(100, 900, 5 * 1440 // minutes) / 1000
        grid.send(meter_id, epoch("2024-03-26T00:00Z"), kwh.tolist(), minutes).count()

    message = grid.forecasts("g")["2024-03-30"]
    assert (message["start"], len(message["kwh"]), message["meters"]) == ("2024-03-29T23:00:00Z", 142, 4)
    newest = {}
    for (meter_id, day), forecast in sorted(grid.meter_forecasts.items()):
        if day <= date(2024, 3, 30).toordinal():
            for index, dwh in enumerate(forecast.curves_dwh()[0].tolist()):
                newest[meter_id, forecast.start + 60 * forecast.minutes * index] = dwh
    sums = Counter()
    for (_, start), dwh in newest.items():
        sums[(start - epoch(message["start"])) // HALF_HOUR] += dwh
    assert message["kwh"] == [sums[period] / 10_000 for period in range(142)]
    assert (message["meters_covered"][0], message["meters_covered"][-1]) == (4, 3)
    classes = [grid.forecasts("g", name)["2024-03-30"]["kwh"] for name in ("commercial", "residential")]
    assert np.sum(classes, axis=0) == pytest.approx(message["kwh"])


def test_a_meter_whose_day_has_not_closed_counts_with_its_earlier_forecast():
    grid = Grid().send("a", START, [1.0] * 96).send("b", START, [2.0] * 48).count()
    before = grid.forecasts("*")["2024-01-10"]
    after = grid.send("b", START + DAY, [2.0] * 48).count().forecasts("*")["2024-01-10"]

    assert (before["kwh"], before["meters_covered"]) == ([3.0] * 96 + [1.0] * 48, [2] * 96 + [1] * 48)
    assert (after["kwh"], after["revision"]) == ([3.0] * 144, before["revision"] + 1)
    assert after["id"] != before["id"]


def noisy_homes(count, days):
    """Each meter's deltas, of days that are a shared shape times noise of its own."""
    all_deltas, chance = {}, np.random.default_rng(5)
    shape = 1 + 0.6 * np.sin(np.arange(48) / 48 * 2 * np.pi)
    grid = Grid()
    for number in range(count):
        kwh = np.tile(shape, days) * chance.gamma(4, 0.1, 48 * days)
        all_deltas[number] = []
        for day in range(days):
            grid.send(f"m{number}", START + day * DAY, kwh[48 * day : 48 * day + 48].round(3).tolist())
            all_deltas[number].append(grid.all_deltas)
            grid.all_deltas = []
    return all_deltas, grid.meter_forecasts


@pytest.fixture(scope="module")
def replayed():
    all_deltas, meter_forecasts = noisy_homes(12, 24)
    grid = Grid()
    for day in range(24):
        grid.count([each for own in all_deltas.values() for each in own[day]])
    return grid, all_deltas, meter_forecasts


def test_the_band_covers_about_four_in_five_and_is_narrower_than_summed_quantiles(replayed):
    grid, _, meter_forecasts = replayed
    loads = grid.loads("*")
    inside = [
        message["p10"][period]
        <= loads[epoch(message["start"]) + period * HALF_HOUR]["kwh"]
        <= message["p90"][period]
        for message in list(grid.forecasts("*").values())[10:-1]
        for period in range(48)
    ]
    assert 0.76 <= np.mean(inside) <= 0.88

    last = grid.forecasts("*")["2024-02-01"]
    summed = sum(
        each.curves_kwh() for (_, day), each in meter_forecasts.items() if day == date(2024, 2, 1).toordinal()
    )
    assert np.sum(last["p90"]) - np.sum(last["p10"]) < 0.5 * (summed[3] - summed[1]).sum()


def test_each_days_last_forecast_is_the_same_when_shards_and_forecasts_lag_by_weeks(replayed):
    in_order, all_deltas, _ = replayed
    # In each shard, all loads come before any forecast.
    queues = [[day[0] for day in own] + [day[1] for day in own] for own in all_deltas.values()]
    grid, chance = Grid(), random.Random(3)
    while queues := [queue for queue in queues if queue]:
        queue, count = chance.choice(queues), chance.randint(1, 30)
        grid.count(queue[:count], more_coming=True)
        del queue[:count]
    grid.settle()

    def contents(forecasts):
        return {
            day: [each[name] for name in ("kwh", "p10", "p50", "p90", "meters")]
            for day, each in forecasts.items()
        }

    assert contents(grid.forecasts("*")) == contents(in_order.forecasts("*"))


def test_the_latest_forecast_is_read_back_as_it_was_published(replayed):
    grid, _, _ = replayed
    read = group_forecast_message("*", grid.groups.read("*", latest_forecasts)[0])
    published = grid.forecasts("*")["2024-02-01"]

    assert (read.id, read.kwh, read.p90) == (published["id"], published["kwh"], published["p90"])


def test_next_hours_follow_a_load_that_runs_above_its_forecast():
    grid = Grid()
    for day in range(3):
        grid.send("a", START + day * DAY, [1.0] * 48).send("b", START + day * DAY, [1.0] * 48).count()
    grid.send("a", START + 3 * DAY, [1.4] * 12).send("b", START + 3 * DAY, [1.4] * 12).count()

    next_kwh = grid.loads("*")[START + 3 * DAY + 11 * HALF_HOUR]["next_kwh"]
    assert len(next_kwh) == 8
    assert 2.8 > next_kwh[0] > 2.4
    assert next_kwh[0] > next_kwh[-1] > 2.0


def test_a_load_that_went_out_before_its_forecast_goes_out_again_with_its_next_hours():
    grid = Grid()
    for day in range(3):
        grid.send("a", START + day * DAY, home(day))
    loads, forecasts = grid.all_deltas[::2], grid.all_deltas[1::2]
    assert grid.count(loads, more_coming=True).loads("*")[START + 2 * DAY]["next_kwh"] == []

    assert len(grid.count(forecasts).loads("*")[START + 2 * DAY]["next_kwh"]) == 8


@pytest.mark.parametrize("carried", [0.0, 0.9])
def test_the_nowcast_learns_how_much_of_an_error_carries_over(carried):
    nowcast, error, chance = Nowcast(), 0.0, random.Random(1)
    for period in range(1, 3000):
        error = carried * error + chance.gauss(0, 500)
        learn(nowcast, period, error)
    nowcast.inputs_kwh = (100.0, 100.0, 0.0)

    assert corrections_kwh(nowcast, 2999, 1)[0] == pytest.approx(100 * carried, abs=15)


def test_a_lagging_meters_forecasts_count_from_the_first_day_that_is_still_kept():
    grid = Grid()
    for day in range(14):
        grid.send("prompt", START + day * DAY, home(day)).settle()
    first = grid.groups.pages["*"][STATE].first_issue
    for day in range(14):
        grid.send("lagging", START + day * DAY, home(day))

    pages = grid.settle().groups.pages["*"]
    assert pages[STATE].issues[0] == first
    assert {pages[Page(Kind.ISSUE, day)].meters for day in pages[STATE].issues} == {2}


def test_among_many_groups_a_forecast_waits_for_its_last_meters_and_totals_do_not():
    grid, busy = Grid(), {"crowded": True, "more_coming": True}
    for meter_id, group in zip("abcd", ("whole", "whole", "short", "short"), strict=True):
        grid.register(meter_id, group)
    grid.send("a", START, home(0)).send("c", START, home(2)).count(**busy).count(**busy)
    assert len(grid.loads("whole")) == 48
    assert not grid.sent["group-forecasts"]

    grid.send("b", START, home(1)).count(**busy).send("a", START + DAY, 0.2).count(**busy)
    assert [(each["meters"], each["revision"]) for each in grid.forecasts("whole").values()] == [(2, 0)]
    assert not grid.forecasts("short")
    assert [each["meters"] for each in grid.count(crowded=True).forecasts("short").values()] == [1]
    assert len(grid.settle().loads("short")[START + 47 * HALF_HOUR]["next_kwh"]) == 8
