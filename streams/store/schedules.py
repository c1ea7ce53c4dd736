"""The indexes of the groups that have issue times: who they are, who is due, and who had nothing to issue."""

from collections.abc import Mapping, Sequence

import msgspec

from forecasting.groups.pages import GroupPages
from forecasting.groups.placement import OVERALL
from forecasting.schedules.step import Issued, has_issue_times
from streams.messages.outputs import outgoing
from streams.messages.schedules import schedule_message
from streams.messages.topics import Topic
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_lanes import publish_by_lane
from streams.store.group_pages import GroupKeys

LATE_SECONDS = 60
MOST_NAMED = 100


class ScheduleTrouble(msgspec.Struct, frozen=True):
    """Up to 100 groups of each kind."""

    # Their issue time passed over a minute ago.
    late: list[str] = []
    # At their last issue time they had nothing to issue.
    missed: list[str] = []


async def due_schedules(store: Store, wall_time: float, fleet_time: int) -> list[str]:
    """The groups to look at. By the clock, those come first that have waited longest."""
    keys = GroupKeys(store.prefix)
    by_clock, by_readings = await store.run(
        ("ZRANGEBYSCORE", key, 0, until)
        for key, until in ((keys.issue_clock, wall_time), (keys.issue_readings, fleet_time))
    )
    return [each.decode() for each in dict.fromkeys((*by_clock, *by_readings))]


async def scheduled_below(store: Store, groups: Sequence[str]) -> dict[str, list[str]]:
    """The groups with issue times whose names run through each of these. `0` comes after `/`."""
    key = GroupKeys(store.prefix).scheduled
    found = await store.run(
        ("ZRANGEBYLEX", key, *(("-", "+") if group == OVERALL else (f"({group}/", f"({group}0")))
        for group in groups
    )
    return {
        group: [name for each in names if (name := each.decode()) != group]
        for group, names in zip(groups, found, strict=True)
    }


async def schedule_trouble(store: Store, wall_time: float) -> ScheduleTrouble:
    keys = GroupKeys(store.prefix)
    late, missed = await store.run(
        [
            ("ZRANGEBYSCORE", keys.issue_clock, 0, wall_time - LATE_SECONDS, "LIMIT", 0, MOST_NAMED),
            ("ZRANGE", keys.issue_missed, 0, MOST_NAMED - 1),
        ]
    )
    return ScheduleTrouble([each.decode() for each in late], [each.decode() for each in missed])


def write_schedules(
    commit: Commit, keys: GroupKeys, groups: Mapping[str, GroupPages], issued: Mapping[str, Issued]
) -> None:
    """Their pages go with the groups' others, in the same commit."""
    states = {group: groups[group].state for group in issued}
    scores: dict[str, Mapping[str, float | None]] = {
        keys.scheduled: {group: 0 if has_issue_times(own) else None for group, own in states.items()},
        keys.issue_clock: {group: own.due.wall_time for group, own in issued.items()},
        keys.issue_readings: {group: own.due.event_time for group, own in issued.items()},
        keys.issue_missed: {
            group: own.timetable.missed_at or None for group, own in states.items() if own.timetable
        },
    }
    for key, own in scores.items():
        commit.write_many(
            "ZADD", key, [each for group, at in own.items() if at is not None for each in (at, group)]
        )
        commit.write_many("ZREM", key, [group for group, at in own.items() if at is None])
    messages = {
        group: [outgoing(Topic.SCHEDULES, group, schedule_message(group, each)) for each in own.schedules]
        for group, own in issued.items()
    }
    publish_by_lane(commit, messages)
