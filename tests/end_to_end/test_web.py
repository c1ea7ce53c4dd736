"""The API, metrics, `status`, schemas and dashboard, on one installation that they share."""

import csv
import io
import json
import re
import signal
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote, urlencode

import numpy as np
import pytest
import yaml
from jsonschema import Draft202012Validator
from playwright.sync_api import expect

from metercast.web.api.routes import ENDPOINTS
from tests.end_to_end import web_fleet as fleet
from tests.end_to_end.browser import open_browser, open_page
from tests.end_to_end.fleet import DAY, HALF_HOUR, START, history_of, load_kwh
from tests.end_to_end.web import Api, ask, samples
from tests.end_to_end.web_fleet import AWKWARD, DAYS, FEEDER, MARKUP, MARKUP_GROUP, METERS, OLD, PLAIN

ROOT = Path(__file__).parents[2]
SENT = history_of(fleet.readings())


@pytest.fixture(scope="module")
def installation(broker, redis_server, tmp_path_factory):
    with fleet.populated(broker, redis_server, tmp_path_factory.mktemp("web")) as both:
        yield both


@pytest.fixture(scope="module")
def api(installation):
    return Api(installation[1])


def epoch(text):
    return int(datetime.fromisoformat(text).timestamp())


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def latest(messages, **fields):
    return [each for each in messages if fields.items() <= each.items()][-1]


def test_meters_are_paged_in_order_and_found_by_any_part(api):
    def ids(**parameters):
        return [each["meter_id"] for each in api.items("/v1/meters", **parameters)]

    assert ids(limit=3) == METERS
    assert ids(search="OME-", limit=2) == ids(prefix="home") == PLAIN
    assert ids(search="%2f{") == ["50%2F{x} ?#&+"]
    assert ids(prefix="ome") == []


@pytest.mark.parametrize("meter", [PLAIN[1], *AWKWARD])
def test_any_id_leads_to_its_meter_and_to_the_forecast_that_was_published(installation, api, meter):
    assert api.get("/v1/meters/{id}", meter)["meter_id"] == meter
    published = latest(installation[0].messages("forecasts"), meter_id=meter)
    assert api.get("/v1/meters/{id}/forecast", meter) == published
    assert api.get("/v1/meters/{id}/forecast", "-", id=meter) == published


def test_a_meter_shows_its_registration_and_how_far_it_is_read(api):
    meter = api.get("/v1/meters/{id}", PLAIN[1])
    assert (meter["group"], meter["class"], meter["interval_minutes"]) == (FEEDER, "residential", 30)
    assert (meter["first_day"], meter["last_closed_day"]) == ("2026-03-02", "2026-03-11")
    assert epoch(meter["read_until"]) == START + DAYS * DAY + fleet.OPEN_INTERVALS * HALF_HOUR
    waiting = api.get("/v1/meters/{id}", "registered")
    assert (waiting["timezone"], waiting["read_until"], waiting["first_day"]) == ("Europe/Berlin", None, None)
    assert api.items("/v1/meters/{id}/readings", "registered") == []


def test_readings_are_those_that_were_sent_with_the_open_day(api):
    found = api.items("/v1/meters/{id}/readings", PLAIN[1], limit=200)
    assert [(epoch(each["timestamp"]), each["kwh"]) for each in found] == [
        (start, kwh) for (meter, start), kwh in SENT.items() if meter == PLAIN[1]
    ]
    hour = api.items(
        "/v1/meters/{id}/readings", PLAIN[1], from_="2026-03-03T02:00+01:00", to="2026-03-03T02:00"
    )
    assert [each["timestamp"] for each in hour] == ["2026-03-03T01:00:00Z", "2026-03-03T01:30:00Z"]


def test_readings_past_the_exact_window_are_marked_and_keep_their_energy(api):
    assert len(api.items("/v1/meters/{id}/readings", OLD)) == 35 * 48 - 1
    found = api.items("/v1/meters/{id}/readings", OLD, to=iso(START - 24 * DAY), limit=100)
    assert [each["exact"] for each in found] == [False] * 5 * 48 + [True] * 48
    assert {each["interval_minutes"] for each in found} == {30}
    sent = sum(SENT[OLD, epoch(each["timestamp"])] for each in found)
    assert sum(each["kwh"] for each in found) == pytest.approx(sent, rel=0.01)


def test_the_state_matrix_is_excited_in_the_evening_and_null_in_a_gap(api):
    found = api.get("/v1/meters/{id}/states", OLD)
    expected = [[int(35 <= key_group < 43) for key_group in range(48)] for _ in range(35)]
    expected[found["days"].index("2026-03-07")][-1] = None
    assert found["states"] == expected
    assert found["days"][-1] == "2026-03-11"
    assert found["kwh"][-1] == [load_kwh(OLD, 48 * (DAYS - 1) + key_group) for key_group in range(48)]


def test_load_features_come_with_the_raw_day_while_that_is_kept(api):
    recent = api.get("/v1/meters/{id}/features", OLD)
    assert recent["kwh"] == [load_kwh(OLD, 48 * (DAYS - 1) + key_group) for key_group in range(48)]
    assert recent["decoded_kwh"] == pytest.approx(recent["kwh"], abs=0.12)
    older = api.get("/v1/meters/{id}/features", OLD, day="2026-02-01")
    assert older["kwh"] is None and 0 < older["size_bytes"] < 48
    assert older["decoded_kwh"] == pytest.approx(
        [load_kwh(OLD, key_group - 29 * 48) for key_group in range(48)], abs=0.12
    )


def test_statistics_describe_the_closed_days(api):
    found = api.get("/v1/meters/{id}/statistics", PLAIN[1])
    loads = [load_kwh(PLAIN[1], index) for index in range(48 * DAYS)]
    assert (found["days"], found["peak_kw"]) == (DAYS, 2 * max(loads))
    assert found["mean_kw"] == pytest.approx(2 * np.mean(loads), abs=1e-4)
    assert sum(found["distribution"]["shares"]) == pytest.approx(1, abs=1e-3)


def test_anomalies_are_the_latest_message_of_each_episode(installation, api):
    published = {each["episode"]: each for each in installation[0].messages("anomalies")}
    assert {each["episode"]: each for each in api.items("/v1/anomalies", limit=1)} == published
    for status, meter in (("open", MARKUP), ("closed", PLAIN[0])):
        (found,) = api.items("/v1/anomalies", status=status, kind="implausible", limit=1)
        assert (found["meter_id"], found["status"]) == (meter, status)
        assert found in api.get("/v1/meters/{id}", meter)[f"{status}_anomalies"]
    assert api.items("/v1/anomalies", status="open", kind="register") == []


def test_flags_are_filtered_by_where_their_meter_is(api):
    def meters(**parameters):
        return [each["meter_id"] for each in api.items("/v1/anomalies", kind="implausible", **parameters)]

    assert meters(group="solar") == meters(group="<b>south<b>", status="open") == [MARKUP]
    assert (meters(group="north"), meters(group="north", status="open")) == ([PLAIN[0]], [])
    assert meters(severity="info") == meters(acknowledged="true") == []


def test_a_group_lists_its_meters_and_those_below_it(api):
    for group, meters in (("north", PLAIN), (FEEDER, PLAIN), ("solar", [MARKUP]), ("*", METERS)):
        assert [each["meter_id"] for each in api.items("/v1/groups/{id}/meters", group, limit=2)] == meters


def test_past_forecasts_are_those_that_were_published_beside_what_was_read(installation, api):
    days = api.items("/v1/meters/{id}/past-forecasts", PLAIN[1])
    assert [each["day"] for each in days] == [f"2026-03-{day:02}" for day in range(7, 12)]
    for each in days:
        published = latest(installation[0].messages("forecasts"), meter_id=PLAIN[1], day=each["day"])
        assert each["kwh"] == pytest.approx(published["kwh"][:48], abs=0.0015)
        assert each["actual_kwh"] == [
            SENT[PLAIN[1], epoch(each["start"]) + HALF_HOUR * at] for at in range(48)
        ]


def test_a_limit_under_the_evening_peak_is_at_risk_each_evening(api):
    (risk,) = api.items("/v1/risks")
    assert risk == api.get("/v1/groups/{id}/risk", FEEDER)
    assert [(each["start"][8:16], each["end"][11:16]) for each in risk["days"]] == [
        (f"{day}T17:30", "21:30") for day in (12, 13, 14)
    ]
    assert min(each["probability"] for each in risk["days"]) > 0.95
    assert "2026-03-12T10:00:00Z" <= risk["start"] <= "2026-03-12T11:00:00Z"
    assert max(risk["probabilities"][:12]) < 0.01


def test_every_series_comes_as_a_table_of_all_its_pages(api):
    def table(path, **parameters):
        answer = ask(api.worker, f"{path}?{urlencode(parameters | {'format': 'csv'})}")
        assert (answer.status, answer.headers.get_content_type()) == (200, "text/csv"), path
        return list(csv.DictReader(io.StringIO(answer.body.decode(), newline="")))

    for each in ENDPOINTS:
        if each.csv:
            table(each.path.replace("groups/{id}", f"groups/{quote(FEEDER)}").replace("{id}", OLD))
    rows = table(f"/v1/meters/{PLAIN[1]}/readings", limit=7)
    assert {(PLAIN[1], epoch(each["timestamp"])): float(each["kwh"]) for each in rows} == {
        key: kwh for key, kwh in SENT.items() if key[0] == PLAIN[1]
    }
    rows, forecast = table("/v1/groups/north/forecast"), api.get("/v1/groups/{id}/forecast", "north")
    assert [(epoch(each["start"]), float(each["p90"])) for each in rows] == [
        (epoch(forecast["start"]) + HALF_HOUR * at, kwh) for at, kwh in enumerate(forecast["p90"])
    ]
    assert [each["meter_id"] for each in table("/v1/meters", limit=2)] == METERS


def test_loads_are_the_messages_that_were_published(installation, api):
    def agree():
        published = {each["id"]: each for each in installation[0].messages("group-loads")}
        loads = api.items("/v1/groups/{id}/loads", "*", from_=iso(START))
        return all(published.get(each["id"]) == each for each in loads) and loads

    assert any(len(each["next_kwh"]) == 8 for each in installation[0].wait_until(agree))


def test_groups_form_a_tree_whose_loads_are_the_sums_of_their_meters(api):
    assert [each["group"] for each in api.items("/v1/groups", parent="*", limit=1)] == [
        "<b>south<b>",
        "north",
        "solar",
    ]
    assert api.get("/v1/groups/{id}", MARKUP_GROUP)["meters"] == 1
    assert ask(api.worker, "/v1/groups/north/feeder%201").json["limit_kw"] == 3
    # From more than a page before the first reading.
    loads = api.items("/v1/groups/{id}/loads", FEEDER, from_=iso(START - 41 * DAY), to=iso(START + 2 * DAY))
    starts = range(START, START + 2 * DAY, HALF_HOUR)
    assert [epoch(each["start"]) for each in loads] == list(starts)
    assert [each["kwh"] for each in loads] == pytest.approx(
        [sum(SENT[m, at] for m in PLAIN) for at in starts]
    )


def test_group_forecasts_and_triggers_are_those_that_were_published(installation, api):
    def agree():
        forecasts, triggers = (
            installation[0].messages(each) for each in ("group-forecasts", "demand-response")
        )
        return (
            all(
                api.get("/v1/groups/{id}/forecast", FEEDER, class_=each) in forecasts
                for each in (None, "residential")
            )
            and api.items("/v1/demand-response", limit=1) == triggers[-1:]
            and api.items("/v1/groups/{id}/demand-response", FEEDER)[0] == triggers[-1]
        )

    # The group agent's clock may still publish between the two looks.
    installation[0].wait_until(agree)
    assert api.get("/v1/groups/{id}/forecast", FEEDER, class_="residential")["class"] == "residential"


def test_the_fleet_is_counted_over_all_workers(installation, api):
    service = installation[0]
    service.wait_until(lambda: sum(api.get("/v1/fleet")["activity"]["readings"]) >= len(SENT) + 2)
    found = api.get("/v1/fleet")
    assert sum(found["activity"]["readings"]) == sum(kwh is not None for kwh in SENT.values()) + 3
    assert (found["meters"], found["open_anomalies"]["implausible"]) == (len(METERS), 1)
    assert found["activity"]["dead_letters"] == {"invalid_field": 1}
    assert sorted(each["roles"] for each in found["workers"]) == [
        ["ingest", "forecast", "groups", "web"],
        ["web"],
    ]


def test_accuracy_is_that_of_the_published_forecasts(installation, api):
    day = latest(api.get("/v1/fleet")["accuracy_by_day"], day="2026-03-11")
    forecasts = [each for each in installation[0].messages("forecasts") if each["day"] == "2026-03-11"]
    actual = np.array(
        [[load_kwh(each["meter_id"], 48 * 9 + key_group) for key_group in range(48)] for each in forecasts]
    )
    errors = np.array([each["kwh"][:48] for each in forecasts]) - actual
    assert day["meter_days"] == len(forecasts) == len(METERS) - 1
    assert day["error"] == pytest.approx(np.sqrt((errors**2).mean(1)).sum() / actual.mean(1).sum(), abs=1e-4)
    # The model here is the seven-day mean itself.
    assert day["mean7_error"] == pytest.approx(day["error"], abs=2e-4)


@pytest.mark.parametrize(
    ("target", "status", "code", "words"),
    [
        ("/v1/meters/nobody/forecast", 404, "unknown_meter", "'nobody'"),
        ("/v1/meters/%ff%00/readings", 404, "unknown_meter", "/v1/meters"),
        ("/v1/meters/registered/states", 404, "no_closed_day", "first day"),
        ("/v1/meters/old/features?day=2020-01-01", 404, "unknown_day", "2020-01-01"),
        ("/v1/groups/nowhere/loads", 404, "unknown_group", "'nowhere'"),
        ("/v1/groups/north/forecast?class=x", 404, "no_closed_day", "'x'"),
        ("/static/../settings.py", 404, "unknown_path", "openapi.json"),
        ("/v1/meters?limit=501", 400, "bad_parameter", "limit: expected int <= 500"),
        ("/v1/meters?limit=many", 400, "bad_parameter", "limit: expected int"),
        ("/v1/meters?limit=1&limit=2", 400, "bad_parameter", "only once"),
        ("/v1/meters?serach=a", 400, "bad_parameter", "it takes prefix, search"),
        ("/v1/meters?cursor=%C3%A9", 400, "bad_parameter", "cursor"),
        ("/v1/demand-response?cursor=z___________", 400, "bad_parameter", "cursor"),
        ("/v1/anomalies?kind=odd", 400, "bad_parameter", "kind: 'odd' is not one of high, low"),
        ("/v1/anomalies?status=active", 400, "bad_parameter", "is not one of closed, open"),
        ("/v1/anomalies?status=open&cursor=oXg", 400, "bad_parameter", "cursor"),
        ("/v1/meters/old/readings?format=xml", 400, "bad_parameter", "is not one of csv, json"),
        ("/v1/groups/north/risk", 404, "no_limit", "'north'"),
        ("/v1/groups/nowhere/meters", 404, "unknown_group", "'nowhere'"),
        ("/v1/meters/old/readings?from=soon", 400, "bad_parameter", "ISO 8601"),
        ("/v1/meters/old/readings?from=2026-03-02&to=2026-03-01", 400, "bad_parameter", "after `to`"),
    ],
)
def test_a_bad_request_is_told_its_cause(api, target, status, code, words):
    answer = ask(api.worker, target)
    assert (answer.status, answer.json["error"]) == (status, code)
    assert words in answer.json["message"]


def test_with_no_token_it_only_reads_and_answers_only_to_loopback_names(api):
    assert ask(api.worker, "/v1/meters", method="DELETE").status == 405
    hosts = {"localhost:1": 200, "[::1]:6066": 200, "example.com": 403, "127.0.0.1.example.com": 403}
    assert {host: ask(api.worker, "/v1/meters", {"Host": host}).status for host in hosts} == hosts
    assert ask(api.worker, "/readyz", {"Host": "example.com"}).status == 200
    assert "default-src 'none'" in ask(api.worker, "/").headers["Content-Security-Policy"]


def test_a_burst_of_requests_is_answered_in_turn(api):
    port = int(api.worker.http.rpartition(":")[2])
    with ExitStack() as opened:
        connections = [opened.enter_context(closing(HTTPConnection("127.0.0.1", port))) for _ in range(150)]
        for connection in connections:
            connection.connect()
        # Held still, so that it finds them all waiting at once.
        api.worker.send_signal(signal.SIGSTOP)
        try:
            for connection in connections:
                connection.request("GET", "/v1/meters/old/forecast")
        finally:
            api.worker.send_signal(signal.SIGCONT)
        assert {connection.getresponse().status for connection in connections} == {200}


def test_metrics_count_the_work_and_name_no_meter(installation):
    found = samples(installation[0].workers[-1])
    values = {(each.name, *each.labels.values()): each.value for each in found}
    assert values["metercast_readings_total", "applied"] == sum(kwh is not None for kwh in SENT.values()) + 3
    assert values["metercast_dead_letters_total", "invalid_field"] == 1
    assert values["metercast_fleet_meters",] == len(METERS)
    assert values["metercast_fleet_workers", "web"] == 2
    assert not {label for each in found for label in each.labels.values()} & {*METERS, FEEDER}


def test_the_alerts_the_grafana_dashboard_and_the_manual_use_real_metrics(installation):
    labels = {}
    for sample in samples(installation[0].workers[-1]):
        labels.setdefault(sample.name, set()).update(sample.labels.items())
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    rules = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yaml").read_text())["groups"][0]["rules"]
    for query in [
        each["expr"] for each in (*rules, *(each for panel in panels for each in panel["targets"]))
    ]:
        selectors = re.findall(r"(metercast_\w+)(\{.*?\})?", query)
        assert selectors, query
        for name, matchers in selectors:
            assert set(re.findall(r'(\w+)!?="(\w+)"', matchers)) <= labels[name], query
        known = {"job", *(label for name, _ in selectors for label, _ in labels[name])}
        assert set(re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query)))) <= known, query
    documented = set(re.findall(r"metercast_\w+", (ROOT / "docs/operations.md").read_text()))
    ours = {re.sub("_(bucket|count|sum)$", "", name) for name in labels if name.startswith("metercast_")}
    assert {name for name in ours if not name.endswith("_created")} <= documented


def test_status_says_what_runs_and_what_to_look_at(installation):
    printed = installation[0].run("status").stdout
    assert re.search(rf"Meters +{len(METERS)}\b", printed)
    assert "(ingest, forecast, groups, web)" in printed
    assert "1 invalid_field" in printed and "tail dead-letters" in printed


@pytest.mark.parametrize(
    "topic", ["forecasts", "anomalies", "group-forecasts", "group-loads", "demand-response", "dead-letters"]
)
def test_real_output_conforms_to_its_schema_and_has_its_cloudevents_headers(installation, topic):
    service, web = installation
    document = ask(web, "/asyncapi.json").json
    assert document["channels"][topic]["address"] == f"{service.prefix}.{topic}"
    (name,) = document["channels"][topic]["messages"]
    schema = json.loads((ROOT / f"docs/schemas/{name}.json").read_text())
    values = Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)
    headers = Draft202012Validator(document["components"]["messages"][name]["headers"])
    records = service.records(topic)
    assert records
    for record in records[:: 1 + len(records) // 50]:
        message, own = json.loads(record.value), {key: value.decode() for key, value in record.headers}
        values.validate(message)
        headers.validate(own)
        assert own["ce_id"] == message["id"]
        assert not values.is_valid({key: value for key, value in message.items() if key != "schema"})


@pytest.fixture(scope="class")
def browser():
    with open_browser() as browser:
        yield browser


class TestDashboard:
    def test_it_leads_from_the_fleet_to_a_group_and_on_to_a_meter(self, browser, api):
        with open_page(browser, api.worker) as page:
            expect(page.locator(".findings").first).to_contain_text("1 invalid_field")
            expect(page.locator(".tile", has_text="Open anomalies")).to_contain_text("1 critical")
            expect(page.locator(".card", has_text="Wrong now").locator("li").first).to_contain_text(MARKUP)
            expect(page.get_by_label("Day-ahead error").locator("path")).to_have_count(2)
            expect(page.locator(".card", has_text="Demand response")).to_contain_text("Limit, 3 kW")
            page.get_by_role("link", name=FEEDER).first.click()
            expect(page.locator("h1")).to_contain_text(FEEDER)
            expect(page.locator(".tree [aria-current]")).to_contain_text("feeder 1")
            expect(page.locator("mc-chart .legend").first).to_contain_text("Limit, 3 kW")
            page.get_by_role("searchbox").fill("NORTH/")
            expect(page.locator(".tree a")).to_have_count(1)
            page.get_by_role("link", name=PLAIN[1]).click()
            expect(page.locator("mc-heatmap rect.excited")).to_have_count(8 * DAYS)
            page.locator("mc-heatmap g.day").first.click()
            expect(page.locator(".card", has_text="Load features, kW")).to_contain_text("Mon 2 Mar")
            page.get_by_label("Load features").hover(position={"x": 47, "y": 50})
            expect(page.get_by_label("Load features")).to_contain_text(
                f"Readings{2 * load_kwh(PLAIN[1], 0):g} kW"
            )

    def test_markup_stays_text_and_every_id_opens(self, browser, api):
        with open_page(browser, api.worker, "meters") as page:
            expect(page.locator("tbody tr")).to_have_count(len(METERS))
            page.get_by_role("searchbox").press_sequentially("ONERROR")
            expect(page.locator("tbody td:first-child")).to_have_text([MARKUP])
            expect(page.get_by_role("searchbox")).to_be_focused()
            shown = {f"meter?{urlencode({'id': each})}": each.replace("\n", "␊") for each in AWKWARD}
            shown |= {"anomalies": MARKUP, f"groups?{urlencode({'id': MARKUP_GROUP})}": MARKUP_GROUP}
            shown |= {"meter?id=registered": "No reading has arrived", "meter?id=<i>": "no meter '<i>'"}
            for address, text in shown.items():
                page.evaluate("address => location.hash = '#/' + address", address)
                expect(page.locator("main")).to_contain_text(text)
                expect(page.locator("main img, bdi *")).to_have_count(0)

    def test_no_page_is_wider_than_a_phone(self, browser, api):
        pages = {"": "Workers", "groups": "Demand response", "meters": "Read until", "anomalies": "Open now"}
        pages |= {"risks": FEEDER, "dispatches": "None is recorded", "anomalies?status=falls": "stayed down"}
        pages |= {"meters?group=north": PLAIN[2], "anomalies?group=north&status=recent": PLAIN[0]}
        with open_page(browser, api.worker, width=360) as page:
            for address, text in (pages | {f"meter?{urlencode({'id': MARKUP})}": "State matrix"}).items():
                page.evaluate("address => location.hash = '#/' + address", address)
                expect(page.locator("main")).to_contain_text(text)
                assert page.evaluate("() => document.documentElement.scrollWidth") == 360, address
