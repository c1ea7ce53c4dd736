"""Schedules from real workers: in a replay and by the clock, through kills, to the file and the page."""

import csv
import json
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from tests.end_to_end.browser import open_browser, open_page
from tests.end_to_end.fleet import DAY, START, history_of, messages
from tests.end_to_end.web import Api, ask

pytestmark = pytest.mark.end_to_end

GROUPS = {"a1": "north/a", "a2": "north/a", "b1": "north/b"}
DAYS = 10


def epoch(text):
    return int(datetime.fromisoformat(text).timestamp())


def test_a_replay_issues_each_schedule_once_and_a_user_can_take_it_away(new_service):
    service = new_service(model="mean7")
    service.send([{"meter_id": meter, "group": group} for meter, group in GROUPS.items()], "meters")
    (service.folder / "groups.csv").write_text(
        "group,interval_minutes,issue_times\nnorth,15,10:00\nnorth/a,15,10:00\nnorth/b,,10:00;15:30\n"
    )
    service.run("register", "groups.csv")
    service.send([{"group": "south", "issue_times": ["ten"]}], "groups")
    sent = messages(GROUPS, range(DAYS), size=8)
    service.send(sent[: len(sent) // 2])
    worker = service.start_worker()
    service.wait_for("schedules")
    service.send(sent[len(sent) // 2 :])
    worker.kill()
    worker = service.start_worker()

    issued = service.wait_for("schedules", lambda found: len(found) >= 4 * (DAYS - 1))
    by_group = {
        group: {epoch(each["issued_at"]): each for each in issued if each["group"] == group}
        for group in ("north", "north/a", "north/b")
    }
    assert sorted(by_group["north"]) == [START + day * DAY + 36_000 for day in range(1, DAYS)]
    assert len(issued) == 4 * (DAYS - 1)
    for at, whole in by_group["north"].items():
        parts = (
            np.reshape(by_group["north/a"][at]["kwh"], (-1, 2)).sum(axis=1) + by_group["north/b"][at]["kwh"]
        )
        assert np.reshape(whole["kwh"], (-1, 2)).sum(axis=1) == pytest.approx(parts, abs=1e-9)
    assert "'ten' is not a local time" in service.messages("dead-letters")[0]["message"]
    service.settle()

    bid = ("--unit", "mw", "--quantile", "0.75")
    said = service.run("schedule", "--group", "north", "--day", "2026-03-09", *bid, "--out", "mw.csv")
    assert "as issued on Sun 2026-03-08 at 10:00" in said.stdout
    table, message = pl.read_csv(service.folder / "mw.csv"), by_group["north"][START + 6 * DAY + 36_000]
    assert table["mw"].to_list() == pytest.approx([kwh * 4 / 1000 for kwh in message["kwh"][:96]])
    assert (
        table.select((pl.col("p50_mw") < pl.col("bid_mw")) & (pl.col("bid_mw") < pl.col("p90_mw")))
        .to_series()
        .all()
    )
    monday_kwh = sum(kwh for (_, start), kwh in history_of(sent).items() if (start - START) // DAY == 7)
    assert table["actual_mw"].sum() * 1000 / 4 == pytest.approx(monday_kwh)

    api = Api(worker)
    earlier = api.get("/v1/groups/{id}/schedule", "north", day="2026-03-09", as_of="2026-03-06T12:00")
    rows = earlier.pop("rows")
    assert earlier == by_group["north"][START + 4 * DAY + 36_000]
    assert [row["kwh"] for row in rows] == earlier["kwh"][2 * 96 : 3 * 96]
    days = api.items("/v1/groups/{id}/schedules", "north", limit=4)
    assert [each["error"] is None for each in days] == [True] + [False] * (DAYS - 2)
    assert ask(worker, "/v1/groups/*/schedule").json["error"] == "no_schedule"

    def exported(*flags):
        service.run("export", *flags, "--out", "out.parquet")
        return pl.read_parquet(service.folder / "out.parquet")

    monday = ("--group", "north/a", "--from", "2026-03-09", "--to", "2026-03-09")
    assert exported(*monday)["meter_id"].value_counts(sort=True).sort("meter_id").rows() == [
        ("a1", 48),
        ("a2", 48),
    ]
    assert exported(*monday, "--schedules")["issued_at"].n_unique() == 6
    assert exported("--group", "north", *monday[2:], "--totals")["kwh"].sum() == pytest.approx(monday_kwh)
    newest = max(
        (each for each in service.messages("forecasts") if each["meter_id"] == "b1"),
        key=lambda each: each["day"],
    )
    assert exported("--group", "north/b", "--forecasts")["p90"].to_list() == newest["p90"]

    with open_browser() as browser, open_page(browser, worker, "groups?id=north", width=390) as page:
        expect(page.get_by_text("Schedule for Thu 12 Mar")).to_be_visible()
        expect(page.get_by_text("None, or only in part")).to_be_visible()
        expect(page.get_by_role("row", name="Mon 9 Mar")).to_contain_text(f"{monday_kwh:.3g} kWh")
        with page.expect_download() as download:
            page.get_by_role("button", name="CSV in kWh").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
        assert [float(row["kwh"]) for row in rows] == by_group["north"][max(by_group["north"])]["kwh"][:96]
        assert rows[0]["timestamp"] == "2026-03-12T00:00:00Z"
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.apache_kafka
def test_by_the_clock_it_is_issued_on_time_with_no_reading_and_status_names_a_group_that_has_none(
    new_service,
):
    service = new_service(model="mean7")
    worker = service.start_worker()
    first_day = (int(time.time()) - START) // DAY - 6
    service.send(messages(GROUPS, range(first_day, first_day + 4), size=48))
    service.settle()
    due = (datetime.now(UTC) + timedelta(seconds=75)).replace(second=0, microsecond=0)
    service.send([{"group": each, "issue_times": [f"{due:%H:%M}"]} for each in ("*", "misspelt")], "groups")

    (message,) = service.wait_for("schedules")
    assert time.time() >= due.timestamp() == epoch(message["issued_at"])
    assert (message["day"], message["meters"], message["meters_estimated"]) == (
        str(due.date() + timedelta(1)),
        3,
        3,
    )
    assert sum(message["kwh"][:48]) == pytest.approx(3 * (48 * 0.2 + 8 * 0.6), rel=0.05)
    service.wait_until(lambda: "issue time of group 'misspelt'" in service.run("status", check=False).stdout)
    worker.kill()
    service.start_worker()
    service.send(messages(GROUPS, [first_day + 4], size=48))
    service.settle()
    assert {json.loads(each.value)["id"] for each in service.records("schedules")} == {message["id"]}
