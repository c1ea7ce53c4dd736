"""Records, commits and the outbox, on a real Redis."""

import asyncio
import uuid
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.messages.outputs import Outgoing
from streams.settings import load_settings
from streams.store import outbox
from streams.store.commit import Commit
from streams.store.connection import open_store
from streams.store.records import Codec, Corrupt, NewerFormat

NUMBERS = Codec(list[int])


@pytest.fixture
def with_store(redis_server):
    settings = load_settings(redis=redis_server.url, prefix=uuid.uuid4().hex)

    async def opened(work):
        async with open_store(settings) as store:
            return await work(store, store.shards[0])

    return lambda work: asyncio.run(opened(work))


@given(st.lists(st.integers(-(2**63), 2**63)), st.data())
def test_a_record_round_trips_and_any_damage_to_it_is_noticed(numbers, data):
    stored = NUMBERS.encode(numbers)
    assert NUMBERS.decode(stored) == numbers
    damaged = bytearray(stored)
    damaged[data.draw(st.integers(0, len(stored) - 1))] ^= data.draw(st.integers(1, 255))
    for bad in (bytes(damaged), stored[: data.draw(st.integers(0, len(stored) - 1))]):
        with pytest.raises(Corrupt):
            NUMBERS.decode(bad)


def test_a_newer_format_is_refused(with_store):
    rest = NUMBERS.encode([1])[:-9] + b"\x02" + bytes(4)
    with pytest.raises(NewerFormat, match="format 2"):
        NUMBERS.decode(rest + zlib.crc32(rest).to_bytes(4, "little"))
    with_store(lambda store, _: store.one("SET", store.fleet.key("format"), 2))
    with pytest.raises(NewerFormat):
        with_store(lambda store, _: store.one("PING"))


def test_of_two_commits_from_the_same_read_the_second_changes_nothing(with_store):
    async def work(store, shard):
        fields = [f"m{index}" for index in range(9000)]
        commits = [Commit(shard), Commit(shard)]
        for number, commit in enumerate(commits):
            commit.expect(shard.live, fields, [None] * len(fields))
            written = fields[-1:] if number == 0 else fields
            commit.write_many(
                "HSET", shard.live, [part for each in written for part in (each, NUMBERS.encode([number]))]
            )
            commit.publish([Outgoing("forecasts", None, b"%d" % number)])
        assert await store.commit(commits) == ([shard], [shard])
        assert await store.run([("HVALS", shard.live), ("XLEN", shard.outbox)]) == [[NUMBERS.encode([0])], 1]

    with_store(work)


def test_messages_stay_in_the_outbox_until_delivered_and_two_senders_send_them_once(with_store):
    messages = [Outgoing("forecasts", "m", b"%d" % number) for number in range(3000)]
    sent = []

    async def deliver(some):
        await asyncio.sleep(0.01)
        sent.extend(some)

    async def fail(_):
        raise ConnectionError

    async def work(store, shard):
        commit = Commit(shard)
        commit.publish(messages)
        await store.commit([commit])
        with pytest.raises(ConnectionError):
            await outbox.flush(store, [shard], fail)
        await asyncio.gather(*(outbox.flush(store, [shard], deliver) for _ in range(2)))
        assert await store.one("XLEN", shard.outbox) == 0

    with_store(work)
    assert sent == messages
