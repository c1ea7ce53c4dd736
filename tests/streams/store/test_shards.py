"""An installation's number of shards, on a real Redis."""

import asyncio
from collections import Counter

import pytest
from redis.crc import key_slot

from forecasting.errors import BadInput, Unavailable
from streams.store.commit import Commit
from streams.store.connection import found_shards, keep_shards, open_store
from streams.store.keys import Shard, all_shards


def having(settings, shards):
    return settings.model_copy(update={"shards": shards})


def found(settings, shards):
    return asyncio.run(found_shards(having(settings, shards)))


def test_a_look_fixes_nothing_and_the_first_start_fixes_the_number_for_good(settings, with_store):
    assert with_store(lambda store, _: asyncio.sleep(0, len(store.shards))) == 64
    assert found(settings, 100) == found(settings, None) == 100
    with pytest.raises(BadInput, match=r"has 100 shards, not 64.*METERCAST_SHARDS to 100"):
        found(settings, 64)
    # Release d19ecdc refuses to start on this.
    assert with_store(lambda store, _: store.one("GET", store.fleet.key("format"))) == b"2"


def test_of_first_starts_at_once_one_number_wins(settings):
    async def race():
        starts = (found_shards(having(settings, each)) for each in (128, 64, 256, 128, None))
        return await asyncio.gather(*starts, return_exceptions=True)

    (winner,) = {each for each in asyncio.run(race()) if not isinstance(each, BadInput)}
    assert found(settings, None) == winner


@pytest.mark.parametrize("left", ["format", "meter"])
def test_what_format_1_stored_has_64(settings, redis_server, left):
    with redis_server.client() as redis:
        if left == "format":
            redis.set(f"{settings.prefix}:{{{settings.prefix}:fleet}}:format", 1)
        else:
            redis.hset(Shard(settings.prefix, 63).live, "a", b"")
    with pytest.raises(BadInput, match="has 64 shards, not 128"):
        found(settings, 128)
    assert found(settings, None) == 64


def test_the_number_outlives_lost_keys_and_no_commit_goes_by_another(settings):
    async def lose(store, shards):
        await store.run(("DEL", key) for key in [store.fleet.key("format"), *(each.stamp for each in shards)])

    async def work():
        async with open_store(having(settings, 128), founding=True) as store:
            await lose(store, store.shards[:63])
            assert await found_shards(settings) == 128
            await lose(store, store.shards)
            await keep_shards(store)
            assert await found_shards(settings) == 128

            await lose(store, store.shards)
            assert await found_shards(settings) == 64
            commit = Commit(shard := store.shards[5])
            commit.write("HSET", shard.live, "a", b"")
            with pytest.raises(Unavailable, match=r"another number of shards.* is 64, not 128"):
                await store.commit([commit])
            assert not await store.one("EXISTS", shard.live)
            with pytest.raises(BadInput, match="has 64 shards, not 128"):
                await keep_shards(store)

            await store.one("SET", shard.stamp, 128)
            with pytest.raises(Unavailable, match="installations of 64 and 128 shards"):
                await found_shards(settings)

    asyncio.run(work())


@pytest.mark.parametrize(("count", "primaries"), [(256, 32), (1000, 100), (1024, 128)])
@pytest.mark.parametrize("prefix", ["metercast", "north-2"])
def test_shards_spread_evenly_over_a_cluster(prefix, count, primaries):
    shards = all_shards(prefix, count)
    assert [each.live for each in shards[:64]] == [Shard(prefix, number).live for number in range(64)]
    assert len({each.live for each in shards}) == count
    nodes = Counter(key_slot(each.live.encode()) * primaries // 16384 for each in shards)
    assert len(nodes) == primaries
    assert max(nodes.values()) <= count / primaries + 2
