"""Workers are killed, stopped, frozen, added and removed. Nothing may be lost."""

import json
import os
import random
import signal
import sys
import time
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest
from confluent_kafka import Producer

from forecasting.models.catalog import DEFAULT_MODEL
from metercast.embedded.child import Child
from streams.processing import kernel
from streams.store.keys import DEFAULT_SHARDS, Shard, shard_of
from tests.end_to_end.fleet import (
    assert_nothing_lost,
    day_of,
    exported,
    history_of,
    messages,
)
from tests.end_to_end.interrupted_worker import STEPS

METERS = [f"m{index}" for index in range(12)]
ROLES = ("ingest", "forecast")
pytestmark = pytest.mark.apache_kafka


@pytest.fixture
def service(new_service):
    return new_service(train_pool=False, session_timeout=3)


def start_interrupted(service, step, number, roles=ROLES):
    """Returns the worker, and the file whose creation arms it."""
    trigger = service.folder / f"trigger-{len(service.workers)}"
    command = [
        sys.executable,
        "-m",
        "tests.end_to_end.interrupted_worker",
        step,
        number.name,
        str(trigger),
        "worker",
    ]
    environment = os.environ | service.variables() | {"PYTHONPATH": str(Path(__file__).parents[2])}
    worker = Child(
        step,
        [*command, *(f"--role={role}" for role in roles)],
        environment=environment,
        log=trigger.with_suffix(".log"),
    )
    worker.counts_groups = False
    service.workers.append(worker)
    worker.wait_until(lambda: "ready to work" in worker.output(), 120)
    return worker, trigger


def test_two_workers_on_the_compiled_step_share_unkeyed_meters_and_one_is_killed(new_service):
    service = new_service(model="mean7", session_timeout=3)
    meters = [f"m{index}" for index in range(4 * kernel.FEWEST_METERS)]
    sent, chance, partitions = messages(meters, [0]), random.Random(0), service.settings.partitions
    parts = [sent[first : first + 6 * len(meters)] for first in range(0, len(sent), 6 * len(meters))]
    first, second = (service.start_worker() for _ in range(2))
    first.wait_until(lambda: first.output().count("the ingest role has joined") > 1, 60)
    for number, part in enumerate(parts):
        service.send(part, partition=lambda _: chance.randrange(partitions))
        if number == 1:
            service.wait_until(lambda: all(kernel.READY in each.output() for each in (first, second)))
        elif number == 4:
            os.kill(second.pid, signal.SIGKILL)
    assert_nothing_lost(service, sent)
    totals = Counter()
    for each in sent:
        totals[each["timestamp"]] += round(1000 * each["kwh"])

    def published(loads):
        latest = sorted((each for each in loads if each["group"] == "*"), key=lambda each: each["revision"])
        return {
            datetime.fromisoformat(each["start"]).timestamp(): round(1000 * each["kwh"]) for each in latest
        }

    service.wait_for("group-loads", lambda loads: published(loads) == totals)


def test_kill_9_at_each_step_from_read_to_acknowledge_loses_nothing(service, new_service):
    sent = []
    for day, step in enumerate(STEPS):
        worker, trigger = start_interrupted(service, step, signal.SIGKILL)
        if sent:
            service.settle()
        trigger.touch()
        today = messages(METERS, [day], size=12)
        today[len(METERS)]["kwh"][0] = 23_944
        service.send(today)
        sent += today
        worker.wait_until(lambda worker=worker, trigger=trigger: not trigger.exists() or worker.exit_code)
        assert worker.stop() == -signal.SIGKILL, step

    service.start_worker()
    assert_nothing_lost(service, sent)
    flags = Counter(each["status"] for each in service.messages("anomalies") if each["kind"] == "implausible")
    assert flags == {"open": len(STEPS), "closed": len(STEPS)}
    assert len(service.records("forecasts")) > len(service.messages("forecasts")), "no message was repeated"
    assert_totals_exact(service, [each for each in history_of(sent).items() if each[1] < 100])

    calm = new_service(train_pool=False)
    calm.start_worker(*ROLES)
    calm.send(sent)
    calm.settle()
    shaken, undisturbed = (
        {each["id"]: each for each in own.messages("forecasts")} for own in (service, calm)
    )
    assert shaken == undisturbed
    assert DEFAULT_MODEL in {each["model"] for each in shaken.values()}


def assert_totals_exact(service, readings):
    expected = Counter()
    for (_, start), kwh in readings:
        expected[start] += kwh

    def are_exact(loads):
        ordered = sorted(
            (each for each in loads if each["group"] == "*" and not each.get("class")),
            key=lambda each: each["revision"],
        )
        latest = {int(datetime.fromisoformat(each["start"]).timestamp()): each["kwh"] for each in ordered}
        return latest == pytest.approx(dict(expected))

    service.wait_for("group-loads", are_exact)


def test_sigterm_in_mid_batch_finishes_it_and_exits_0(service):
    worker, trigger = start_interrupted(service, "stepped", signal.SIGTERM)
    trigger.touch()
    sent = messages(METERS, [0], size=48)
    service.send([sent])
    worker.wait_until(lambda: worker.exit_code is not None)
    assert worker.exit_code == 0
    assert service.wait_on(service._lag()) == 0
    assert exported(service) == history_of(sent)


def test_workers_join_and_leave_under_load(service):
    first = service.start_worker(*ROLES)
    sent = messages(METERS, range(12))
    parts = iter([sent[start : start + 230] for start in range(0, len(sent), 230)])

    def send_until(done):
        while not done():
            service.send(next(parts, []))
            time.sleep(0.4)

    second = service.start_worker(*ROLES, wait=False)
    send_until(lambda: "ready to work" in second.output())
    service.send(next(parts, []))
    assert first.stop(60) == 0
    third = service.start_worker(wait=False)
    send_until(lambda: "ready to work" in third.output())
    service.send(next(parts, []))
    second.kill()
    service.send([each for part in parts for each in part])
    assert_nothing_lost(service, sent)
    assert_totals_exact(service, history_of(sent).items())


@pytest.mark.parametrize("step", ["read", "stepped", "forecast made"])
def test_a_worker_that_was_frozen_past_its_session_overwrites_nothing_newer(service, step):
    frozen, trigger = start_interrupted(service, step, signal.SIGSTOP)
    trigger.touch()
    sent = messages(METERS, [0], size=48) + messages(METERS, [1])[: len(METERS)]
    service.send([sent])
    frozen.wait_until(lambda: not trigger.exists())

    other = service.start_worker(*ROLES)
    newer = [each | {"kwh": 0.777} for each in sent] + messages(METERS, [1])[len(METERS) : 2 * len(METERS)]
    service.send(newer)
    service.settle()
    frozen.send_signal(signal.SIGCONT)
    # Once it has taken over again, it has finished whatever it had in hand.
    assert other.stop(60) == 0
    rest = messages(METERS, [1])[2 * len(METERS) :]
    service.send(rest)
    assert_nothing_lost(service, sent + newer + rest)


@pytest.mark.parametrize("producer", ["unkeyed", "by concentrator", "librdkafka"])
def test_one_meters_readings_may_be_spread_over_partitions_and_workers(service, producer):
    for _ in range(2):
        service.start_worker(*ROLES, wait=False)
    for worker in service.workers:
        worker.wait_until(lambda worker=worker: "ready to work" in worker.output(), 120)
    sent, chance = messages(METERS, range(4)), random.Random(1)
    # A day at a time, as live data comes: its readings race, but the days do not.
    for day in range(4):
        today = sent[day * 48 * len(METERS) : (day + 1) * 48 * len(METERS)]
        if producer == "unkeyed":
            service.send(today, key=lambda _: None)
        elif producer == "by concentrator":
            service.send(
                [today[first : first + 5] for first in range(0, len(today), 5)],
                key=lambda _: f"c{chance.randrange(9)}",
            )
        else:
            # Its partitioner disagrees with ours, so each meter has two partitions.
            service.send(today[: len(today) // 2])
            client = Producer({"bootstrap.servers": service.broker.address})
            for each in today[len(today) // 2 :]:
                client.produce(f"{service.prefix}.readings.30min", json.dumps(each), each["meter_id"])
            assert client.flush(60) == 0
        service.settle()
    assert_nothing_lost(service, sent)
    partitions = {
        record.partition
        for record in service.records("readings.30min")
        if b'"m1"' in record.value or b'"m2"' in record.value
    }
    assert len(partitions) > 2


def test_a_worker_does_not_run_weeks_ahead_of_a_slow_one_on_the_same_meters(new_service):
    service = new_service(train_pool=False, session_timeout=20)
    slow = service.start_worker(*ROLES)
    quick = service.start_worker("ingest")
    slow.wait_until(lambda: slow.output().count("the ingest role has joined") == 2)
    sent = messages(METERS[:3], range(45), size=4)
    slow.send_signal(signal.SIGSTOP)
    for first in range(0, len(sent), 36):
        service.send(sent[first : first + 36], key=lambda _: None)
    time.sleep(2)
    slow.send_signal(signal.SIGCONT)
    service.settle()
    assert quick.exit_code is None
    assert service.messages("dead-letters") == []
    assert exported(service).keys() == history_of(sent).keys()
    assert len([each for each in service.messages("forecasts") if each["revision"] == 0]) == 3 * 45


@pytest.mark.parametrize("kind", ["live", "history"])
def test_a_corrupt_record_is_reported_and_kept_and_holds_up_nobody(service, kind):
    worker = service.start_worker(*ROLES)
    service.send(messages(METERS, range(9), size=48))
    service.settle()
    shard = Shard(service.prefix, shard_of("m3", DEFAULT_SHARDS))
    with service.redis_server.client() as redis:
        damaged = redis.hget(shard.key(kind), "m3")[:-7] + b"damaged"
        redis.hset(shard.key(kind), "m3", damaged)
        service.send(messages(METERS, [9], size=48))
        service.settle()
        assert redis.hvals(shard.quarantine) == [damaged]
    models = {each["meter_id"]: each["model"] for each in service.messages("forecasts") if day_of(each) == 10}
    fallen_back = {"m3": f"{DEFAULT_MODEL}-fallback"} if kind == "history" else {}
    assert models == dict.fromkeys(METERS, DEFAULT_MODEL) | fallen_back
    assert "damaged data" in service.run("quarantine").stdout
    assert f"the {kind} record of meter 'm3' is corrupt" in worker.output()
