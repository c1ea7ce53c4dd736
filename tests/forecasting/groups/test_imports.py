from forecasting.groups.months import monthly
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, home


def imported(grid, meter_id, days):
    end = START + len(days) * DAY
    grid.send(meter_id, START, [kwh for day in days for kwh in day]).count(importing_until=end)
    return grid.count(importing_until=end, final=True).settle()


def test_an_import_announces_only_its_end_and_plans_from_there():
    grid = imported(Grid().limit("*", 2.0), "a", [home(day) for day in range(10)])

    assert list(grid.loads("*")) == [START + 10 * DAY - HALF_HOUR]
    assert list(grid.forecasts("*")) == ["2024-01-18"]
    assert [(each["status"], each["start"]) for each in grid.triggers()] == [
        ("planned", "2024-01-18T18:00:00Z")
    ]


def test_a_later_import_of_summed_days_keeps_energy_exact_and_bounds_the_peak():
    grid = imported(Grid(), "morning", [[1.0] + [0.0] * 47] * 64)
    imported(grid, "evening", [[0.0] * 47 + [2.0]] * 64)
    january, _, march = grid.groups.read("*", monthly)

    assert (january.energy_kwh, january.peak_kw) == (24 * 3, 6)
    assert (march.energy_kwh, march.peak_kw) == (11 * 3, 4)
    assert grid.loads("*")[START + 64 * DAY - HALF_HOUR]["meters_reporting"] == 2
