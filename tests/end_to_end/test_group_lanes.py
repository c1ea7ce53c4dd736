"""Several processes share the groups, and change hands at any moment."""

import asyncio
import random
import signal
import time
from collections import Counter
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from forecasting.groups.changes import Change, Terms
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import Placement, shares_of
from forecasting.incidents import triage
from forecasting.meter.reading import Reading
from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules
from forecasting.steps.registration import Registration, register_meter
from forecasting.steps.take import take_readings
from streams.processing import group_reading, group_stepping, groups
from streams.processing.closing import Closer
from streams.processing.groups import GroupProcessor
from streams.processing.taking import Taking
from streams.store.connection import open_store
from streams.store.group_lanes import LANES, lane_of
from streams.store.group_views import group_loads
from streams.store.heartbeats import Heartbeat, beat
from streams.store.incidents import known_incidents
from streams.store.losses import read_losses
from streams.store.meters import DELTAS
from streams.store.queues import queue_lengths
from tests.end_to_end.test_group_losses import final_totals
from tests.forecasting.groups.grid import DAY, HALF_HOUR, START, Grid, home
from tests.forecasting.incidents.feeders import Feeders, at, half_hours

PATHS = {f"m{each}": f"s{each % 2}/f{each % 6}/t{each % 18}" for each in range(36)}


def true_totals(readings):
    totals = {}
    for meter_id, start, kwh in readings:
        for share in shares_of(Placement(PATHS[meter_id]).key):
            totals.setdefault(share.group, Counter())[start] += kwh
    return totals


def readings_of(half_hour):
    """Quarters of a kWh add up exactly."""
    chance = random.Random(half_hour)
    return [(meter_id, START + half_hour * HALF_HOUR, chance.randint(1, 9) / 4) for meter_id in PATHS]


async def write(store, entries, shard=0):
    await store.one("XADD", store.shards[shard].deltas, "*", "", DELTAS.encode(entries))


async def finish(*processors):
    while any([(await each.run()).more for each in processors]):
        pass


def all_but(group):
    return [lane for lane in range(LANES) if lane != lane_of(group)]


def test_totals_are_exact_however_the_lanes_change_hands(service, monkeypatch):
    monkeypatch.setattr(groups, "_GROUPS_A_TURN", 4)
    chance, grid, readings = random.Random(0), Grid(), [each for at in range(6) for each in readings_of(at)]
    for meter_id, path in PATHS.items():
        grid.register(meter_id, path)
    for reading in readings:
        grid.send(*reading)

    async def count():
        async with open_store(service.settings) as store:
            processors = []
            for number, entries in enumerate(grid.all_deltas):
                await write(store, entries, number % 3)
                if number % 25 == 0:
                    # One of the last owners goes on, as after a freeze. The others end in mid-batch.
                    lanes = chance.sample(range(LANES), LANES)
                    processors = [
                        *processors[-1:],
                        *(GroupProcessor(store, "UTC", lanes[n::2]) for n in (0, 1)),
                    ]
                if number % 10 == 0:
                    await asyncio.gather(*(each.run() for each in processors))
            await finish(*processors[1:])
            stored = {group: await group_loads(store, group) for group in true_totals(readings)}
            waiting = await queue_lengths(store, (shard.deltas for shard in store.shards))
            return stored, sum(waiting), await read_losses(store)

    stored, waiting, losses = service.wait_on(count())
    totals = {group: {each.start.timestamp(): each.kwh for each in own} for group, own in stored.items()}
    assert totals == true_totals(readings)
    assert (waiting, any(losses)) == (0, False)


def test_a_burst_over_many_groups_is_summed_to_its_end_before_any_is_stepped(service, monkeypatch):
    monkeypatch.setattr(group_reading, "_MANY_PLACEMENTS", 1)
    monkeypatch.setattr(group_reading, "_BURST_BYTES", 1)
    feeders, lots = Feeders(), []
    for hour in half_hours(0, 2):
        lots.append(feeders.send(hour).deltas.entries())
        feeders.deltas = GroupDeltas()

    async def count():
        async with open_store(service.settings) as store:
            entries = store.entries

            async def pouring(*arguments):
                if lots:
                    await write(store, lots.pop(0))
                return await entries(*arguments)

            store.entries = pouring
            return await GroupProcessor(store, "UTC").run()

    assert [each.meters_reporting for each in service.wait_on(count()).events["*"].totals] == [125] * 4


def test_a_group_that_awaits_forecasts_is_left_alone_until_no_more_are_coming(service, monkeypatch):
    deltas = Grid().register("a", "g").register("b", "g").send("a", START, home(0)).all_deltas
    later = SimpleNamespace(time=lambda: time.time() + 60, monotonic=time.monotonic)

    async def count():
        async with open_store(service.settings) as store:
            processor = GroupProcessor(store, "UTC")
            await store.one("XADD", closing := store.shards[0].updates, "*", "", "")
            for entries in deltas:
                await write(store, entries)
            first = await processor.run()
            await finish(processor)
            monkeypatch.setattr(groups, "time", later)
            meanwhile = await processor.run()
            await store.one("DEL", closing)
            return first.events["g"], meanwhile.events, (await processor.run()).events["g"]

    first, meanwhile, last = service.wait_on(count())
    assert (len(first.totals), first.awaits, meanwhile, last.awaits) == (48, True, {}, False)
    assert len(last.totals[-1].next_kwh) == 8


def test_deltas_that_are_lost_and_written_again_while_a_batch_reads_count_once(service):
    (deltas,) = Grid().send("a", START, 1.0).all_deltas

    async def count():
        async with open_store(service.settings) as store:
            entries = store.entries

            async def then_lost(*arguments):
                store.entries, lots = entries, await entries(*arguments)
                await store.one("XDEL", store.shards[0].deltas, *(each.id for each in lots[0]))
                for _ in lots[0]:
                    await write(store, deltas)
                return lots

            # As many as fill its first read.
            for _ in range(4):
                await write(store, deltas)
            store.entries = then_lost
            await finish(GroupProcessor(store, "UTC"))
            return await group_loads(store, "*")

    assert [each.kwh for each in service.wait_on(count())] == [4]


def test_an_incident_waits_for_the_lane_of_the_group_that_explains_it(service, monkeypatch):
    monkeypatch.setattr(triage, "_QUIET_SECONDS", 0)
    feeders = Feeders({"north/f1": 50, "north/f2": 25, "south/f3": 100})
    for hour in half_hours(0, 5):
        feeders.send(hour, zeros={"north/f1": 50 * (hour >= 3)})
    now = datetime.fromtimestamp(at(5), UTC)

    async def named():
        async with open_store(service.settings) as store:
            await beat(store, "w", Heartbeat("w", "", [], now, "", "UTC", {}, [], 0, {}, 0, now))
            await write(store, feeders.deltas.entries())
            others, found = GroupProcessor(store, "UTC", all_but("north/f1")), []
            for processor in (others, GroupProcessor(store, "UTC", [lane_of("north/f1")])):
                await finish(processor, others, others)
                found.append([each.group for each in (await known_incidents(store)).log.incidents])
            return found

    assert service.wait_on(named()) == [[], ["north/f1"]]


def test_a_meter_that_another_worker_offers_meanwhile_is_not_offered_again(service, monkeypatch):
    offer_candidates = group_stepping.offer_candidates

    async def race():
        async with open_store(service.settings) as store:
            await ingest_peaks(store)
            processor = GroupProcessor(store, "UTC")
            await finish(processor)

            async def overtaken(*arguments):
                await offer_candidates(*arguments)
                monkeypatch.undo()
                raced.append(await processor.apply({"north/f1": Change(terms=Terms(limit_kw=1))}))

            raced = []
            monkeypatch.setattr(group_stepping, "offer_candidates", overtaken)
            return [await processor.apply({"north": Change(terms=Terms(limit_kw=1))}) for _ in "12"], raced

    (lost, again), (first,) = service.wait_on(race())
    assert [each.meter_id for each in first.events["north/f1"].triggers[-1].candidates] == ["a"]
    assert not lost.committed
    assert again.events["north"].triggers[-1].candidates == []


async def ingest_peaks(store):
    taking = Taking(store, Rules(), {store.shard_of("a").number: ["a"]})
    (loaded,) = await taking.load()
    register_meter(
        "a", loaded.lives["a"], Registration(placement=Placement("north/f1")), Rules(), loaded.taken
    )
    days = [Reading(START + day * DAY, 30, [round(1e4 * kwh) for kwh in home(day)], []) for day in range(8)]
    take_readings("a", loaded.lives["a"], b"", days, Rules(), loaded.taken)
    await taking.commit([loaded])
    await Closer(store, model_named("mean7"), Rules()).catch_up(store.shards, None)


@pytest.mark.apache_kafka
def test_workers_share_the_groups_with_exact_totals_through_a_kill_a_freeze_and_rebalances(new_service):
    service, readings = new_service(model="mean7"), []
    service.send([{"meter_id": meter_id, "group": path} for meter_id, path in PATHS.items()], "meters")
    service.send([{"group": group, "limit_kw": 1} for group in set(PATHS.values())], "groups")
    workers = [service.start_worker(*roles, wait=False) for roles in [["ingest"], *[["groups"]] * 3]]
    _, killed, frozen, last = workers

    def send(count):
        for _ in range(count):
            readings.extend(new := readings_of(len(readings) // len(PATHS)))
            service.send([dict(zip(("meter_id", "timestamp", "kwh"), each, strict=True)) for each in new])

    def partitions_of(worker):
        joined = worker.output().rpartition("groups role has joined its group; partitions: ")
        return int(joined[2].split()[0]) if joined[1] else 0

    # Four that share out the lanes, the registry's, and that of the acknowledgements.
    service.wait_until(lambda: [partitions_of(each) for each in workers[1:]] == [2, 2, 2], "the rebalance")
    send(4)
    service.wait_for("group-loads")
    send(4)
    killed.kill()
    send(4)
    service.wait_until(lambda: partitions_of(last) == 3, "the killed worker's share to move")
    send(4)
    frozen.send_signal(signal.SIGSTOP)
    send(4)
    service.wait_until(lambda: partitions_of(last) == 6, "the frozen worker's share to move")
    frozen.send_signal(signal.SIGCONT)
    send(4)
    service.settle("ledger", "outbox")

    for group, totals in true_totals(readings).items():
        assert final_totals(service, group) == totals
    assert {each["group"] for each in service.messages("demand-response")} == set(PATHS.values())
    assert not any(
        "lost writes" in each.output() or "may be wrong" in each.output() for each in (frozen, last)
    )
