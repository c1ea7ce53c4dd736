"""Records, commits and the outbox, on a real Redis."""

import asyncio
import zlib

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.formats import NewerFormat
from streams.messages.outputs import Outgoing
from streams.store import outbox
from streams.store.commit import VERBS, Commit
from streams.store.connection import RedisUnavailable
from streams.store.keys import Shard
from streams.store.records import FORMAT, Codec, Corrupt, all_current, all_sealed

NUMBERS = Codec(list[int])


@given(st.lists(st.integers(-(2**63), 2**63)), st.data())
def test_a_record_round_trips_and_any_damage_to_it_is_noticed(numbers, data):
    stored = NUMBERS.encode(numbers)
    assert NUMBERS.decode(stored) == numbers
    damaged = bytearray(stored)
    damaged[data.draw(st.integers(0, len(stored) - 1))] ^= data.draw(st.integers(1, 255))
    for bad in (bytes(damaged), stored[: data.draw(st.integers(0, len(stored) - 1))]):
        with pytest.raises(Corrupt):
            NUMBERS.decode(bad)


@given(st.lists(st.tuples(st.lists(st.integers(0, 9)), st.sampled_from([0, 255, 2**32 - 1])), max_size=5))
def test_records_that_are_sealed_together_are_those_sealed_one_by_one(cases):
    olds = [b"\x90" + bytes([FORMAT]) + version.to_bytes(4, "little") + bytes(4) for _, version in cases]
    news = all_sealed([msgspec.msgpack.encode(each) for each, _ in cases], [each[-9:] for each in olds])
    assert news == [NUMBERS.encode(each, old) for (each, _), old in zip(cases, olds, strict=True)]
    older = b"\x90" + bytes([FORMAT - 1]) + bytes(4)
    assert all_current([*news, None])
    for unfit in (b"", bytes(4), older + zlib.crc32(older).to_bytes(4, "little"), *olds):
        assert not all_current([*news, unfit])


def test_a_newer_format_is_refused(with_store):
    rest = NUMBERS.encode([1])[:-9] + bytes([FORMAT + 1]) + bytes(4)
    with pytest.raises(NewerFormat, match=f"format {FORMAT + 1}"):
        NUMBERS.decode(rest + zlib.crc32(rest).to_bytes(4, "little"))
    with_store(lambda store, _: store.one("SET", store.fleet.key("format"), FORMAT + 1))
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


def test_a_swap_writes_all_its_records_or_none_if_one_has_changed(with_store):
    async def work(store, shard):
        fields, old = [f"m{index}" for index in range(4500)], NUMBERS.encode([0])
        await store.one("HSET", shard.live, *(part for each in fields for part in (each, old)))
        commits = [Commit(shard) for _ in range(3)]
        news = [NUMBERS.encode([number], old) for number in (1, 2, 3)]
        for commit, own, new in zip(commits, (fields[-1:], fields, fields[:-1]), news, strict=True):
            commit.swap(shard.live, own, [new] * len(own), [old[-9:]] * len(own))
        assert await store.commit(commits) == ([shard], [])
        assert await store.one("HMGET", shard.live, *fields) == [news[2]] * 4499 + [news[0]]

    with_store(work)


def test_messages_stay_in_the_outbox_until_delivered_and_two_senders_send_them_once(with_store):
    messages = [Outgoing("anomalies", "m", b"%d" % number) for number in range(3000)]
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


def test_clearing_what_was_sent_from_an_old_primary_drops_nothing_that_only_the_new_one_holds(with_store):
    async def work(store, shard):
        await store.one("XADD", shard.outbox, "5-0", "", b"only on the new primary")
        await outbox.clear(store, "holder", [(shard, b"7-0")])
        assert await store.one("XLEN", shard.outbox) == 1

    with_store(work)


def whole_commit(shard):
    """One that uses each verb, on keys of `fill`."""
    commit = Commit(shard)
    commit.write("HSET", shard.applied, "mark", 2)
    commit.write("HDEL", shard.live, "old")
    commit.write("HINCRBY", shard.key("counts"), "applied", 5)
    commit.write("DEL", shard.key("fences"))
    commit.write("SET", shard.live_writer, "name")
    commit.trim(shard.updates, b"1-0")
    commit.write("XDEL", shard.updates, b"1-0")
    commit.write("ZADD", shard.due, 4, "new")
    commit.write("ZREM", shard.due, "a")
    commit.write("ZREMRANGEBYSCORE", shard.due, 2, 2)
    commit.write("ZREMRANGEBYRANK", shard.due, 0, 0)
    commit.append(shard.updates, b"update")
    commit.append(shard.deltas, b"delta")
    commit.publish([Outgoing("forecasts", None, b"message")])
    return commit


async def fill(store, shard):
    await store.one("SET", shard.stamp, shard.count)
    await store.run(
        [
            *(("HSET", key, "old", 1) for key in (shard.applied, shard.live, shard.key("fences"))),
            ("XADD", shard.updates, "1-0", "", "old"),
            ("ZADD", shard.due, 1, "a", 2, "b", 3, "c"),
        ]
    )


async def contents(store, shard):
    readers = {b"hash": ("HGETALL",), b"zset": ("ZRANGE", 0, -1), b"stream": ("XRANGE", "-", "+")}
    found = {}
    async for key in store.redis.scan_iter(shard.key("*"), 10_000):
        verb, *arguments = readers.get(await store.one("TYPE", key), ("GET",))
        if value := await store.one(verb, key, *arguments):
            found[key.decode()] = value
    return found


def assert_refused_whole(with_store, cause, user=None):
    before = with_store(contents)
    with pytest.raises(RedisUnavailable, match=cause):
        with_store(lambda store, shard: store.commit([whole_commit(shard)]), user)
    assert with_store(contents) == before


@pytest.mark.parametrize("verb", [*VERBS, "XLEN", "TYPE"])
def test_a_commit_that_lacks_any_right_changes_nothing_and_goes_through_once_it_is_granted(
    with_store, new_user, settings, verb
):
    with_store(fill)
    user = new_user(f"~{settings.prefix}:* +@all -{verb}")
    assert_refused_whole(with_store, "forbids" + f".*{verb}" * (verb != "TYPE"), user)
    user.change(f"+{verb}")
    with_store(lambda store, shard: store.commit([whole_commit(shard)]), user)
    assert with_store(lambda store, shard: store.one("ZRANGE", shard.due, 0, -1)) == [b"new"]


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        *((kind, ("SET", "text")) for kind in ("applied", "live", "counts", "handovers", "due", "outbox")),
        ("counts", ("HSET", "applied", "1.5")),
        ("counts", ("HSET", "applied", 2**63 - 1)),
        ("outbox", ("XADD", f"{2**64 - 1}-{2**64 - 1}", "", "the last possible id")),
    ],
)
def test_a_commit_that_meets_a_value_that_it_cannot_write_changes_nothing_and_names_the_key(
    with_store, kind, spoil
):
    with_store(fill)
    with_store(lambda store, shard: store.one(spoil[0], shard.key(kind), *spoil[1:]))
    assert_refused_whole(with_store, f":0}}:{kind}")


@pytest.mark.parametrize(
    "write",
    [
        ("ZADD", float("nan"), "a"),
        ("ZADD", 1),
        ("HSET", "field"),
        ("HDEL",),
        ("HDEL", *range(9000)),
        ("HINCRBY", "field", 0.5),
        ("XADD", "0-0", "", ""),
    ],
    ids=lambda write: write[0],
)
def test_a_write_that_redis_would_refuse_never_enters_a_commit(write):
    with pytest.raises(ValueError, match=write[0]):
        Commit(shard := Shard("p", 0)).write(write[0], shard.due, *write[1:])
