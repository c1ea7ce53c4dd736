"""Redis goes back to an earlier state while an agent is between its read and its commit."""

import pytest

from forecasting.meter.reading import Reading
from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules
from forecasting.steps.take import take_readings
from metercast.web.findings import findings_in
from metercast.web.overview import read_overview
from streams.processing.closing import Closer
from streams.processing.groups import GroupProcessor
from streams.processing.rebuild import rebuild_groups
from streams.processing.taking import Taking
from streams.store.connection import open_store
from streams.store.group_views import group_loads
from streams.store.keys import DEFAULT_SHARDS, shard_of
from tests.forecasting.groups.grid import DAY, START


async def ingest(store, day):
    taking = Taking(store, Rules(), {shard_of("a", DEFAULT_SHARDS): ["a"]})
    (loaded,) = await taking.load()
    reading = Reading(START + day * DAY, 30, [10_000] * 48, [])
    take_readings("a", loaded.lives["a"], b"", [reading], Rules(), loaded.taken)
    await taking.commit([loaded])


async def close(store):
    await Closer(store, model_named("mean7"), Rules()).close([store.shard_of("a")], None)


async def count(store):
    await GroupProcessor(store, "UTC").run()


async def keys_of(store):
    return [key async for key in store.redis.scan_iter(f"*{store.prefix}*", 10_000)]


def roll_back_before(store, verb, dumps):
    """Once, just before the first round trip that starts with this command."""
    run = store.run

    async def rolling_back(commands):
        commands = list(commands)
        if commands and commands[0][0] == verb:
            store.run = run
            await run(("DEL", key) for key in await keys_of(store))
            await run(("RESTORE", key, 0, dump) for key, dump in dumps.items())
        return await run(commands)

    store.run = rolling_back


@pytest.mark.parametrize(("agent", "verb"), [(close, "EVAL"), (count, "EVAL"), (count, "HSET")])
def test_a_day_that_was_read_and_then_lost_counts_once_when_it_is_ingested_again(service, agent, verb):
    async def totals():
        async with open_store(service.settings) as store:
            await ingest(store, 0)
            dumps = {key: await store.redis.dump(key) for key in await keys_of(store)}
            await ingest(store, 1)
            roll_back_before(store, verb, dumps)
            await agent(store)
            await ingest(store, 1)
            await close(store)
            await count(store)
            return await group_loads(store, "*", START, START + 2 * DAY)

    assert [(each.kwh, each.meters_reporting) for each in service.wait_on(totals())] == [(1, 1)] * 96


def test_damaged_deltas_are_a_problem_until_the_totals_are_rebuilt(service):
    async def look(store):
        found = [each for each in findings_in(await read_overview(store)) if "rebuild-groups" in each.advice]
        return len(found), len(await group_loads(store, "*", START, START + 2 * DAY))

    async def looks():
        async with open_store(service.settings) as store:
            await ingest(store, 0)
            key = store.shard_of("a").deltas
            ((entry,),) = await store.entries([key], 10)
            await store.run([("XDEL", key, entry.id), ("XADD", key, "*", "", b"?" + entry.value)])
            await ingest(store, 1)
            await count(store)
            before = await look(store)
            await rebuild_groups(service.settings, lambda _: None)
            return before, await look(store)

    assert service.wait_on(looks()) == ((1, 48), (0, 96))
