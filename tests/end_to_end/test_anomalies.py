"""Faults in made-up meters, from the reading topic to the anomaly topic and the example consumer."""

import os
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from examples.anomaly_consumer import Board
from streams.store.keys import DEFAULT_SHARDS, shard_of
from tests.end_to_end.web import Api
from tests.forecasting.anomalies.watched import curve

EXAMPLE = Path(__file__).parents[2] / "examples" / "anomaly_consumer.py"
START = datetime(2025, 1, 6, tzinfo=UTC)


def at(day, hour=0):
    return f"{START + timedelta(days=day, hours=hour):%Y-%m-%dT%H:%M:%SZ}"


def episodes(messages):
    """By meter and kind: the start, and the end once it has closed."""
    openings = [each for each in messages if each["status"] == "open" and not each["revision"]]
    ends = {each["episode"]: each["end"] for each in messages if each["status"] == "closed"}
    assert ends.keys() <= {each["episode"] for each in openings}
    return sorted(
        (each["meter_id"], each["kind"], each["start"], ends.get(each["episode"])) for each in openings
    )


def test_every_kind_opens_once_and_closes_once_in_a_replay(new_service):
    service = new_service(model="mean7", partitions=1)
    names = ("steady", "heater", "bypassed", "stuck", "glitch", "doubled", "offline", "a:halved")
    kwh = {name: curve(26, seed=seed) for seed, name in enumerate(names)}
    kwh["heater"][15, 10:22] *= 4
    kwh["bypassed"][15:18] *= 0.3
    kwh["stuck"][15, 20:32] = 0.5
    kwh["glitch"][15, 20] = 23_944
    kwh["doubled"][15:] *= 2
    kwh["a:halved"][15:] /= 2
    kwh["offline"][15:19] = np.nan
    service.send(
        [
            {"meter_id": name, "timestamp": at(day), "kwh": loads[day].round(4).tolist()}
            for name, loads in kwh.items()
            if not np.isnan(loads[day]).any()
        ]
        for day in range(26)
    )
    service.send(
        {"meter_id": "register", "timestamp": at(25, 20 + step / 2), "register_kwh": value}
        for step, value in enumerate([3.7, 3.737, 0, 3.746, 3.8])
    )
    worker = service.start_worker("ingest", "forecast", "web")
    service.settle()

    assert episodes(service.messages("anomalies")) == [
        ("a:halved", "drift", at(15), at(24)),
        ("a:halved", "low", at(15), at(22)),
        ("bypassed", "low", at(15), at(18)),
        ("doubled", "drift", at(15), at(24)),
        ("doubled", "high", at(15), at(22)),
        ("glitch", "implausible", at(15, 10), at(15, 10.5)),
        ("heater", "high", at(15, 5), at(15, 11)),
        ("offline", "silent", at(15), at(19)),
        ("register", "register", at(25, 21), at(25, 21.5)),
        ("stuck", "flatline", at(15, 10), at(15, 16)),
    ]
    told = [
        (each["status"], each["severity"])
        for each in service.messages("anomalies")
        if each["meter_id"] == "bypassed"
    ]
    assert sorted(told) == [("closed", "warning"), ("open", "info"), ("open", "warning")]

    (fall,) = Api(worker).items("/v1/falls", by="share", limit=1)
    assert (fall["meter_id"], fall["since"]) == ("a:halved", at(15))
    assert (fall["before_kwh"], fall["fall_share"]) == pytest.approx((1.2 * 24, 0.5), rel=0.03)
    assert re.search(r"a:halved +2025-01-21 00:00 +28\.\d +14\.\d +50%", service.run("falls").stdout)
    service.run("forget", "a:halved")
    assert Api(worker).items("/v1/falls") == []


def test_a_live_fault_is_flagged_before_its_day_ends_and_the_example_consumer_shows_it(new_service):
    service = new_service(model="mean7")
    kwh = curve(15)
    kwh[14, 10:] *= 4
    service.start_worker("ingest", "forecast")
    service.send({"meter_id": "m1", "timestamp": at(day), "kwh": kwh[day].tolist()} for day in range(14))
    service.wait_for("forecasts", lambda forecasts: len(forecasts) == 14)
    service.send({"meter_id": "m1", "timestamp": at(14, n / 2), "kwh": kwh[14, n]} for n in range(13))
    (opened,) = service.wait_for("anomalies")
    assert episodes([opened]) == [("m1", "high", at(14, 5), None)]

    shown = subprocess.run(
        [sys.executable, EXAMPLE, "--idle", "5"],
        env=os.environ | service.variables(),
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert shown.stdout.splitlines() == [
        f"open   high        info     'm1': {opened['message']}",
        "1 open, 0 closed",
    ]


def test_the_example_ignores_repeats_and_an_opening_that_comes_after_its_closing():
    board = Board()
    arrivals = [("a", "open"), ("a", "open"), ("b", "closed"), ("b", "open"), ("a", "closed"), ("a", "open")]
    news = [board.apply({"episode": episode, "status": status}) for episode, status in arrivals]
    assert news == [True, False, True, False, True, False]
    assert not board.open
    revisions = [board.apply({"episode": "c", "status": "open", "revision": each}) for each in (0, 2, 1, 2)]
    assert revisions == [True, True, False, False]


@pytest.mark.apache_kafka
def test_a_spike_after_midnight_has_its_meters_day_closed_ahead_of_the_queue(new_service):
    service = new_service(model="mean7", partitions=1)
    shard = shard_of("spiking", DEFAULT_SHARDS)
    others = [name for name in map(str, range(50_000)) if shard_of(name, DEFAULT_SHARDS) == shard][:600]
    kwh = curve(12).tolist()

    def days(name, *numbers):
        return [{"meter_id": name, "timestamp": at(day), "kwh": kwh[day]} for day in numbers]

    forecaster = service.start_worker("forecast", wait=False)
    service.send(days("spiking", *range(11)))
    service.start_worker("ingest")
    service.settle()
    assert forecaster.stop() == 0
    service.send([*(each for name in others for each in days(name, 11)), *days("spiking", 11)])
    service.send([{"meter_id": "spiking", "timestamp": at(12), "kwh": 12.0}])
    service.settle("outbox")
    assert not service.messages("anomalies")

    service.start_worker("forecast")
    service.settle()
    assert episodes(service.wait_for("anomalies")) == [("spiking", "high", at(12), None)]
    order = [each["meter_id"] for each in service.messages("forecasts") if each["start"] == at(12)]
    assert len(order) == len(others) + 1 and order.index("spiking") < len(others) - 32
