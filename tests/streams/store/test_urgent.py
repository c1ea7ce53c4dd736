"""Closing some meters ahead of their turn, in a real Redis."""

import random

import pytest

from forecasting.meter.calendar import day_bounds
from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules, Taken, new_live
from forecasting.steps.take import take_readings
from streams.processing.closing import Closer
from streams.store import urgent
from streams.store.commit import OUTBOX_ENTRY
from streams.store.histories import load_queue_fronts, load_urgent
from streams.store.incidents import Known
from streams.store.meters import HISTORY, UPDATES
from tests.forecasting.anomalies.watched import MONDAY, Watched, curve


def entries_of(*meters):
    """Each string is one queue entry, in which each letter is a meter that closes its next day."""
    lives, entries = {}, []
    for names in meters:
        taken = Taken()
        for name in names:
            live = lives.setdefault(name, new_live(Rules()))
            day = max(0, live.closed_day + 1 - MONDAY)
            readings = Watched().readings(curve(1, seed=day + ord(name)), day)
            take_readings(name, live, b"", readings, Rules(), taken)
        entries.append(UPDATES.encode(taken.updates))
    return entries


async def queued(store, shard, entries):
    await store.run(("XADD", shard.updates, "*", "", each) for each in entries)
    return Closer(store, model_named("mean7"), Rules())


async def days_closed(store, shard):
    stored = await store.one("HGETALL", shard.history)
    return {name.decode(): HISTORY.decode(own).last_day + 1 - MONDAY for name, own in stored.items()}


def test_an_urgent_meter_takes_along_only_the_entries_that_must_come_before_its_own(with_store, monkeypatch):
    monkeypatch.setattr(urgent, "_ENTRIES_A_READ", 2)

    async def work(store, shard):
        closer = await queued(store, shard, entries_of("ab", "cd", "be", "f", "eu", "ac"))
        await closer.close_urgent({shard: {"u", "absent"}}, None)
        return await days_closed(store, shard), await store.one("XLEN", shard.updates)

    assert with_store(work) == ({"a": 1, "b": 2, "e": 2, "u": 1}, 3)


@pytest.mark.parametrize("seed", range(3))
def test_records_and_messages_are_those_of_a_queue_that_is_worked_off_in_turn(with_store, seed):
    draw, names = random.Random(seed), "abcdefghij"
    entries = entries_of(*(draw.sample(names, draw.randint(1, 2)) for _ in range(20)))

    async def outcome(store, shard, hurried):
        closer = await queued(store, shard, entries)
        while await store.one("XLEN", shard.updates):
            if hurried:
                await closer.close_urgent({shard: {draw.choice(names)}}, None)
            await closer.close([shard], None, 2)
        histories = {
            name: HISTORY.decode(own) for name, own in (await store.redis.hgetall(shard.history)).items()
        }
        (sent,) = await store.entries([shard.outbox], 100)
        messages = [each for entry in sent for each in OUTBOX_ENTRY.decode(entry.value)]
        return histories, sorted(messages, key=lambda each: each.key), messages

    async def work(store, _):
        return [await outcome(store, store.shards[hurried], hurried) for hurried in (0, 1)]

    in_turn, hurried = with_store(work)
    assert in_turn[:2] == hurried[:2] and in_turn[2] != hurried[2]
    assert all(each.forecast.start > day_bounds("UTC", MONDAY).start for each in hurried[0].values())


@pytest.mark.parametrize("urgent_first", [True, False])
def test_of_two_workers_that_took_the_same_entry_the_second_meets_a_conflict(with_store, urgent_first):
    async def work(store, shard):
        closer = await queued(store, shard, entries_of("a", "u", "b"))
        loads = [await load_queue_fronts(store, [shard], 8, 8), await load_urgent(store, {shard: {"u"}})]
        commits = [closer._step(fronts, None, {}, Known()) for fronts in loads[:: -1 if urgent_first else 1]]
        return [bool((await store.commit(each))[0]) for each in commits]

    assert with_store(work) == [False, True]


def test_an_entry_that_comes_back_with_lost_writes_is_not_applied_twice(with_store):
    async def work(store, shard):
        closer = await queued(store, shard, entries_of("u", "u"))
        before = await store.redis.dump(shard.updates)
        await closer.close([shard], None, 1)
        fronts = await load_urgent(store, {shard: {"u"}})
        await store.run([("RESTORE", shard.updates, 0, before, "REPLACE"), ("DEL", shard.history)])
        return (await store.commit(closer._step(fronts, None, {}, Known())))[0] == [shard]

    assert with_store(work)
