"""A feeder dies and another loses its supply, from the reading topic to every place that tells of it."""

import time
from datetime import UTC, datetime

import pytest

from tests.end_to_end.web import ask
from tests.forecasting.anomalies.watched import curve

START = int(datetime(2025, 1, 6, tzinfo=UTC).timestamp())
FEEDERS = {"north/f1": 6, "north/f2": 6, "south/f3": 8}
METERS = {f"{feeder[-2:]}-{number}": feeder for feeder, size in FEEDERS.items() for number in range(size)}
KWH = {meter_id: curve(10, seed=seed).ravel() for seed, meter_id in enumerate(METERS)}
DAYS = 7


def at(half_hour):
    return f"{datetime.fromtimestamp(START + 1800 * half_hour, UTC):%Y-%m-%dT%H:%M:%SZ}"


def readings(first, stop, start=START, dead=(), dark=()):
    """A message for each half-hour."""
    return (
        [
            {
                "meter_id": name,
                "timestamp": start + 1800 * index,
                "kwh": KWH[name][index] * (feeder not in dark),
            }
            for name, feeder in METERS.items()
            if feeder not in dead
        ]
        for index in range(first, stop)
    )


def new_fleet(new_service):
    service = new_service(model="mean7", partitions=1)
    service.send(({"meter_id": name, "group": feeder} for name, feeder in METERS.items()), "meters")
    return service


def told(messages):
    fields = ("group", "kind", "start", "end", "meters_affected", "meters")
    return [tuple(each[field] for field in fields) for each in messages]


def latest_flags(messages):
    in_order = sorted(messages, key=lambda each: (each["status"] == "closed", each["revision"]))
    return list({each["episode"]: each for each in in_order}.values())


def test_each_cause_is_one_incident_that_its_flags_name_and_a_crash_changes_nothing(new_service):
    service, first = new_fleet(new_service), 48 * DAYS
    service.send(readings(0, first + 10))
    service.send(readings(first + 10, first + 20, dark=["south/f3"]))
    service.send(readings(first + 20, first + 24))
    service.send(readings(first + 24, first + 27, dead=["north/f1"]))
    worker = service.start_worker()
    found = service.wait_for("incidents", lambda found: len(found) == 3)
    assert sorted(told(found), key=str) == [
        ("north/f1", "not_reporting", at(first + 24), None, 6, 6),
        ("south/f3", "outage", at(first + 10), at(first + 20), 8, 8),
        ("south/f3", "outage", at(first + 10), None, 8, 8),
    ]
    episodes = {each["kind"]: each["episode"] for each in found}

    # These flags went out before their incident was known.
    flags = service.wait_for("anomalies", lambda flags: sum(bool(each["incident"]) for each in flags) == 16)
    assert {(each["kind"], each["severity"], each["incident"]) for each in latest_flags(flags)} == {
        ("flatline", "info", episodes["outage"])
    }

    status = service.run("status").stdout
    assert "Incident in group north/f1 (not_reporting): 6 of 6 meters have sent nothing" in status
    assert "Nothing is wrong" not in status
    assert (
        'metercast_fleet_incident_meters{kind="not_reporting"} 6.0' in ask(worker, "/metrics").body.decode()
    )
    listed = ask(worker, "/v1/incidents").json["items"]
    assert [(each["kind"], each["status"]) for each in listed] == [
        ("not_reporting", "open"),
        ("outage", "closed"),
    ]
    assert all(each in found for each in listed)
    assert ask(worker, "/v1/incidents?group=south").json["items"] == listed[1:]

    service.send(readings(first + 27, first + 96, dead=["north/f1"]))
    worker.kill()
    service.start_worker()
    flags = service.wait_for("anomalies", lambda flags: sum(each["kind"] == "silent" for each in flags) >= 6)
    silent = [each for each in flags if each["kind"] == "silent"]
    assert [(each["severity"], each["incident"]) for each in silent] == [
        ("info", episodes["not_reporting"])
    ] * 6
    assert all(each["impact_kwh"] == pytest.approx(1.2 * 30, rel=0.05) for each in silent)

    service.send(readings(first + 96, first + 98))
    later = service.wait_for("incidents", lambda found: len(found) > 3)
    assert told(each for each in later if each not in found) == [
        ("north/f1", "not_reporting", at(first + 24), at(first + 96), 6, 6)
    ]


@pytest.mark.apache_kafka
def test_a_live_fleet_that_has_stopped_is_one_incident_by_the_clock(new_service):
    service, start = new_fleet(new_service), int(time.time()) // 1800 * 1800 - 12 * 1800
    # A new group's readings that end at midnight may be a daily upload, and are waited for a day.
    sent = 7 if (start + 7 * 1800) % 86_400 else 8
    service.send(readings(0, sent, start))
    service.start_worker()
    (opened,) = service.wait_for("incidents")
    assert (opened["group"], opened["kind"], opened["meters_affected"]) == ("*", "not_reporting", 20)
    service.send(readings(sent, 12, start))
    _, closed = service.wait_for("incidents", lambda found: len(found) > 1)
    assert (closed["episode"], closed["status"]) == (opened["episode"], "closed")
