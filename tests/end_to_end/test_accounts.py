"""`status` sets what became of each record against Kafka's offsets."""

import pytest

from streams.kafka.clients import open_admin
from streams.kafka.topics import ensure_topics
from streams.store.accounts import OUTCOMES
from streams.store.keys import DEFAULT_SHARDS, Shard, shard_of
from tests.end_to_end.fleet import DAY, START, exported, history_of, messages
from tests.end_to_end.offsets import READINGS, account, delete_records, move_group, problems, status_of

METERS = [f"m{index}" for index in range(8)]


def applied(count):
    return {"records": count, "readings": count, "applied": count}


def stop_after(service, worker, sent):
    service.send(sent, partition=0)
    service.settle("outbox")
    assert worker.stop(60) == 0


def test_each_reading_has_one_outcome_over_a_restart_and_a_wrong_count_is_a_problem(service):
    def reading(meter, seconds, kwh=1):
        return {"meter_id": meter, "timestamp": START + seconds, "kwh": kwh}

    first = [reading("a", 0), reading("a", 0), reading("a", 1800, [1, 2]), reading("a", 90 * DAY), b"{"]
    stop_after(service, service.start_worker("ingest"), first)
    service.start_worker("ingest")
    array = [reading("b", 0), reading("a", 0), reading("c", 7 * 60), {"meter_id": "d"}]
    service.send([array, reading("b", 1800, None)], partition=0)
    service.wait_for("dead-letters", lambda letters: len(letters) == 3)
    service.wait_until(lambda: account(status_of(service))["records"] == 7, "the last record")
    status = status_of(service)
    outcomes = {"applied": 3, "repeats": 2, "kept_aside": 1, "dead_lettered": 3, "empty": 1}
    assert (problems(status), account(status)) == (
        [],
        {"offsets": 7, "records": 7, "readings": 10, **outcomes},
    )

    with service.redis_server.client() as redis:
        field = f"{service.prefix}.{READINGS}:0:outcomes"
        redis.hset(
            Shard(service.prefix, shard_of("b", DEFAULT_SHARDS)).accounts,
            field,
            OUTCOMES.encode([0, 0, 0, 0, 1]),
        )
    printed = service.run("status", check=False).stdout
    assert f"{READINGS}: 7 in Kafka, of which 7 read" in printed
    assert "do not add up: the outcomes of its readings are off by 1." in printed
    service.run("gaps", "--clear")
    assert problems(status_of(service)) == []


@pytest.mark.apache_kafka
def test_offsets_that_were_moved_forward_are_a_problem_that_its_advice_mends(service):
    sent = messages(METERS, range(2), size=12)
    correction = [sent[20] | {"kwh": [9] * 12}]
    stop_after(service, service.start_worker("ingest"), [])
    service.send(sent + correction, partition=0)
    move_group(service, 30)
    (problem,) = problems(status_of(service))
    assert f"30 records of {service.prefix}.{READINGS}" in problem and "`metercast rewind --gaps`" in problem

    stop_after(service, worker := service.start_worker("ingest"), [])
    assert "moved past 30 records" in worker.output()
    status = status_of(service)
    assert (problems(status), account(status)) == (
        [problem],
        {"offsets": 65, "unexplained": 30, **applied(35)},
    )

    delete_records(service, before=8)
    assert "Rewound 65 messages" in service.run("rewind", "--gaps").stdout
    stop_after(service, service.start_worker("ingest"), [])
    assert exported(service) == history_of(sent[8:] + correction)
    (problem,) = problems(status_of(service))
    assert problem.startswith("Kafka deleted 8 records")
    assert "nothing to read again" in service.run("rewind", "--gaps", check=False).stderr


@pytest.mark.apache_kafka
def test_no_alarm_comes_of_a_store_with_no_accounts_a_rewind_or_a_topic_made_anew(service):
    def check(expected):
        status = status_of(service)
        assert (problems(status), account(status)) == ([], expected)

    async def make_anew():
        async with open_admin(service.settings) as admin:
            await admin.delete_topics([f"{service.prefix}.{READINGS}"])
        await ensure_topics(service.settings)

    days = [messages(METERS, [day], size=48) for day in range(3)]
    stop_after(service, service.start_worker("ingest"), days[0])
    with service.redis_server.client() as redis:
        redis.delete(*(Shard(service.prefix, number).accounts for number in range(DEFAULT_SHARDS)))
    delete_records(service, before=3)
    check({"offsets": 8, "uncounted": 8})
    stop_after(service, service.start_worker("ingest"), days[1])
    check({"offsets": 16, "uncounted": 8, **applied(8)})

    service.run("rewind")
    # What has been applied may expire, also between a rewind and the next start.
    delete_records(service, before=10)
    check({"offsets": 16, "uncounted": 10, "waiting": 6})
    stop_after(service, service.start_worker("ingest"), [])
    check({"offsets": 16, "uncounted": 10, **applied(6)})

    service.wait_on(make_anew())
    check({})
    stop_after(service, service.start_worker("ingest"), days[2])
    check({"offsets": 8, **applied(8)})
