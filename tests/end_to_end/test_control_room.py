"""An operator's morning in Chromium: a feeder dies, a trigger comes, is dispatched and settles.

With SCREENSHOTS set to a folder, each page is saved there at a desk's width and at a phone's.
"""

import csv
import json
import os
import re
import time
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.end_to_end.browser import open_browser, open_page
from tests.end_to_end.fleet import HALF_HOUR, START, load_kwh
from tests.end_to_end.web import ask

DEAD, BUSY = "north/mill lane", "north/market"
METERS = {f"mill-{number}": DEAD for number in range(6)} | {f"shop-{number}": BUSY for number in range(8)}
METERS["=1+1"] = "south"
# The days start at 23:00 UTC, in Berlin's winter. Half-hours count from `START`, a midnight of UTC.
TODAY = 48 * 16
NOTE = '<img src=x onerror="document.title=1">\n=crew sent'
READER, WRITER = "to-read", "to-write"


def kwh(meter, index):
    """The shops draw 4 kW more each from 09:00 to 11:00, local time."""
    return round(load_kwh(meter, index) + 2 * (METERS[meter] == BUSY and 16 <= index % 48 < 20), 3)


def readings(first, stop, dead=(), shedding=()):
    return [
        {
            "meter_id": meter,
            "timestamp": START + HALF_HOUR * start,
            "kwh": [
                round(kwh(meter, index) - 2 * (meter in shedding), 3)
                for index in range(start, min(stop, start + size))
            ],
        }
        for size in [48 if stop - first > 48 else 1]
        for start in range(first, stop, size)
        for meter, group in METERS.items()
        if group not in dead
    ]


def card(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title))


def submit(page, action):
    page.get_by_role("dialog").get_by_role("button", name=action).click()
    expect(page.get_by_role("dialog")).to_have_count(0)


def look(page, name):
    """Nothing may be wider than a phone."""
    for width in (360, 1300):
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function("width => document.documentElement.scrollWidth == width", arg=width)
        if folder := os.environ.get("SCREENSHOTS"):
            page.wait_for_timeout(300)
            page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)


def test_a_feeder_dies_and_a_trigger_is_dispatched_and_settled(new_service):
    service = new_service(model="mean7", partitions=1, http_token=READER, http_write_token=WRITER)
    service.send([{"group": "north", "timezone": "Europe/Berlin"}], "groups")
    registered = (
        {"meter_id": name, "group": group, "timezone": "Europe/Berlin"} for name, group in METERS.items()
    )
    service.send(registered, "meters")
    service.send(readings(0, TODAY) + readings(TODAY, TODAY + 8))
    worker = service.start_worker()
    service.settle()

    with open_browser() as browser, open_page(browser, worker) as page:
        page.get_by_label("Token").fill(READER)
        page.keyboard.press("Enter")
        expect(card(page, "Wrong now")).to_contain_text("No overload, no incident")

        service.send(readings(TODAY + 8, TODAY + 14, dead=[DEAD]))
        see_to_the_dead_feeder(page, service)
        set_a_limit(page, service)
        service.send(readings(TODAY + 14, TODAY + 17, dead=[DEAD]))
        called = dispatch(page, service)
        service.send(readings(TODAY + 17, TODAY + 20, dead=[DEAD], shedding=called))
        service.send(readings(TODAY + 20, TODAY + 28, dead=[DEAD]))
        read_the_settlement(page, called)
        edit_a_meter(page, service)

    for method, path in (("PATCH", "groups/north"), ("PATCH", "meters/shop-0"), ("POST", "acknowledgements")):
        for headers, status in (
            ({}, 401),
            ({"Authorization": f"Bearer {READER}"}, 403),
            ({"Authorization": f"Bearer {WRITER}", "Sec-Fetch-Site": "cross-site"}, 403),
        ):
            assert ask(worker, f"/v1/{path}", headers, method, "{}").status == status
    assert service.messages("dead-letters") == []


def see_to_the_dead_feeder(page, service):
    incident = card(page, "Wrong now").get_by_role("listitem")
    expect(incident).to_contain_text("6 of 6 meters have sent nothing since Wed 18 Mar, 05:00 CET")
    expect(page.locator("#state")).to_have_text("1 incident")
    incident.get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Note").fill(NOTE)
    page.get_by_label("Write token").fill(READER)
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_role("dialog")).to_contain_text("this token only reads")
    assert service.records("acknowledgements") == []
    page.get_by_label("Write token").fill(WRITER)
    submit(page, "Acknowledge")
    expect(incident.locator(".note bdi")).to_have_text(NOTE)
    expect(page.locator("main img")).to_have_count(0)

    incident.get_by_role("link", name=DEAD).click()
    expect(page.locator("h1")).to_contain_text("3 h old")
    expect(page.locator(".title")).to_contain_text("few or none of 6 meters reported")
    expect(page.locator(".tree .stale")).to_have_count(1)
    expect(card(page, "Load and forecast")).to_contain_text("No readings")
    look(page, "dead-feeder")


def set_a_limit(page, service):
    page.locator(".tree").get_by_role("link", name="market").click()
    expect(page.locator("h1")).to_contain_text(BUSY)
    page.get_by_role("button", name="Set limit").click()
    page.get_by_label("Limit, kW").fill("28")
    submit(page, "Save")
    assert json.loads(service.records("groups")[-1].value)["limit_kw"] == 28
    page.get_by_role("link", name="Fleet").click()
    row = card(page, "May pass their limit").locator("tbody tr")
    expect(row).to_contain_text(re.compile(f"{BUSY}.*Wed 18 Mar, 09:00 to 11:00 CET.*over 99%"))


def dispatch(page, service):
    """Returns the meters that were called."""
    worst = card(page, "Wrong now").get_by_role("listitem").first
    expect(worst).to_contain_text(f"active{BUSY}since Wed 18 Mar, 09:00 CET")
    expect(page.locator("#state")).to_have_text("1 overload, 1 incident")
    look(page, "morning")
    worst.get_by_role("link").click()
    expect(card(page, "Demand response")).to_contain_text("activesince Wed 18 Mar, 09:00 CET")
    expect(page.locator(".title .over")).to_have_text(
        f"{2 * sum(kwh(each, TODAY + 16) for each in METERS if METERS[each] == BUSY):.3g} kW"
    )
    page.clock.set_fixed_time("2026-03-18T21:10:00+01:00")
    page.get_by_role("button", name="Dispatch").click()
    expect(page.get_by_label("From, in Europe/Berlin")).to_have_value("2026-03-18T21:00")
    expect(page.get_by_label("Until, in Europe/Berlin")).to_have_value("2026-03-18T22:00")
    submit(page, "Close")
    page.clock.set_system_time(time.time())
    page.get_by_role("button", name="Dispatch").click()
    expect(page.get_by_label("From, in Europe/Berlin")).to_have_value("2026-03-18T09:30")
    look(page, "dispatching")
    submit(page, "Dispatch")
    expect(card(page, "Demand response")).to_contain_text("meters called")
    expect(page.get_by_role("button", name="Dispatch more")).to_be_visible()

    (order,) = (json.loads(each.value) for each in service.records("dispatches"))
    trigger = service.messages("demand-response")[-1]
    assert order["meter_ids"] == [each["meter_id"] for each in trigger["candidates"][: trigger["call"]]]
    assert (order["episode"], order["start"][:16], order["end"][:16]) == (
        trigger["episode"],
        "2026-03-18T08:30",
        "2026-03-18T10:00",
    )
    return order["meter_ids"]


def read_the_settlement(page, called):
    episode = card(page, "Demand response").get_by_role("listitem").filter(has_text="It peaked at")
    expect(episode).to_contain_text(f"{len(called)} of {len(called)} meters shed")
    expect(episode).to_contain_text("kWh over the limit")
    look(page, "settled-group")
    episode.get_by_role("link").click()
    expect(page.locator(".title")).to_contain_text("Wed 18 Mar, 09:30 to 11:00 CET")
    with page.expect_download() as download:
        card(page, "Settlement").get_by_role("button", name="CSV").click()
    rows = csv.DictReader(Path(download.value.path()).read_text().splitlines())
    shed_kwh = {each["meter_id"]: float(each["shed_kwh"]) for each in rows}
    assert shed_kwh == pytest.approx(dict.fromkeys(called, 6) | {"": 6 * len(called)}, rel=0.1)
    look(page, "settlement")
    page.get_by_role("button", name="Cancel dispatch").click()
    submit(page, "Cancel dispatch")
    expect(page.locator("h1")).to_contain_text("cancelled")


def edit_a_meter(page, service):
    page.get_by_role("link", name="Anomalies").click()
    expect(card(page, "Incidents")).to_contain_text("crew sent")
    look(page, "anomalies")
    page.get_by_role("link", name="Meters", exact=True).click()
    with page.expect_download() as download:
        card(page, "15 meters").get_by_role("button", name="CSV").click()
    assert Path(download.value.path()).read_text().splitlines()[1].startswith("'=1+1,south,")
    page.get_by_role("link", name="shop-0").click()
    expect(card(page, "Recent forecasts").locator("tbody tr")).to_have_count(5)
    page.get_by_role("button", name="Edit", exact=True).click()
    page.get_by_label("Can shed, kW").fill("3.5")
    submit(page, "Save")
    expect(page.locator(".title")).to_contain_text("Can shed3.5 kW")
    assert json.loads(service.records("meters")[-1].value) == {
        "meter_id": "shop-0",
        "group": BUSY,
        "timezone": "Europe/Berlin",
        "flexible_kw": 3.5,
    }
    look(page, "meter")

    chart = page.get_by_label("Load and forecast")
    for key in ("+", "ArrowRight"):
        chart.press(key)
    expect(chart.locator(".readout")).to_contain_text("CET")
    expect(chart).to_contain_text("Escape shows it all")
    chart.press("Escape")
    expect(chart).not_to_contain_text("Escape shows it all")
