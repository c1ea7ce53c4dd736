"""What Redis keeps for the dashboard: indexes, recent anomalies, scores and heartbeats."""

import asyncio
import random
import uuid
from collections import Counter

import numpy as np
import pytest

from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from forecasting.groups.placement import UNPLACED
from forecasting.meter.reading import Reading
from forecasting.steps.live import Rules
from forecasting.steps.take import take_readings
from streams.processing.forget import forget_meters
from streams.processing.taking import Taking
from streams.settings import Settings
from streams.store.accuracy import KEPT_DAYS, add_scores, stored_scores
from streams.store.anomaly_views import Choice, open_anomalies, recent_anomalies
from streams.store.census import take_census
from streams.store.commit import Commit
from streams.store.connection import open_store
from streams.store.flags import RECENT_ANOMALIES_A_SHARD, commit_anomalies
from streams.store.heartbeats import beat, heartbeats
from streams.store.incidents import Known
from streams.store.keys import DEFAULT_SHARDS, shard_of
from streams.store.sorted_names import NAMES_A_SEARCH, page_of_names
from tests.end_to_end.fleet import START
from tests.metercast.web.test_findings import WORKER


@pytest.fixture
def settings(redis_server):
    return Settings(redis=redis_server.url, prefix=f"t{uuid.uuid4().hex[:10]}", model="mean7")


def with_store(settings, work):
    async def run():
        async with open_store(settings) as store:
            return await work(store)

    return asyncio.run(run())


def test_pages_and_searches_give_each_name_once_and_in_order(settings):
    chance = random.Random(1)
    names = {
        "".join(chance.choices("abAB1é電😀.%", k=chance.randint(1, 8))) for _ in range(5 * NAMES_A_SEARCH)
    }

    async def check(store):
        keys = [shard.meter_index for shard in store.shards[:2]]
        await store.run(("ZADD", chance.choice(keys), 0, name) for name in names)
        assert await store.one("ZCARD", keys[0]) > NAMES_A_SEARCH
        for prefix, search, limit in (
            ("", "", 500),
            ("é", "", 97),
            ("", "Ab1", 7),
            ("a", ".%", 500),
            ("", "x", 5),
        ):
            found, after = [], ""
            while after is not None:
                page, after = await page_of_names(store, keys, limit, after, prefix, search)
                assert len(page) <= limit
                found += page
            assert found == sorted(n for n in names if n.startswith(prefix) and search.lower() in n.lower())

    with_store(settings, check)


async def flag(store, meter_id, episodes):
    """Stores a reading of the meter, and episodes of which only the last stays open."""

    taking = Taking(store, Rules(), {shard_of(meter_id, DEFAULT_SHARDS): [meter_id]})
    (loaded,) = await taking.load()
    reading = Reading(START, 30, [2000], [])
    take_readings(meter_id, loaded.lives[meter_id], b"", [reading], Rules(), loaded.taken)
    for index in range(episodes):
        for end in (None, START + index + 1)[: 1 if index == episodes - 1 else 2]:
            anomaly = Anomaly(Kind.HIGH, START + index, end, Severity.INFO, 1, 0, "")
            loaded.taken.anomalies.append((meter_id, anomaly))
    await taking.commit([loaded])


def test_recent_anomalies_are_bounded_and_a_forgotten_meter_leaves_every_index(settings):
    async def check(store):
        await flag(store, "gone", 100)
        await flag(store, "stays", 1)
        recent = [each.message for each in await recent_anomalies(store, store.shards)]
        assert [each.meter_id for each in recent] == ["stays"] + ["gone"] * RECENT_ANOMALIES_A_SHARD
        assert recent[1].start.timestamp() == START + 99
        assert (await take_census(store)).open_anomalies[Kind.HIGH] == 2

        await forget_meters(settings, Rules(), ["gone"])
        census = await take_census(store)
        assert (census.meters, census.open_anomalies[Kind.HIGH]) == (1, 1)
        assert [each.message for each in await recent_anomalies(store, store.shards)] == recent[:1]
        assert await open_anomalies(store, Choice(), 1) == (recent[:1], None)
        assert await page_of_names(store, [each.meter_index for each in store.shards], 9) == (["stays"], None)

    with_store(settings, check)


def test_open_flags_are_paged_worst_first_even_if_format_1_left_them_unranked(settings):
    chance = random.Random(2)
    flags = {
        f"m:{number}": Anomaly(
            chance.choice(list(Kind)),
            START,
            None,
            chance.choice(list(Severity)),
            1,
            0,
            "",
            chance.choice([0, 2, 90]),
        )
        for number in range(900)
    }

    async def listed(store, choice):
        found, rank = [], 0
        while rank is not None:
            page, rank = await open_anomalies(store, choice, 70, rank)
            found += [each.meter_id for each in page]
        return found

    async def check(store):
        commits = [Commit(shard) for shard in store.shards]
        for each in flags.items():
            number = shard_of(each[0], DEFAULT_SHARDS)
            commit_anomalies(commits[number], store.shards[number], [each], lambda _: UNPLACED, Known())
        await store.commit(commits)
        found = await listed(store, Choice())
        assert sorted(found) == sorted(flags)
        sizes = [(list(Severity).index(flags[each].severity), flags[each].impact_kwh) for each in found]
        assert sizes == sorted(sizes, reverse=True)
        assert (await take_census(store)).open_by_severity == Counter(
            each.severity for each in flags.values()
        )
        await store.run(("DEL", shard.open_ranks) for shard in store.shards)
        assert await listed(store, Choice(Kind.LOW, Severity.WARNING)) == [
            each for each in found if (flags[each].kind, flags[each].severity) == ("low", "warning")
        ]

    with_store(settings, check)


def test_scores_add_up_and_only_the_latest_days_are_kept(settings):
    async def check(store):
        for _ in range(2):
            await add_scores(store, {739_000 + day: np.arange(5) / 4 for day in range(KEPT_DAYS + 9)})
        return await stored_scores(store)

    scores = with_store(settings, check)
    assert list(scores) == list(range(739_009, 739_009 + KEPT_DAYS))
    assert scores[739_020].tolist() == [0, 0.5, 1, 1.5, 2]


def test_a_worker_that_stopped_beating_is_gone_and_is_cleared_away(settings):
    async def check(store):
        await beat(store, "killed", WORKER)
        assert await heartbeats(store) == [WORKER]
        await store.one("ZINCRBY", store.fleet.key("workers"), -60, "killed")
        assert await heartbeats(store) == []
        await beat(store, "next", WORKER)
        assert await store.one("HKEYS", store.fleet.key("heartbeats")) == [b"next"]

    with_store(settings, check)
