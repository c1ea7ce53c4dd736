"""Where groups live in Redis: a hash of pages for each, and a few indexes, all in one key group."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, TypeVar

from forecasting.demand_response.reducible import ReducibleLoad
from forecasting.demand_response.triggers import Trigger
from forecasting.groups.pages import STATE, GroupPages, Paged
from forecasting.groups.records import (
    ARCHIVED,
    ChildRows,
    Errors,
    ExpectedDay,
    Issue,
    Kind,
    Loads,
    Month,
    Page,
    State,
)
from forecasting.groups.together import Together
from forecasting.incidents.records import FlagCounts, Signs, ZeroCounts
from forecasting.schedules.memory import Memory
from forecasting.schedules.schedule import Schedule
from streams import metrics
from streams.store.commit import Command, Commit
from streams.store.connection import Store
from streams.store.keys import KeyGroup
from streams.store.records import Codec, Corrupt

log = logging.getLogger(__name__)

CODECS: dict[Kind, Codec[Any]] = {
    Kind.STATE: Codec(State),
    Kind.LOADS: Codec(Loads),
    Kind.ISSUE: Codec(Issue),
    Kind.ERRORS: Codec(Errors),
    Kind.EXPECTED: Codec(dict[int, ExpectedDay]),
    Kind.REDUCIBLES: Codec(dict[str, ReducibleLoad]),
    Kind.TRIGGERS: Codec(list[Trigger]),
    Kind.MONTH: Codec(Month),
    Kind.SIGNS: Codec(Signs),
    Kind.ZEROS: Codec(ZeroCounts),
    Kind.FLAGS: Codec(FlagCounts),
    Kind.SCHEDULES: Codec(list[Schedule]),
    Kind.ACTUALS: Codec(bytes),
    Kind.SCHEDULE_MEMORY: Codec(Memory),
    Kind.CHILD_METERS: Codec(ChildRows),
    Kind.CHILD_FORECASTS: Codec(ChildRows),
}
# No name holds a control character, so this one can join a parent to its child.
BELOW = "\x1f"

# A command costs the client more than a small page does. ARGV has the fields of each hash, parted by spaces.
_READ = """#!lua flags=no-writes
local values = {}
for at, key in ipairs(KEYS) do
  for field in string.gmatch(ARGV[at], '%S+') do values[#values + 1] = redis.call('HGET', key, field) end
end
return values
"""
_HASHES_A_READ = 200

T = TypeVar("T")
# Pages as Redis has them, or None where it has none.
Stored = dict[Page, bytes | None]


class GroupKeys(KeyGroup):
    def __init__(self, prefix: str) -> None:
        super().__init__(prefix, "groups")
        # Hash by lane: how far it has counted each shard's deltas.
        self.cursors = self.key("cursors")
        # Hash: when writes were lost, and what that has put in doubt.
        self.losses = self.key("losses")
        # Sorted sets in the order of their text: every group, and every parent joined to a child.
        self.names = self.key("names")
        self.children = self.key("children")
        # Sorted sets of groups by wall time: whose clock waits, and whose old detail is to go.
        self.clock_due = self.key("clock-due")
        self.tidy_due = self.key("tidy-due")
        # Sorted set of the groups that are due once no more deltas or forecasts are coming.
        self.awaiting = self.key("awaiting")
        # Sorted sets of groups by the event time of their last trigger: all, and those where it is open.
        self.triggered = self.key("triggered")
        self.open_triggers = self.key("open-triggers")
        # Sorted set of the groups whose trigger is active, by its peak as a share of the limit.
        self.overloads = self.key("overloads")
        # Sorted set of the groups that may pass their limit, by that chance when their forecast was made.
        self.at_risk = self.key("at-risk")
        # Sorted set of groups by the fleet time at which to look for symptoms, and the hash of the incidents.
        self.signs_due = self.key("signs-due")
        self.incidents = self.key("incidents")
        # Hash of whole dispatches by id, and a sorted set of those ids by their start.
        self.dispatches = self.key("dispatches")
        self.dispatch_index = self.key("dispatch-index")
        # Sorted set of the imports under way, each as "name:end of its readings", by when it is given up.
        self.imports = self.key("imports")
        # Sorted sets of the groups with issue times: by name; by the wall time and by the fleet time at which
        # each needs a look; and by the issue time at which one had nothing to issue.
        self.scheduled = self.key("scheduled")
        self.issue_clock = self.key("issue-clock")
        self.issue_readings = self.key("issue-readings")
        self.issue_missed = self.key("issue-missed")

    def pages(self, group: str) -> str:
        return self.key(f"group:{group}")

    def archive(self, group: str) -> str:
        """Archived pages have a hash of their own, so that reading a whole group does not bring them."""
        return self.key(f"archive:{group}")

    def hashes_of(self, group: str, pages: Iterable[Page]) -> dict[str, list[Page]]:
        hashes: dict[str, list[Page]] = {}
        usual = self.pages(group)
        for page in pages:
            hashes.setdefault(self.archive(group) if page.kind in ARCHIVED else usual, []).append(page)
        return hashes


@lru_cache(maxsize=1024)
def field_of(page: Page) -> str:
    return f"{page.kind}:{page.number}"


def page_of(field: bytes) -> Page:
    kind, number = field.decode().split(":")
    return Page(Kind(kind), int(number))


def open_page(group: str, page: Page, stored: bytes | None) -> Any:
    try:
        return None if stored is None else CODECS[page.kind].decode(stored)
    except Corrupt as error:
        metrics.METER_FAULTS.labels("corrupt_record").inc()
        log.error("page %s of group %r is corrupt (%s): it goes on without it", field_of(page), group, error)
        return None


def open_pages(pages: GroupPages, stored: Stored) -> None:
    for page, own in stored.items():
        pages.loaded[page] = open_page(pages.group, page, own)


def changed_pages(pages: GroupPages, but: Collection[Page] = ()) -> Stored:
    stored: Stored = {}
    for page in pages.changed.difference(but):
        stored[page] = None if (value := pages.loaded[page]) is None else CODECS[page.kind].encode(value)
    return stored


async def bring(store: Store, pages_of: Mapping[str, GroupPages], wanted: Mapping[str, list[Page]]) -> None:
    for group, stored in (await fetch(store, wanted)).items():
        open_pages(pages_of[group], stored)


async def fetch(store: Store, wanted: Mapping[str, list[Page]]) -> dict[str, Stored]:
    key_group = GroupKeys(store.prefix)
    reads = [
        (group, *each)
        for group, pages in wanted.items()
        for each in key_group.hashes_of(group, pages).items()
    ]
    lots = (reads[first : first + _HASHES_A_READ] for first in range(0, len(reads), _HASHES_A_READ))
    values = chain.from_iterable(await store.run(map(_read_of, lots)))
    stored: dict[str, Stored] = {group: {} for group in wanted}
    for group, _, pages in reads:
        stored[group].update(zip(pages, values, strict=False))
    return stored


def _read_of(reads: list[tuple[str, str, list[Page]]]) -> Command:
    fields = (" ".join(map(field_of, pages)) for _, _, pages in reads)
    return "EVAL", _READ, len(reads), *(key for _, key, _ in reads), *fields


async def bring_guarded(store: Store, commit: Commit, pages_of: Mapping[str, GroupPages], page: Page) -> None:
    """Of groups that other workers may be stepping. The commit fails if one has changed that page."""
    keys, field = [GroupKeys(store.prefix).pages(group) for group in pages_of], field_of(page)
    replies = await store.run(("HGET", key, field) for key in keys)
    for (group, pages), key, stored in zip(pages_of.items(), keys, replies, strict=True):
        pages.loaded[page] = open_page(group, page, stored)
        commit.expect(key, [field], [stored])


async def read_groups(
    store: Store, groups: Iterable[str], reader: Callable[[GroupPages], Paged[T]]
) -> dict[str, T]:
    """Run a reader on each of these groups that exists."""
    pages_of = {group: GroupPages(group) for group in groups}
    await bring(store, pages_of, {group: [STATE] for group in pages_of})
    return await _read(store, pages_of, reader)


async def read_whole_groups(
    store: Store, groups: Sequence[str], reader: Callable[[GroupPages], Paged[T]]
) -> dict[str, T]:
    """The same, with all of a group's pages from one instant, so that no day is summed twice or missed."""
    replies = await store.run(("HGETALL", GroupKeys(store.prefix).pages(group)) for group in groups)
    pages_of = {group: GroupPages(group, {STATE: None}) for group in groups}
    for group, fields in zip(groups, replies, strict=True):
        for name, stored in fields.items():
            pages_of[group].loaded[page_of(name)] = open_page(group, page_of(name), stored)
    return await _read(store, pages_of, reader)


async def _read(
    store: Store, pages_of: dict[str, GroupPages], reader: Callable[[GroupPages], Paged[T]]
) -> dict[str, T]:
    readers = Together({group: reader(pages) for group, pages in pages_of.items() if pages.loaded[STATE]})
    for wanted in readers:
        await bring(store, pages_of, wanted)
    return {group: readers.results[group] for group in pages_of if group in readers.results}
