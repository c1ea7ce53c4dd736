"""Which meters are in a group or a dispatch: in each shard, sorted sets of a name joined to a meter's id."""

from collections.abc import Iterable, Sequence

from forecasting.groups.placement import OVERALL, Stays, placement_of, shares_of
from forecasting.steps.live import Live
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.keys import Shard
from streams.store.meters import LIVE, readable
from streams.store.sorted_names import page_of_names

# No name holds a control character, so this one can join it to an id.
_JOINT = "\x1f"
# It is in a shard's `members` once that holds the meters that were stored before there was such a set.
_COMPLETE = _JOINT
_METERS_A_READ = 2000


def member(name: str, meter_id: str) -> str:
    return name + _JOINT + meter_id


def memberships(meter_id: str, stays: Stays) -> set[str]:
    """Under each path and virtual group that it has had. The groups above a path find it by a prefix."""
    placements = [placement_of(key) for _, key in stays]
    return {
        member(name, meter_id) for each in placements for name in (each.group, *each.virtual_groups) if name
    }


def write_members(commit: Commit, key: str, added: Iterable[str], removed: Iterable[str] = ()) -> None:
    commit.write_many("ZADD", key, [part for each in added for part in (0, each)])
    commit.write_many("ZREM", key, list(removed))


async def once_in_group(store: Store, group: str, shards: Sequence[Shard] = ()) -> list[str]:
    """The meters that are in it, and some that have left: of these shards, or of all."""
    shards = shards or store.shards
    if group == OVERALL:
        return [
            each.decode()
            for own in await store.run(("HKEYS", shard.live) for shard in shards)
            for each in own
        ]
    await _complete_all(store, shards)
    found = await store.run(
        ("ZRANGEBYLEX", shard.members, *_starting(group + joint))
        for shard in shards
        for joint in (_JOINT, "/")
    )
    return list(dict.fromkeys(_meter_of(each) for own in found for each in own))


async def count_once_in_group(store: Store, group: str) -> int:
    """At most so many are in it."""
    await _complete_all(store, store.shards)
    spans = [_starting(group + joint) for joint in (_JOINT, "/")]
    return sum(await store.run(("ZLEXCOUNT", each.members, *span) for each in store.shards for span in spans))


async def page_of_group(
    store: Store, group: str, limit: int, after: str
) -> tuple[dict[str, Live], str | None]:
    """Its meters by path and id, and the next page's `after`. Those that have left make a page short."""
    await _complete_all(store, store.shards)
    keys, names, more = [shard.members for shard in store.shards], list[str](), False
    for joint in (_JOINT, "/"):
        if not more:
            found = await page_of_names(store, keys, limit, after, group + joint)
            names += found.names
            more = bool(found.next) or len(names) > limit
    entries = [each.split(_JOINT) for each in names[:limit]]
    lives = await now_in_group(store, group, [meter_id for _, meter_id in entries])

    def is_listed_under(name: str, live: Live) -> bool:
        path = placement_of(live.stays[-1][1]).group
        return name == (path if path.startswith(group + "/") else group)

    listed = {
        each: lives[each] for name, each in entries if each in lives and is_listed_under(name, lives[each])
    }
    return listed, names[limit - 1] if more else None


async def now_in_group(store: Store, group: str, meter_ids: Sequence[str]) -> dict[str, Live]:
    """Those of these meters that are in it."""
    return {
        meter_id: live
        for meter_id, live in (await lives_of(store, meter_ids)).items()
        if any(each.group == group for each in shares_of(live.stays[-1][1]))
    }


async def once_called(
    store: Store, dispatch_id: str, shards: Sequence[Shard] = (), after: str | None = None, most: int = -1
) -> list[str]:
    """The meters that any version of the dispatch has had: by shard, and then in the order of their ids."""
    first, last = _starting(dispatch_id + _JOINT)
    first = first if after is None else f"({member(dispatch_id, after)}".encode(errors="replace")
    found = await store.run(
        ("ZRANGEBYLEX", each.called, first, last, "LIMIT", 0, most) for each in shards or store.shards
    )
    return [_meter_of(each) for own in found for each in own]


async def lives_of(store: Store, meter_ids: Sequence[str]) -> dict[str, Live]:
    """Of those that have a record which can be read."""
    lives: dict[str, Live] = {}
    for first in range(0, len(meter_ids), _METERS_A_READ):
        by_shard: dict[int, list[str]] = {}
        for meter_id in meter_ids[first : first + _METERS_A_READ]:
            by_shard.setdefault(store.shard_of(meter_id).number, []).append(meter_id)
        replies = await store.run(
            ("HMGET", store.shards[number].live, *own) for number, own in by_shard.items()
        )
        for own, records in zip(by_shard.values(), replies, strict=True):
            lives |= {
                each: live
                for each, stored in zip(own, records, strict=True)
                if (live := readable(LIVE, stored))
            }
    return lives


async def _complete_all(store: Store, shards: Sequence[Shard]) -> None:
    marks = await store.run(("ZLEXCOUNT", shard.members, *[f"[{_COMPLETE}"] * 2) for shard in shards)
    for shard in (shard for shard, marked in zip(shards, marks, strict=True) if not marked):
        await _complete(store, shard)


async def _complete(store: Store, shard: Shard) -> None:
    every = await once_in_group(store, OVERALL, [shard])
    while every:
        some, commit = every[:_METERS_A_READ], Commit(shard)
        records = await store.one("HMGET", shard.live, *some)
        lives = [(each, readable(LIVE, stored)) for each, stored in zip(some, records, strict=True)]
        write_members(
            commit,
            shard.members,
            (own for each, live in lives if live for own in memberships(each, live.stays)),
        )
        await store.commit([commit])
        # One that was erased meanwhile must leave no trace.
        still = await store.one("HMGET", shard.live, *some)
        gone = [
            own
            for (each, live), now in zip(lives, still, strict=True)
            if live and not now
            for own in memberships(each, live.stays)
        ]
        if gone:
            await store.one("ZREM", shard.members, *gone)
        del every[:_METERS_A_READ]
    await store.one("ZADD", shard.members, 0, _COMPLETE)


def _starting(text: str) -> tuple[bytes, bytes]:
    """UTF-8 has no byte 255."""
    return f"[{text}".encode(errors="replace"), f"({text}".encode(errors="replace") + b"\xff"


def _meter_of(stored: bytes) -> str:
    return stored.decode().partition(_JOINT)[2]
