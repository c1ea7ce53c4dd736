"""A change of what the registry says of a meter, and the erasure of one."""

import msgspec

from forecasting.anomalies.runs import LEFT_TO_CLOSE
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import UNPLACED, Placement
from forecasting.meter.calendar import day_at, day_bounds
from forecasting.steps.live import Live, Mode, Rules, Taken
from forecasting.steps.open_day import OpenDay

_MOST_STAYS = 16


class Registration(msgspec.Struct, frozen=True):
    timezone: str | None = None
    country: str | None = None
    placement: Placement = Placement()
    capacity_kw: float | None = None
    station: str | None = None
    flexible_kw: float | None = None


def register_meter(meter_id: str, live: Live, registration: Registration, rules: Rules, taken: Taken) -> None:
    """A move counts from the meter's newest reading on. Its first placement counts for all that it has."""
    meter = OpenDay(meter_id, live, b"", taken)
    before = (live.country, live.stays, live.station, live.flexible_kw)
    placement = registration.placement.key
    if placement != live.stays[-1][1]:
        kept = [stay for stay in live.stays if stay[0] < live.newest] if live.stays != UNPLACED else []
        stays = [*kept[1 - _MOST_STAYS :], (live.newest, placement)]
        stays[0] = (0, stays[0][1])
        book_live(live, taken.deltas, -1)
        live.stays = stays
        book_live(live, taken.deltas, 1)
    live.timezone, live.country, live.station = (
        registration.timezone,
        registration.country,
        registration.station,
    )
    live.flexible_kw = registration.flexible_kw
    live.plausible_range.set_capacity(registration.capacity_kw)
    if live.closed_day and before != (live.country, live.stays, live.station, live.flexible_kw):
        meter.hand_over()
    follow_zone(meter, rules)


def follow_zone(meter: OpenDay, rules: Rules) -> None:
    """On a change of zone the history is cut anew. The open day joins it, unless its bounds stay the same."""
    live = meter.live
    zone = live.timezone or rules.timezone
    if zone == live.zone:
        return
    old_zone, live.zone = live.zone, zone
    if not live.closed_day:
        return
    old_day = day_bounds(old_zone, live.closed_day + 1)
    if day_bounds(zone, live.closed_day + 1) == old_day:
        meter.hand_over()
        return
    day = day_at(zone, max(live.newest, old_day.start))
    # Limits are known by their start. Until the close step has caught up, the stored ones may be those of a
    # day that started at the same instant and has been left, with episodes that have ended since.
    is_in_doubt = day.start == old_day.start or live.handed_until >= min(day.start, live.newest)
    live.closed_day, live.handed_until = day.day - 1, live.newest
    meter.hand_over_today()
    if is_in_doubt:
        live.progress = LEFT_TO_CLOSE


def forget_meter(meter_id: str, live: Live, taken: Taken) -> None:
    """Take the meter out of the group totals. The caller deletes `live`; the close step erases the rest."""
    book_live(live, taken.deltas, -1)
    OpenDay(meter_id, live, b"", taken).hand_over().mode = Mode.FORGET


def book_live(live: Live, deltas: GroupDeltas, sign: int) -> None:
    if live.closed_day or live.stays != UNPLACED:
        deltas.book_membership(live.stays, sign)
    if live.today:
        deltas.book_day(live.stays, live.today, sign)
