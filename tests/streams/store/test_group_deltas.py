"""The trim of counted deltas and the search for breaks, when Redis fails over between two round trips."""

from streams.store.commit import Commit
from streams.store.group_deltas import load_cursors, mend_breaks, trim_counted, write_cursors
from streams.store.group_pages import GroupKeys


async def count_through(store, entry_id):
    cursors, commit = await load_cursors(store), Commit(keys := GroupKeys(store.prefix))
    for each in cursors:
        each.record.counted = (entry_id, *each.record.counted[1:])
    write_cursors(commit, keys, cursors)
    await store.commit([commit])


async def fall_back_to(store, kept_key):
    """As a replica would be that had only the first write."""
    keys = [key async for key in store.redis.scan_iter(f"{store.prefix}:*") if key != kept_key.encode()]
    for key in keys:
        await store.redis.delete(key)


def test_deltas_are_not_trimmed_by_cursors_that_a_failover_has_taken_back(with_store):
    async def work(store, _):
        deltas, run = store.shards[0].deltas, store.run
        entry_id = await store.one("XADD", deltas, "*", "", "delta")
        await count_through(store, entry_id)

        async def then_fail_over(commands):
            replies, store.run = await run(commands), run
            await fall_back_to(store, deltas)
            return replies

        store.run = then_fail_over
        outcomes = [(await trim_counted(store), await store.one("XLEN", deltas))]
        await count_through(store, entry_id)
        return [*outcomes, (await trim_counted(store), await store.one("XLEN", deltas))]

    assert with_store(work) == [(False, 1), (True, 0)]


def test_cursors_from_another_primary_show_no_break(with_store):
    async def work(store, _):
        await count_through(store, await store.one("XADD", store.shards[0].deltas, "*", "", "delta"))
        cursors = await load_cursors(store)
        await fall_back_to(store, "")
        return await mend_breaks(store, cursors)

    assert with_store(work) == ([], None)
