import random
from collections import Counter

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.groups.months import monthly
from forecasting.groups.pages import GroupPages
from forecasting.groups.records import Kind
from forecasting.groups.totals import published_total
from forecasting.steps.live import Taken
from forecasting.steps.registration import forget_meter
from streams.messages.groups import load_message
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, epoch, home

COUNTED = ("kwh", "meters_reporting", "kwh_partial", "meters_partial")


def test_the_same_reading_twice_totals_one_and_is_published_once():
    grid = Grid().register("a", "north").send("a", START, 1.0).count().send("a", START, 1.0).settle()

    assert [(each["group"], each["kwh"]) for each in grid.sent["group-loads"]] == [("*", 1.0), ("north", 1.0)]


def test_a_total_says_that_it_covers_three_of_four_and_is_revised_later():
    grid = Grid()
    for meter_id in "abcd":
        grid.register(meter_id, "g")
    for meter_id in "abc":
        grid.send(meter_id, START + HALF_HOUR, 1.0)
    early = grid.count().loads("g")[START + HALF_HOUR]
    late = grid.send("d", START + HALF_HOUR, 1.0).count().loads("g")[START + HALF_HOUR]

    assert [
        (each["kwh"], each["meters_reporting"], each["meters"], each["revision"]) for each in (early, late)
    ] == [
        (3.0, 3, 4, 0),
        (4.0, 4, 4, 1),
    ]
    assert early["id"] != late["id"]


def test_each_meter_counts_once_in_every_level_and_virtual_group():
    grid = Grid()
    grid.register("a", "north/f1", "residential", ["ev", "north"]).send("a", START, 1.0)
    grid.register("b", "north/f2", "commercial", ["ev"]).send("b", START, [4.0, 6.0], minutes=15)
    grid.register("c", "north", "residential").send("c", START, 0.3, export_kwh=0.8)
    grid.send("unregistered", START, 20.0).count()

    totals = {each["group"]: (each["kwh"], each["meters"]) for each in grid.sent["group-loads"]}
    assert totals == {
        "*": (30.5, 4),
        "north": (10.5, 3),
        "north/f1": (1, 1),
        "north/f2": (10, 1),
        "ev": (11, 2),
    }
    assert grid.loads("*")[START]["kwh_by_class"] == {"commercial": 10, "residential": 0.5, "unknown": 20}


def test_a_quarter_hour_meter_reports_once_it_has_both_halves():
    grid = Grid().send("a", START, 1.0, minutes=15).send("b", START, 2.0, minutes=15).count()
    assert grid.loads("*") == {}

    grid.send("a", START + 900, 1.0, minutes=15).count()
    assert [grid.loads("*")[START][name] for name in COUNTED] == [2, 1, 2, 1]


def test_a_half_hour_that_stays_half_read_goes_out_once_the_next_has_begun():
    grid = Grid().send("a", START, 1.0, minutes=15).count()
    (total,) = grid.send("a", START + HALF_HOUR, 2.0, minutes=15).count().loads("*").values()
    assert [total[name] for name in COUNTED] == [0, 0, 1, 1]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 5), st.integers(0, 9)), max_size=25))
def test_kwh_is_of_the_meters_that_have_both_quarters_in_any_order(readings):
    grid, newest = Grid(), {}
    for meter_id, quarter, kwh in [*readings, ("d", 6, 1), ("d", 7, 1)]:
        newest[meter_id, quarter] = kwh
        grid.send(meter_id, START + 900 * quarter, kwh, minutes=15).count()

    for half_hour in {quarter // 2 for _, quarter in newest}:
        own = [
            [kwh for key, kwh in newest.items() if (key[0], key[1] // 2) == (each, half_hour)]
            for each in "abcd"
        ]
        whole, lone = ([each for each in own if len(each) == count] for count in (2, 1))
        total = grid.loads("*")[START + half_hour * HALF_HOUR]
        assert [total[name] for name in COUNTED] == [
            sum(map(sum, whole)),
            len(whole),
            sum(map(sum, lone)),
            len(lone),
        ]


def test_a_meter_that_moves_leaves_its_earlier_load_and_corrections_of_it_behind():
    grid = Grid().register("a", "old").send("a", START, [1.0] * 50).count()
    grid.register("a", "new").send("a", START + 50 * HALF_HOUR, 2.0).send("a", START, 3.0).count()

    assert sum(each["kwh"] for each in grid.loads("old").values()) == 52
    assert [(each["kwh"], each["meters"]) for each in grid.loads("new").values()] == [(2, 1)]
    assert sum(each["kwh"] for each in grid.loads("*").values()) == 54
    assert sum(grid.forecasts("old")["2024-01-09"]["kwh"]) == 0
    assert grid.forecasts("new")["2024-01-09"]["kwh"] == grid.forecasts("*")["2024-01-09"]["kwh"]


def test_a_stored_total_stays_as_it_was_published_when_meters_join():
    grid = Grid()
    for day in range(6):
        grid.send("a", START + day * DAY, [0.3] * 48).count()
    pages = GroupPages("*", grid.send("b", START + 6 * DAY, 0.3).settle().groups.pages["*"])

    assert {each["meters"] for each in grid.loads("*").values()} == {1, 2}
    assert len(grid.loads("*")[START + DAY]["next_kwh"]) == 8
    for start, sent in grid.loads("*").items():
        stored = load_message("*", published_total(pages, start // HALF_HOUR))
        assert msgspec.json.decode(msgspec.json.encode(stored)) == sent


def test_many_meters_in_one_batch_make_one_message():
    grid = Grid()
    for number in range(300):
        grid.send(f"m{number}", START, 0.1)

    assert [(each["kwh"], each["meters"]) for each in grid.count().sent["group-loads"]] == [(30, 300)]


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.integers(0, 150), st.integers(-500, 3000)),
        min_size=1,
        max_size=25,
    ),
    st.randoms(),
)
def test_totals_are_exact_for_any_readings_and_any_order_of_deltas(readings, chance):
    grid, last = Grid(), {}
    for meter_id in "abc":
        grid.register(meter_id, f"g/{meter_id}")
    for meter_id, period, wh in readings:
        grid.send(meter_id, START + period * HALF_HOUR, wh / 1000)
        last[meter_id, START + period * HALF_HOUR] = wh
    chance.shuffle(all_deltas := grid.all_deltas)
    for first in range(0, len(all_deltas), 3):
        grid.count(all_deltas[first : first + 3])

    expected = Counter()
    for (_, start), wh in last.items():
        expected[start] += wh
    assert {start: each["kwh"] for start, each in grid.loads("g").items()} == {
        start: wh / 1000 for start, wh in expected.items()
    }


def test_forgetting_a_meter_takes_its_load_and_its_id_out_of_every_page():
    grid = Grid().limit("g", 1.0)
    for meter_id in ("secret", "other"):
        grid.register(meter_id, "g").send(meter_id, START, home(1))
    grid.count()
    assert "secret" in {each["meter_id"] for each in grid.triggers()[-1]["candidates"]}

    forget_meter("secret", grid.fleet.meters["secret"].live, taken := Taken())
    grid.note(grid.fleet.close(taken)).count()

    assert "secret" not in repr(grid.groups.pages)
    assert [each["kwh"] for each in grid.loads("g").values()] == home(1)


@pytest.fixture(scope="module")
def long_run():
    """Two meters from 8 January to 7 March in Berlin, of which one has a gap of a day in February."""
    grid, first = Grid("Europe/Berlin"), epoch("2024-01-08T00:00+01:00")
    grid.register("a", "north", "residential").register("b", "north/f1", "residential", ["ev"])
    for day in range(60):
        grid.send("a", first + day * DAY, [0.5] * 47 + [2.5 if day == 24 else 0.5])
        if day != 30:
            grid.send("b", first + day * DAY, [1.0] * 48)
        grid.count(seconds=20)
    return grid.count(seconds=40).count(seconds=40)


def test_months_keep_energy_peak_and_coverage_after_the_detail_has_gone(long_run):
    def months(group):
        return [(m.month, m.energy_kwh, m.peak_kw, m.coverage) for m in long_run.groups.read(group, monthly)]

    assert months("north") == [
        (1, 24 * 24, 1, pytest.approx(24 / 31, abs=1e-6)),
        (2, 29 * 24 + 2, 5, 1),
        (3, 7 * 24, 1, pytest.approx(7 * 24 / (31 * 24 - 1), abs=1e-6)),
    ]
    assert months("north/f1")[1] == (2, 28 * 48, 2, pytest.approx(28 / 29, abs=1e-6))
    assert months("ev") == months("*") == []
    kinds = Counter(page.kind for page in long_run.groups.pages["north"])
    assert 36 <= kinds[Kind.LOADS] <= 40
    assert kinds[Kind.ISSUE] <= 11


def test_a_correction_at_the_far_end_of_the_exact_window_still_revises_its_total(long_run):
    start = epoch("2024-02-02T00:00+01:00")

    assert long_run.send("a", start, 0.75).count().loads("north")[start]["kwh"] == 1.75
    long_run.send("a", start, 0.5).count()


def test_detail_is_kept_while_a_lagging_meter_is_still_bringing_it():
    grid = Grid()
    for day in range(45):
        grid.send("ahead", START + day * DAY, [1.0] * 48)
    grid.count()
    for day in range(45):
        grid.send("behind", START + day * DAY, [random.Random(day).choice([1.0, 2.0])] * 48).count(seconds=20)

    assert {each["meters_reporting"] for each in grid.loads("*").values()} == {2}
