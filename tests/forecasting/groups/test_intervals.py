"""Groups in quarter-hours, and a change of interval."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.groups.blocks import (
    Row,
    add_columns,
    as_columns,
    as_rows,
    in_intervals,
    read_at,
    ready_to_add,
    unflattened,
)
from forecasting.groups.changes import Terms
from tests.forecasting.groups.grid import DAY, START, Grid, epoch

QUARTER = 900


def mixed(minutes, days=1, limit_kw=None):
    """A shop that uses 1 kWh in each first quarter and 3 in each second, and a home with 0.5 a half-hour."""
    grid = Grid().register("shop", "g").register("home", "g")
    grid.count(terms={"g": Terms(limit_kw=limit_kw, interval_minutes=minutes)})
    for day in range(days):
        grid.send("shop", START + day * DAY, [1, 3] * 48, 15).send("home", START + day * DAY, [0.5] * 48)
        grid.settle()
    return grid


def in_quarters(grid):
    """The meters' own newest forecasts, summed."""
    day = max(day for _, day in grid.meter_forecasts)
    shop, home = (grid.meter_forecasts[each, day].curves_kwh()[0] for each in ("shop", "home"))
    assert shop[0] != shop[1]
    return (shop + home.repeat(2) / 2).tolist()


def test_totals_and_forecasts_keep_each_quarter_and_split_half_hours_evenly():
    grid = mixed(15, days=3)
    loads = grid.loads("g")
    assert [loads[START + each * QUARTER]["kwh"] for each in range(288)] == [1.25, 3.25] * 144
    assert {(each["interval_minutes"], each["meters_reporting"]) for each in loads.values()} == {(15, 2)}
    assert len(loads[START + 2 * DAY + QUARTER]["next_kwh"]) == 16
    forecast = grid.forecasts("g")["2024-01-11"]
    assert (forecast["interval_minutes"], forecast["kwh"]) == (15, pytest.approx(in_quarters(grid)))
    assert forecast["meters_covered"] == [2] * 288
    assert grid.loads("*")[START]["kwh"] == 4.5
    assert grid.forecasts("*")["2024-01-11"]["kwh"] == pytest.approx([4.5] * 144, abs=0.001)


def test_a_change_of_interval_keeps_the_past_and_replaces_whole_half_hours():
    grid = mixed(30, days=2).count(terms={"g": Terms(interval_minutes=15)})
    assert grid.forecasts("g")["2024-01-10"]["kwh"] == pytest.approx(in_quarters(grid))
    before = grid.loads("g")[START]
    grid.send("shop", START + QUARTER, 4, 15).settle()
    first, second = (grid.loads("g")[START + each] for each in (0, QUARTER))
    assert (first["kwh"], second["kwh"], first["interval_minutes"]) == (1.25, 4.25, 15)
    assert first["revision"] > before["revision"]

    grid.count(terms={"g": Terms()}).send("home", START, 1.5).settle()
    again = grid.loads("g")[START]
    assert (again["kwh"], again["interval_minutes"]) == (6.5, 30)
    assert again["revision"] > max(first["revision"], second["revision"])


def test_a_quarter_hour_over_the_limit_is_seen_though_its_half_hour_is_under_it():
    def triggers(minutes):
        grid = Grid().count(terms={"*": Terms(limit_kw=100, interval_minutes=minutes)})
        for shop in range(10):
            grid.send(f"shop-{shop}", START, [1, 3, 1, 1], 15)
        return grid.settle().triggers()

    assert not triggers(30)
    trigger = triggers(15)[0]
    assert trigger["status"] == "active"
    assert epoch(trigger["start"]) == START + QUARTER
    assert trigger["expected_kw"] == pytest.approx(120)


def test_an_active_trigger_lasts_through_a_change_of_interval():
    grid = mixed(30, days=2, limit_kw=5)
    active = grid.triggers()[-1]
    grid.count(terms={"g": Terms(limit_kw=5, interval_minutes=15)})
    grid.send("shop", START + 2 * DAY, [0.1] * 12, 15).send("home", START + 2 * DAY, [0.1] * 6).settle()
    # The load fell right after an order, and is far under its forecast: it may be held down.
    assert grid.triggers(since=START + 2 * DAY) == []
    grid.count(terms={"g": Terms(limit_kw=20, interval_minutes=15)})
    after = grid.triggers(since=START + 2 * DAY)[0]
    assert (active["status"], after["status"]) == ("active", "cleared")
    assert (after["episode"], after["start"]) == (active["episode"], active["start"])
    assert epoch(after["end"]) == START + 2 * DAY


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.booleans())
def test_a_stored_block_reads_the_same_period_by_period_and_keeps_its_energy(seed, alike):
    rows = np.random.default_rng(seed).integers(0, 1000, (len(Row), 48))
    rows[Row.ENERGY_DWH] -= 500
    if alike:
        rows[[Row.SECOND_HALF, Row.LARGEST_SECOND_DWH]] = rows[[Row.FIRST_HALF, Row.LARGEST_FIRST_DWH]]
        rows[Row.TILT_DWH] = 0
    stored = add_columns(ready_to_add(None), as_columns(rows).tolist())
    assert np.array_equal(as_rows(as_columns(rows)), rows)
    assert len(stored) == (4 if alike else 6) * 48
    assert np.array_equal(unflattened(stored), rows)
    quarters = in_intervals(rows, 15)
    assert np.array_equal(quarters[0].reshape(-1, 2).sum(axis=1), rows[0])
    assert [list(read_at(stored, index, 15)) for index in range(96)] == quarters[:4].T.tolist()
