"""The accounts stay exact however a log is cut into batches, killed in mid-commit or rolled back."""

import json
import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.steps.fleet_time import FleetClock
from forecasting.steps.live import Rules
from streams.kafka.batch import Batch, Log
from streams.kafka.cursor import Cursor
from streams.processing.accounting import Accounting
from streams.processing.decoding import decode_reading_records
from streams.processing.taking import Taking, take_arrivals
from streams.store.accounts import Account, read_books
from streams.store.applied import Marks, WritesLost, lost_from
from streams.store.gaps import Gap, add_gaps, after_reading, clear_gaps, merged, read_gaps
from streams.store.keys import DEFAULT_SHARDS
from tests.forecasting.steps.one_meter import DAY, START

PARTITION, LOG, END = ("t", 0), Log("a", 0), 90


def random_log(chance):
    """Its records, and how many of their readings are new, repeats and bad."""
    records, seen, counts = [], set(), [0, 0, 0]

    def reading():
        meter, interval, bad = chance.randrange(9), chance.randrange(20), chance.random() < 0.1
        counts[2 if bad else (meter, interval) in seen] += 1
        seen.update([] if bad else [(meter, interval)])
        return {"meter_id": f"m{meter}", "timestamp": START + 1800 * interval, "kwh": "x" if bad else 1}

    for offset in sorted(chance.sample(range(END), 60)):
        value = json.dumps(chance.choice([reading, lambda: [reading(), reading(), reading()]])()).encode()
        records.append(
            SimpleNamespace(topic="t", partition=0, offset=offset, timestamp=1, key=None, value=value)
        )
    return records, counts


def batch_of(records, first, stop):
    own = [each for each in records if first <= each.offset < stop]
    span = Cursor(LOG, first, stop, list(own)).hand_on(len(own))
    return Batch(own, {PARTITION: LOG}, {PARTITION: first}, {PARTITION: span}, np.zeros(len(own), int), 1)


async def take(store, batch, survives=lambda: True):
    arrivals = decode_reading_records(batch.records, DEFAULT_SHARDS, {"t": 30}, FleetClock(), START + DAY)
    marks, accounting = Marks(batch), Accounting(batch, arrivals)
    taking = Taking(store, Rules(), arrivals.meters_of_every_shard())
    shards = await taking.load()
    await marks.load(store, taking.pending)
    await accounting.load(store, marks)
    for shard in shards:
        accounting.enter(shard, take_arrivals(shard, arrivals, marks))
    await taking.commit([each for each in shards if survives()])


async def snapshot(store):
    keys = [key for shard in store.shards for key in (shard.live, shard.applied, shard.accounts)]
    return list(zip(keys, await store.run(("DUMP", key) for key in keys), strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_the_accounts_are_those_of_an_undisturbed_run(with_store, seed):
    chance = random.Random(seed)
    records, (new, repeats, bad) = random_log(chance)

    async def run(store, _):
        committed, saved = 0, await snapshot(store)
        for fault in [*chance.choices(["none", "none", "kill", "save", "roll back"], k=14), "end", "end"]:
            if fault == "save":
                saved = await snapshot(store)
            elif fault == "roll back":
                # As one node of a cluster does: a third of the shards.
                own = [each for at, each in enumerate(saved) if at // 3 % 3 == seed % 3]
                await store.run(
                    ("RESTORE", key, 0, dump, "REPLACE") if dump else ("DEL", key) for key, dump in own
                )
            stop = END if fault == "end" else min(END, committed + chance.randrange(25))
            batch = batch_of(records, committed, stop)
            try:
                await take(store, batch, lambda fault=fault: fault != "kill" or chance.random() < 0.5)
                committed = committed if fault == "kill" else stop
            except WritesLost:
                committed = (await lost_from(store, batch))[PARTITION]
        return (await read_books(store, [PARTITION]))[PARTITION], await read_gaps(store)

    books, gaps = with_store(run)
    assert set(books.accounts) == {Account("a", 0, END, records=60, skipped=30, readings=new + repeats + bad)}
    assert (books.outcomes, gaps) == ([new, repeats, 0, bad, 0], [])


def test_shards_that_have_counted_different_stretches_start_anew_together(with_store):
    records, _ = random_log(random.Random(0))

    async def run(store, _):
        await take(store, batch_of(records, 0, 40))
        await store.one("DEL", store.shards[7].accounts)
        await take(store, batch_of(records, 40, END))
        return (await read_books(store, [PARTITION]))[PARTITION]

    books = with_store(run)
    (account,) = set(books.accounts)
    assert (account.first, account.stop, account.readings) == (40, END, sum(books.outcomes))


def test_clearing_leaves_a_gap_that_came_after_the_look(with_store):
    seen, later = Gap("t", 0, "expired", 0, 5), Gap("t", 0, "expired", 9, 12)

    async def run(store, _):
        await add_gaps(store, [seen, later])
        await clear_gaps(store, [seen])
        return await read_gaps(store)

    assert with_store(run) == [later]


RANGES = st.builds(range, st.integers(0, 30), st.integers(0, 30))


@given(st.lists(RANGES, max_size=4), RANGES, st.integers(0, 30))
def test_reading_over_an_unexplained_gap_leaves_the_rest_of_it_and_what_has_expired(stretches, read, kept):
    def offsets(cause):
        return [at for gap in left if gap.cause == cause for at in range(gap.first, gap.stop)]

    read = range(read.start, max(read.start, read.stop))
    expired = range(read.start, min(kept, read.stop))
    gaps = merged(Gap(*PARTITION, "unexplained", each.start, each.stop) for each in stretches)
    left, before = after_reading(gaps, PARTITION, read, [expired]), set().union(*stretches)
    assert offsets("unexplained") == sorted(before - set(read))
    assert offsets("expired") == sorted(before & set(expired))
