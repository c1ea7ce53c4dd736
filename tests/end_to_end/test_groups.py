import asyncio
import json
import os
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import polars as pl
import pytest

from streams.processing.groups import GroupProcessor
from streams.store import group_views
from streams.store.connection import open_store
from streams.store.meters import DELTAS
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, epoch, home

EXAMPLES = Path(__file__).parents[2] / "examples"
REGISTRY = [
    {"meter_id": "a", "group": "north/f1", "class": "residential", "virtual_groups": ["ev"]},
    {"meter_id": "b", "group": "north/f1", "class": "residential"},
    {"meter_id": "c", "group": "north/f2", "class": "commercial", "virtual_groups": ["ev"]},
    {"meter_id": "d", "group": "north", "class": "residential"},
]


def days_of(meters, days):
    return [
        {"meter_id": meter_id, "timestamp": START + day * DAY, "kwh": home(10 * day + number)}
        for day in days
        for number, meter_id in enumerate(meters)
    ]


def newest(messages, group, *, by="start"):
    own = [each for each in messages if each["group"] == group and not each.get("class")]
    return {each[by]: each for each in sorted(own, key=lambda each: each["revision"])}


def view(service, reader, *arguments, **options):
    async def read():
        async with open_store(service.settings) as store:
            return await reader(store, *arguments, **options)

    return service.wait_on(read())


def start_example(service, name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments, "--idle", "3"]
    return subprocess.Popen(command, env=os.environ | service.variables(), stdout=subprocess.PIPE, text=True)


def test_a_replay_gives_totals_forecasts_and_triggers_that_a_crash_does_not_change(new_service):
    service = new_service(model="mean7")
    limits = [
        {"group": "north/", "limit_kw": 8},
        {"group": "*", "limit_kw": 99},
        {"group": "x", "limit_kw": -1},
    ]
    service.send([limits], "groups", key="all")
    service.send(REGISTRY, "meters")
    readings = days_of("abcde", range(12))
    service.send(readings[:40])
    worker = service.start_worker()
    service.wait_for("group-loads")
    service.send(readings[30:])
    worker.kill()
    service.start_worker()
    service.settle()
    triggers = service.wait_for("demand-response", lambda found: found and found[-1]["start"] > "2024-01-20")
    following = start_example(service, "group_consumer.py", "ev")
    ordering = start_example(service, "demand_response_consumer.py")

    loads, forecasts = service.messages("group-loads"), service.messages("group-forecasts")
    meter_forecasts = service.messages("forecasts")
    for group, members in {"*": "abcde", "north": "abcd", "north/f1": "ab", "ev": "ac"}.items():
        own = [each for each in readings if each["meter_id"] in members]
        totals = newest(loads, group)
        assert len(totals) == 12 * 48
        for start, total in totals.items():
            day, key_group = divmod((epoch(start) - START) // HALF_HOUR, 48)
            expected = sum(each["kwh"][key_group] for each in own if each["timestamp"] == START + day * DAY)
            assert (total["kwh"], total["meters_reporting"]) == (round(expected, 4), len(members))
        daily = newest(forecasts, group, by="day")
        assert len(daily) == 12
        for day, forecast in daily.items():
            parts = [
                each["kwh"] for each in meter_forecasts if each["day"] == day and each["meter_id"] in members
            ]
            assert forecast["kwh"] == pytest.approx([sum(each) for each in zip(*parts, strict=True)])

    assert [(each["group"], each["status"]) for each in triggers[-4:]] == [
        ("north", status) for status in ("planned", "active", "cleared", "planned")
    ]
    assert {each["meter_id"] for each in triggers[-1]["candidates"]} == set("abcd")
    assert [(each["reason"], each["element"]) for each in service.messages("dead-letters")] == [
        ("invalid_field", 2)
    ]

    ev_kwh = sum(sum(each["kwh"]) for each in readings if each["meter_id"] in "ac")
    assert following.communicate()[0].splitlines()[-1] == f"{ev_kwh:.1f} kWh in 576 intervals"
    orders = ordering.communicate()[0].splitlines()
    assert [each.split()[0] for each in orders[-4:]] == ["warn", "curtail", "release", "warn"]

    top = view(service, group_views.list_groups, parent="*").groups
    assert [(each.group, each.meters, each.children, each.virtual, each.status) for each in top] == [
        ("ev", 2, 0, True, None),
        ("north", 4, 2, False, "planned"),
    ]
    page = view(service, group_views.list_groups, search="NORTH/", limit=1)
    rest = view(service, group_views.list_groups, search="NORTH/", limit=1, after=page.next)
    assert [each.group for each in page.groups + rest.groups] == ["north/f1", "north/f2"]
    assert rest.next is None
    stored = msgspec.to_builtins(view(service, group_views.group_loads, "ev", START))
    published = [newest(loads, "ev")[each["start"]] for each in stored]
    assert stored == published
    assert len(stored[60]["next_kwh"]) == 8
    assert view(service, group_views.group_forecasts, "ev")[0].id == daily["2024-01-20"]["id"]
    assert [each.id for each in view(service, group_views.fleet_triggers, status="open").triggers] == [
        triggers[-1]["id"]
    ]

    # Every day had an overload, but nobody was dispatched, so each is a like day.
    window = "--start", "2024-01-19T18:00", "--end", "2024-01-19T20:00", "--json"
    found = json.loads(service.run("baseline", "--meter", "a", *window).stdout)
    assert {each["verdict"] for each in found["days"]} == {"chosen", "not chosen"}
    found = json.loads(service.run("baseline", "--group", "ev", *window).stdout)
    assert found["baseline_kwh"] == pytest.approx(2 * 4 * 1.2, abs=0.1)

    service.send([None], "groups", key="north")
    assert (
        service.wait_for("demand-response", lambda found: len(found) > len(triggers))[-1]["reason"]
        == "limit_changed"
    )


def test_an_import_leaves_no_deltas_and_no_flood_and_its_months_feed_long_term(new_service, tmp_path):
    service = new_service(model="mean7")
    service.send(REGISTRY[2:], "meters")
    worker = service.start_worker("ingest")
    service.settle()
    worker.kill()
    stamps = pl.datetime_range(
        datetime(2020, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, tzinfo=UTC), "30m", closed="left", eager=True
    )
    history = pl.DataFrame({"meter_id": ["c", "d", "e"]}).join(stamps.to_frame("timestamp"), how="cross")
    history = history.with_columns(
        kwh=(pl.col("timestamp").dt.year() - 2016 + pl.col("timestamp").dt.hour()) / 100
    )
    history.write_parquet(tmp_path / "history.parquet")
    service.run("import", "history.parquet")

    assert service.wait_on(service._queued("ledger")) == 0
    service.run("export", "--monthly", "--out", "months.csv")
    months = pl.read_csv(tmp_path / "months.csv")
    assert months.columns == [
        "level_1",
        "level_2",
        "class",
        "year",
        "month",
        "energy_kwh",
        "peak_kw",
        "coverage",
    ]
    assert months.filter(year=2021, month=2).rows() == [
        (*where, 2021, 2, pytest.approx(28 * 48 * 0.165), 0.56, 1)
        for where in ((None, None, "unknown"), ("north", None, "residential"), ("north", "f2", "commercial"))
    ]
    assert months["energy_kwh"].sum() == pytest.approx(history["kwh"].sum())
    service.run("long-term", "months.csv", "--years", "1", "--out", "ahead.csv")
    ahead = pl.read_csv(tmp_path / "ahead.csv").filter(year=2024)
    assert ahead["value"].max() == pytest.approx(3 * 366 * 48 * 0.195, rel=0.05)

    service.start_worker("groups")
    service.wait_for("group-forecasts", lambda found: len({each["group"] for each in found}) == 4)
    service.wait_for("group-loads", lambda found: len(found) >= 4)
    assert sorted((each["group"], each["start"]) for each in service.messages("group-loads")) == [
        (group, "2023-12-31T23:30:00Z") for group in ("*", "ev", "north", "north/f2")
    ]
    assert {each["day"] for each in service.messages("group-forecasts")} == {"2024-01-01"}


def test_two_agents_that_read_the_same_deltas_count_them_once(service):
    grid = Grid().send("a", START, 1.0)

    async def race():
        async with open_store(service.settings) as store:
            await store.one("XADD", store.shards[0].deltas, "*", "", DELTAS.encode(grid.all_deltas[0]))
            rounds = await asyncio.gather(*(GroupProcessor(store, "UTC").run() for _ in range(2)))
            return sorted(each.committed for each in rounds), await group_views.group_loads(store, "*")

    committed, (total,) = service.wait_on(race())
    assert (committed, total.kwh, total.meters_reporting) == ([False, True], 1, 1)
