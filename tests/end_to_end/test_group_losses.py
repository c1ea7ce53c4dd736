"""Redis goes back to an earlier state, as a whole or in part, after totals have been published."""

import pytest

from streams.store.connection import open_store
from streams.store.group_deltas import load_cursors, mend_breaks
from streams.store.keys import DEFAULT_SHARDS, shard_of
from tests.end_to_end.test_dispatches import settled
from tests.end_to_end.web import samples
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, epoch


def reading(meter_id, kwh, at=START):
    return {"meter_id": meter_id, "timestamp": at, "kwh": kwh}


def snapshot(service, tag=""):
    """`tag` is a key group's name, as a node of a cluster may lose its keys alone."""
    pattern = f"{service.prefix}:{{{service.prefix}:{tag or '*'}}}:*"
    with service.redis_server.client() as client:
        return pattern, {key: client.dump(key) for key in client.scan_iter(pattern, 10_000)}


def roll_back(service, worker, earlier):
    pattern, dumps = earlier
    worker.stop()
    with service.redis_server.client() as client:
        for key in list(client.scan_iter(pattern, 10_000)):
            client.delete(key)
        for key, dump in dumps.items():
            if dump and not key.endswith((b"lease", b"workers")):
                client.restore(key, 0, dump)


def final_totals(service, group="*"):
    """As a consumer finds them: by the highest revision."""
    own = [each for each in service.messages("group-loads") if each["group"] == group]
    return {epoch(each["start"]): each["kwh"] for each in sorted(own, key=lambda each: each["revision"])}


def is_doubted(worker):
    return any(each.value for each in samples(worker) if each.name == "metercast_fleet_doubted_totals")


def wait_for_totals(service, totals, group="*"):
    service.wait_until(lambda: final_totals(service, group) == totals, f"the totals {totals}")


@pytest.mark.apache_kafka
def test_after_a_loss_the_final_total_has_the_highest_revision_and_limits_come_back(new_service):
    service = new_service(model="mean7")
    worker = service.start_worker()
    service.send([reading("a", 1.0)])
    service.settle()
    earlier = snapshot(service)
    service.send([{"group": "*", "limit_kw": 15}], "groups")
    for total, meter_id in enumerate("bcd", 2):
        service.send([reading(meter_id, 1.0)])
        wait_for_totals(service, {START: total})

    roll_back(service, worker, earlier)
    service.send([reading("e", 1.0)])
    service.start_worker()
    wait_for_totals(service, {START: 5})
    service.send([reading(meter_id, 2.0, START + at * HALF_HOUR) for at in (1, 2) for meter_id in "abcde"])
    assert service.wait_for("demand-response")[0]["limit_kw"] == 15
    assert "rebuild-groups" not in service.run("status", check=False).stdout


@pytest.mark.apache_kafka
def test_revisions_jump_when_only_the_groups_commits_are_lost_and_their_worker_with_them(new_service):
    service = new_service(model="mean7")
    worker = service.start_worker("ingest")
    service.send([reading("a", 1.0)])
    service.settle("outbox")
    worker.stop()
    earlier = snapshot(service)
    service.send([{"group": "*", "limit_kw": 15}], "groups")
    worker = service.start_worker("groups")
    wait_for_totals(service, {START: 1})

    roll_back(service, worker, earlier)
    service.send([reading("b", 1.0)])
    ingest = service.start_worker("ingest")
    service.settle("outbox")
    worker = service.start_worker("groups", "forecast")
    wait_for_totals(service, {START: 2})
    before, after = (each for each in service.messages("group-loads") if each["group"] == "*")
    assert before["revision"] < after["revision"]
    assert "lost writes" not in ingest.output() and "lost writes of the groups" in worker.output()
    service.send([reading(meter_id, 5.0, START + at * HALF_HOUR) for at in (1, 2) for meter_id in "ab"])
    assert service.wait_for("demand-response")[0]["limit_kw"] == 15


@pytest.mark.parametrize(
    "tag", ["groups", pytest.param(str(shard_of("b", DEFAULT_SHARDS)), marks=pytest.mark.apache_kafka)]
)
def test_a_partial_loss_is_a_problem_until_the_totals_are_rebuilt(new_service, tag):
    service = new_service(model="mean7")
    worker = service.start_worker()
    service.send([{"meter_id": each, "group": "north"} for each in "ab"], "meters")
    service.send([reading("a", [1.0] * 50)])
    service.settle()
    earlier = snapshot(service, tag)
    event = {"start": START + DAY, "end": START + DAY + HALF_HOUR}
    service.send([{"dispatch_id": "d", "group": "north"} | event], "dispatches", key="d")
    service.send([reading("b", [2.0] * 50)])
    service.settle()

    roll_back(service, worker, earlier)
    worker = service.start_worker()
    service.send([reading("a", 0.5), reading("a", 0.5, START + DAY)])
    service.wait_until(lambda: "group totals may be wrong" in worker.output(), "the doubt")
    assert "PROBLEM   A part of Redis has lost writes" in service.run("status", check=False).stdout
    service.wait_until(lambda: is_doubted(worker), "the metric")
    service.settle()
    true = {START + at * HALF_HOUR: 2.5 if at % 48 == 0 else 3.0 for at in range(50)}
    assert final_totals(service, "north") != true
    assert "stop the workers first" in service.run("rebuild-groups", check=False).stderr

    worker.stop()
    assert "Groups checked: 2. Corrected: 2. Dispatches corrected: 1." in service.run("rebuild-groups").stdout
    assert "Corrected: 0. Dispatches corrected: 0." in service.run("rebuild-groups").stdout
    assert not is_doubted(service.start_worker())
    wait_for_totals(service, true, "north")
    settled(service, "d", lambda whole: (whole["meters_reporting"], whole["actual_kwh"]) == (2, 2.5))
    assert "rebuild-groups" not in service.run("status", check=False).stdout

    async def break_found():
        async with open_store(service.settings) as store:
            return await mend_breaks(store, await load_cursors(store))

    assert service.wait_on(break_found()) == ([], None)
