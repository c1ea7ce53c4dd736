"""Enters a batch in the accounts, in the same commits as its readings.

An account knows how far it goes, so a batch that comes again is not counted again. One that Redis rolls back
goes back with its shard, and is counted up again as the records are read again.
"""

from bisect import bisect_left
from collections.abc import Mapping
from operator import add, attrgetter
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streams.kafka.batch import Batch, Log, Partition, Span
from streams.messages.strict_json import MOST_ELEMENTS
from streams.processing.arrivals import Arrivals
from streams.store import gaps
from streams.store.accounts import (
    ACCOUNT,
    OUTCOMES,
    Account,
    AccountFields,
    Outcome,
    StoredAccounts,
    outcomes_in,
)
from streams.store.applied import MARK, Mark, Marks
from streams.store.connection import Store
from streams.store.gaps import GAPS, Gap, after_reading, merged
from streams.store.live_records import LiveShard
from streams.store.meters import readable

# A shard's stored marks, accounts and gaps. Most shards hold the same as one another.
_State = tuple[tuple[bytes | None, ...], tuple[bytes | None, ...], bytes | None]


class Entry(NamedTuple):
    """What a span does to one shard's account of its partition."""

    account: Account
    # Records before this offset were counted before.
    counts_from: int
    # The outcomes start from zero.
    is_new: bool
    gaps: list[Gap]


class Accounting:
    """The accounts of one batch."""

    def __init__(self, batch: Batch, arrivals: Arrivals) -> None:
        self._batch, self._arrivals = batch, arrivals
        self._fields = AccountFields(batch.spans)
        # Of each record: its partition's place among the spans.
        self._places = (np.cumsum([each in batch.spans for each in batch.logs]) - 1)[batch.places]
        # By shard number.
        self._stored: dict[int, StoredAccounts] = {}
        self._states: dict[int, _State] = {}
        self._entered: dict[_State, tuple[list[Entry], list[str | bytes]]] = {}
        # The gaps that this batch has come upon.
        self.found: list[Gap] = []

    async def load(self, store: Store, marks: Marks) -> None:
        """Of the shards whose marks have just been loaded."""
        replies = await store.run(self._fields.load(store.shards[each]) for each in marks.stored)
        self._stored = dict(zip(marks.stored, map(self._fields.split, replies), strict=True))
        self._states = {
            number: (marks.stored[number], own.accounts, own.gaps) for number, own in self._stored.items()
        }
        states = list(set(self._states.values()))
        by_partition = [self._entries(place, each, states) for place, each in enumerate(self._batch.spans)]
        self._entered = {
            state: (list(entries), self._shared_writes(list(entries), state[2]))
            for state, *entries in zip(states, *by_partition, strict=True)
        }

    def enter(self, loaded: LiveShard, outcomes: Mapping[int, Outcome]) -> None:
        """`outcomes` are by origin. The shard's readings that have none were applied."""
        number = loaded.shard.number
        stored, (entries, shared) = self._stored[number], self._entered[self._states[number]]
        applied = self._arrivals.origins(number)
        if outcomes:
            applied = applied[[origin not in outcomes for origin in applied.tolist()]]
        if any(
            e.counts_from > span.first for e, span in zip(entries, self._batch.spans.values(), strict=True)
        ):
            applied = applied[[self._counts(origin, entries) for origin in applied.tolist()]]
            outcomes = {origin: each for origin, each in outcomes.items() if self._counts(origin, entries)}
        kinds = np.full(len(outcomes) + len(applied), Outcome.APPLIED, np.int64)
        kinds[: len(outcomes)] = [*outcomes.values()]
        places = self._places[np.append(np.array([*outcomes], np.int64), applied) // MOST_ELEMENTS]
        tally = np.bincount(places * len(Outcome) + kinds, minlength=len(entries) * len(Outcome))
        writes = list(shared)
        for place, more in enumerate(tally.reshape(-1, len(Outcome)).tolist()):
            if entries[place].is_new or any(more):
                before = outcomes_in(None if entries[place].is_new else stored.outcomes[place])
                writes += (self._fields.outcomes[place], OUTCOMES.encode([*map(add, before, more)]))
        self._fields.write(loaded.commit, loaded.shard, stored, writes)

    def _counts(self, origin: int, entries: list[Entry]) -> bool:
        entry = entries[int(self._places[origin // MOST_ELEMENTS])]
        return self._arrivals.record_of(origin).offset >= entry.counts_from

    def _entries(self, place: int, partition: Partition, states: list[_State]) -> list[Entry]:
        log, span = self._batch.logs[partition], self._batch.spans[partition]
        sizes = self._arrivals.array_sizes.get(partition, {})
        marks = [readable(MARK, marks[place]) for marks, _, _ in states]
        entries = [
            entry_for(partition, log, span, sizes, mark, readable(ACCOUNT, accounts[place]))
            for mark, (_, accounts, _) in zip(marks, states, strict=True)
        ]
        accounts = {entry.account for entry in entries}
        if len({each.first for each in accounts}) == 1 and len({each.stop for each in accounts}) == len(
            accounts
        ):
            return entries
        # The shards have counted different stretches, as when one node of a cluster came back empty.
        anew = entry_for(partition, log, span, sizes, None, None)
        return [anew._replace(gaps=entry.gaps) for entry in entries]

    def _shared_writes(self, entries: list[Entry], stored_gaps: bytes | None) -> list[str | bytes]:
        writes: list[str | bytes] = []
        for field, entry in zip(self._fields.accounts, entries, strict=True):
            writes += (field, ACCOUNT.encode(entry.account))
        left = known = readable(GAPS, stored_gaps) or []
        for partition, span in self._batch.spans.items():
            left = after_reading(left, partition, range(span.first, span.stop), span.expired)
        found = [gap for entry in entries for gap in entry.gaps]
        self.found = merged(self.found + found + [each for each in left if _newly_expired(each, known)])
        if (left := merged(left + found)) != known:
            writes += (gaps.FIELD, GAPS.encode(left))
        return writes


def _newly_expired(gap: Gap, known: list[Gap]) -> bool:
    return gap.cause == "expired" and gap not in known


def entry_for(
    partition: Partition,
    log: Log,
    span: Span,
    array_sizes: Mapping[int, int],
    mark: Mark | None,
    account: Account | None,
) -> Entry:
    """`mark` and `account` are as stored, of whatever log. `array_sizes` is by offset."""
    # Under another log's name too: what a rewind cannot read again is still stored.
    applied_to = mark.offset + 1 if mark else 0
    found = [Gap(*partition, "expired", max(each.start, applied_to), each.stop) for each in span.expired]
    if account and mark and mark.log != log.name:
        # Someone has set the offsets. With no account, counting starts from wherever they stand.
        found.append(jump := Gap(*partition, "unexplained", applied_to, log.first_offset))
        if account.stop == applied_to and jump.size >= 0:
            unexplained = account.unexplained + jump.size
            account = replace(account, log=log.name, stop=log.first_offset, unexplained=unexplained)
    # An account falls behind while a worker that keeps none has the partition.
    if account and account.log == log.name and account.stop >= span.first:
        return Entry(_extended(account, span, array_sizes), account.stop, False, merged(found))
    first = span.first
    if span.expired and span.expired[0].start == first:
        first = max(first, min(applied_to, span.expired[0].stop))
    return Entry(_extended(Account(log.name, first, first), span, array_sizes), first, True, merged(found))


def _extended(account: Account, span: Span, array_sizes: Mapping[int, int]) -> Account:
    start = account.stop
    if start >= span.stop:
        return account
    records = len(span.records) - bisect_left(span.records, start, key=attrgetter("offset"))
    more_readings = sum(size - 1 for offset, size in array_sizes.items() if offset >= start)
    expired = sum(len(range(max(each.start, start), each.stop)) for each in span.expired)
    return replace(
        account,
        stop=span.stop,
        records=account.records + records,
        skipped=account.skipped + span.stop - start - records - expired,
        expired=account.expired + expired,
        readings=account.readings + records + more_readings,
    )
