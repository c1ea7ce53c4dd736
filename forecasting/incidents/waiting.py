"""Holds back a new outage until the groups above it have reported its first interval.

Feeders deliver minutes apart. Without this, a wide outage would open at the one that delivers first.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from forecasting.groups.placement import OVERALL
from forecasting.groups.zones import groups_above
from forecasting.incidents.records import QUARTER_SECONDS, Signs
from forecasting.incidents.symptom import Symptom
from forecasting.meter.calendar import HOUR_SECONDS

# It waits for this share of the time that its news took to come, or for the least time.
_SHARE, _LEAST_SECONDS = 1 / 3, 600
# A live one waits no longer than this from its first whole interval, which begins within half an hour of it.
_LIVE_SECONDS, _LIVE_UNTIL_SECONDS = 3 * HOUR_SECONDS, 55 * 60


class Deadline(NamedTuple):
    fleet_time: int
    # For a replay that has ended, whose fleet time stands still.
    wall_time: float


def deadline_of(start: int, now: int, wall_time: float) -> Deadline:
    until = now + max(_LEAST_SECONDS, int(_SHARE * (now - start)))
    if now - start < _LIVE_SECONDS:
        until = min(until, start + _LIVE_UNTIL_SECONDS)
    return Deadline(until, wall_time + until - now)


def groups_awaited(outages: Iterable[Symptom]) -> set[str]:
    return {group for each in outages for group in ([OVERALL] if each.virtual else groups_above(each.group))}


def is_awaiting(outage: Symptom, signs: Mapping[str, Signs], now: int) -> bool:
    """Whether a group above it expects more readings of its first interval. Overdue ones are not expected."""
    return any(
        tenth.through * QUARTER_SECONDS <= outage.start and now <= tenth.due
        for group in groups_awaited([outage]) & signs.keys()
        for tenth in signs[group].rhythm.tenths
    )
