import numpy as np
import pytest

from forecasting.errors import BadInput
from forecasting.long_term import Drivers, History, Link, Node, forecast

pytestmark = pytest.mark.filterwarnings("error")

RATES = np.random.default_rng(0).normal(0.03, 0.02, 25)
GDP = np.cumprod(1 + RATES)
FLAT = [100.0] * 6


def test_given_coefficients_follow_equations_5_and_6():
    values = {"gdp": 1.05 ** np.arange(9.0), "cars": np.array([0, 0, 0, 0, 0, 10, 20, 30, 50.0])}
    drivers = Drivers(values, "gdp", {"gdp": 0.8, "cars": 0.5})
    result = forecast(History.single(2000, FLAT), 3, method="elasticity", drivers=drivers)
    assert result.of().value == pytest.approx([104 + 5, 100 * 1.04**2 + 10, 100 * 1.04**3 + 20])
    assert result.extrapolated == {"gdp": (), "cars": ()}


@pytest.mark.parametrize("method", ["elasticity", "combined"])
def test_the_elasticity_is_estimated_from_history(method):
    load = 100 * np.cumprod(1 + 0.7 * RATES)
    result = forecast(History.single(2000, load[:20]), 5, method=method, drivers=Drivers({"gdp": GDP}, "gdp"))
    assert result.coefficients["gdp"] == pytest.approx(0.7, abs=1e-3)
    assert result.of().value == pytest.approx(load[20:], rel=1e-3 if method == "elasticity" else 0.04)


def test_another_drivers_coefficient_is_estimated_in_load_per_unit():
    cold = np.random.default_rng(1).normal(3000, 200, 25)
    load = 500 + 0.1 * cold
    result = forecast(
        History.single(2000, load[:20]), 5, method="elasticity", drivers=Drivers({"cold": cold})
    )
    assert result.coefficients["cold"] == pytest.approx(0.1, rel=1e-3)
    assert result.of().value == pytest.approx(load[20:], rel=1e-3)


def test_a_driver_is_interpolated_between_given_years_and_extrapolated_after_them():
    people = np.array([1, 2, 3, 4, 5, 6, np.nan, 8.0])
    drivers = Drivers({"people": people}, coefficients={"people": 10})
    result = forecast(History.single(2000, FLAT), 4, method="elasticity", drivers=drivers)
    assert result.of().value == pytest.approx([110, 120, 130, 140])
    assert result.extrapolated == {"people": (2008, 2009)}
    assert "people is extrapolated where it has no value in 2008-2009" in result.notes[0]


def test_a_driver_that_goes_on_as_before_is_not_counted_twice():
    history, gdp = History.single(2000, 100 * 1.02 ** np.arange(10)), 1.03 ** np.arange(15.0)
    with_it = forecast(history, 5, method="grey", drivers=Drivers({"gdp": gdp}, "gdp"))
    assert with_it.value == pytest.approx(forecast(history, 5, method="grey").value)


def test_linked_loads_move_together_or_apart_and_count_once():
    names = [("east", "cars"), ("east", "town"), ("west", "steel"), ("west", "rival")]
    history = History.from_series(2000, {Node(name): FLAT for name in names})
    planned = np.full((4, 7), np.nan)
    planned[0, 6] = 20
    links = [
        Link("motor", Node(("west", "steel")), Node(("east", "cars")), 0.5),
        Link("motor", Node(("west", "rival")), Node(("east", "cars")), -0.25),
    ]
    result = forecast(history, 2, drivers=Drivers({"plan": planned}, coefficients={"plan": 1}), links=links)
    inside = [result.of("motor", name).value[-1] for name in ("east/cars", "west/steel", "west/rival")]
    assert inside == pytest.approx([120, 110, 95])
    assert [result.of(*path).value[-1] for path in [("east",), ("motor",), ()]] == pytest.approx(
        [100, 325, 425]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"links": [Link("v", Node(("c",)))]}, "'c' is not in the history"),
        ({"links": [Link("a", Node(("b",)))]}, "name of a real one"),
        ({"links": [Link("v", Node(("a",))), Link("w", Node(("a",)))]}, "count twice"),
        ({"links": [Link("v", Node(("a",)), Node(("a",)), 1)]}, "cannot follow"),
        ({"drivers": Drivers({"gdp": np.array([2, 1, -1, 3.0])}, "gdp")}, "not a growth rate"),
        ({"drivers": Drivers({"gdp": np.array([*FLAT, 1e5])}, "gdp")}, "same unit"),
        ({"drivers": Drivers({"x": np.ones(2)})}, "fewer than 4 values"),
        ({"drivers": Drivers({"x": np.ones((3, 6))})}, "one for each series"),
    ],
)
def test_unusable_links_and_drivers_are_refused(options, cause):
    with pytest.raises(BadInput, match=cause):
        forecast(History.from_series(2000, {Node(("a",)): FLAT, Node(("b",)): FLAT}), 2, **options)
