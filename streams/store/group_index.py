"""Writes what the group step made, and keeps the indexes: the tree, the triggers, and who is due."""

from collections.abc import Mapping

from forecasting.demand_response.triggers import Status
from forecasting.groups.pages import GroupPages
from forecasting.groups.periods import HALF_HOUR_SECONDS
from forecasting.groups.placement import OVERALL
from forecasting.groups.records import Page
from forecasting.groups.risk import LEAST_CHANCE
from forecasting.groups.step import GroupEvents
from forecasting.schedules.timing import QUIET_SECONDS
from streams.messages.groups import group_messages
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_lanes import all_lanes, publish_by_lane
from streams.store.group_pages import BELOW, GroupKeys, Stored, changed_pages, field_of


async def group_names(store: Store) -> list[str]:
    return [each.decode() for each in await store.one("ZRANGE", GroupKeys(store.prefix).names, 0, -1)]


async def due_groups(store: Store, wall_time: float) -> list[str]:
    """The groups whose clock or tidying is due."""
    keys = GroupKeys(store.prefix)
    due = await store.run(("ZRANGEBYSCORE", key, 0, wall_time) for key in (keys.clock_due, keys.tidy_due))
    return [group.decode() for own in due for group in own]


async def awaiting_groups(store: Store) -> list[str]:
    return [each.decode() for each in await store.one("ZRANGE", GroupKeys(store.prefix).awaiting, 0, -1)]


async def waiting_groups(store: Store) -> list[str]:
    """Those whose clock is to go on, now or later."""
    return [each.decode() for each in await store.one("ZRANGE", GroupKeys(store.prefix).clock_due, 0, -1)]


async def groups_are_behind(store: Store, wall_time: float) -> bool:
    """Whether any deltas, any group's clock, any schedule or any message waits."""
    keys = GroupKeys(store.prefix)
    # In the order in which work moves on, so that none slips between two looks.
    looks = [
        *(("XLEN", shard.deltas) for shard in store.shards),
        ("ZCARD", keys.clock_due),
        ("ZRANGEBYSCORE", keys.issue_clock, 0, wall_time + QUIET_SECONDS + 1, "LIMIT", 0, 1),
        *(("XLEN", lane.outbox) for lane in all_lanes(store.prefix)),
    ]
    return any(await store.run(looks))


def write_groups(
    commit: Commit,
    keys: GroupKeys,
    groups: Mapping[str, GroupPages],
    put_away: Mapping[str, Stored],
    old_parents: Mapping[str, str],
    events: Mapping[str, GroupEvents],
) -> None:
    """`put_away` has the changed pages that the groups no longer hold."""
    for group, pages in groups.items():
        stored = put_away.get(group, {}) | changed_pages(pages)
        for key, changed in keys.hashes_of(group, stored).items():
            _write_pages(commit, key, stored, changed)
        if (parent := pages.state.parent or OVERALL) != old_parents.get(group):
            commit.write("ZADD", keys.names, 0, group)
            if group != OVERALL:
                commit.write("ZREM", keys.children, old_parents.get(group, "") + BELOW + group)
                commit.write("ZADD", keys.children, 0, parent + BELOW + group)
        if triggers := events[group].triggers:
            half_hours = triggers[-1].instant(triggers[-1].at) / HALF_HOUR_SECONDS
            commit.write("ZADD", keys.triggered, half_hours, group)
            if pages.state.response.open:
                commit.write("ZADD", keys.open_triggers, half_hours, group)
            else:
                commit.write("ZREM", keys.open_triggers, group)
        if (trigger := pages.state.response.open) and trigger.status == Status.ACTIVE:
            commit.write("ZADD", keys.overloads, trigger.expected_kw / trigger.limit_kw, group)
        elif triggers:
            commit.write("ZREM", keys.overloads, group)
    chances = {group: own.chance for group, own in events.items() if own.chance is not None}
    for key, due in (
        (keys.at_risk, {group: chance * (chance >= LEAST_CHANCE) for group, chance in chances.items()}),
        (keys.clock_due, {group: own.clock_due for group, own in events.items()}),
        (keys.tidy_due, {group: own.tidy_due for group, own in events.items()}),
        (keys.awaiting, {group: float(own.awaits) for group, own in events.items()}),
    ):
        commit.write_many("ZADD", key, [part for group, at in due.items() if at for part in (at, group)])
        commit.write_many("ZREM", key, [group for group, at in due.items() if not at])
    publish_by_lane(commit, {group: group_messages(group, own) for group, own in events.items()})


def _write_pages(commit: Commit, key: str, stored: Stored, changed: list[Page]) -> None:
    kept: list[str | bytes] = []
    dropped = []
    for page in changed:
        if (value := stored[page]) is None:
            dropped.append(field_of(page))
        else:
            kept += (field_of(page), value)
    commit.write_many("HSET", key, kept)
    if dropped:
        commit.write_many("HDEL", key, dropped)
