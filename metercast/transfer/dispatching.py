"""Turns what the user has typed into messages for `dispatches`. If one is bad, none is sent."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

import msgspec

from forecasting.errors import BadInput
from forecasting.groups.pages import GroupPages, Paged
from forecasting.meter.calendar import EXACT_DAYS, iso_time
from forecasting.steps.dispatching import is_in_reach
from metercast.terminal.times import instant_from
from metercast.transfer.dispatch_file import Entry
from streams.errors import Unavailable
from streams.messages.dispatches import Decoded, check_dispatch, dispatch_outgoing, read_dispatch
from streams.messages.outputs import Outgoing, event_id
from streams.messages.registry import path_of
from streams.messages.strict_json import MOST_BYTES, Rejected
from streams.plain_text import listed, shown
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.dispatches import stored_dispatch
from streams.store.group_pages import read_groups
from streams.store.members import lives_of, once_in_group

_METERS_A_LOOK = 200


class Ready(NamedTuple):
    decoded: Decoded
    message: Outgoing


@dataclass(slots=True)
class Zones:
    """Those of the groups and the meters that the service knows."""

    default: str
    groups: dict[str, str] = field(default_factory=dict)
    meters: dict[str, str] = field(default_factory=dict)
    # Why Redis could not be asked. Only a time with no offset needs it.
    failure: Unavailable | None = None

    def of(self, fields: dict[str, Any]) -> str:
        if self.failure:
            raise BadInput(f"give --timezone, or times with an offset, as {self.failure}")
        own = {self.groups.get(_group(fields)), *map(self.meters.get, _meters(fields))} - {None}
        if len(own) > 1:
            raise BadInput(f"the meters are in {listed(sorted(map(str, own)))}: give --timezone")
        return next(iter(own), None) or self.default


def prepare(entries: list[Entry], zones: Zones, timezone: str | None) -> tuple[list[Ready], list[str]]:
    """The messages, and warnings. A time with no offset is in `timezone`, or else in its meters' zone."""
    ready: dict[str, tuple[str, Ready]] = {}
    for place, fields in entries:
        zone = timezone or partial(zones.of, fields)
        for name in ("start", "end"):
            if isinstance(given := fields.get(name), str) and not given.isdigit():
                fields[name] = iso_time(
                    instant_from(f"{place}: {name}" if place else f"--{name}", given, zone)
                )
        try:
            one = _ready(fields)
        except Rejected as rejected:
            raise BadInput(f"{place and place + ': '}{rejected.message}. Nothing was sent") from None
        earlier_place, earlier = ready.setdefault(one.decoded.dispatch_id, (place, one))
        if earlier != one:
            raise BadInput(
                f"{place} differs from {earlier_place} on {shown(one.decoded.dispatch_id)}. Keep one"
            )
    found = [one for _, one in ready.values()]
    return found, [] if zones.failure else list(_warnings(found, zones))


def _ready(fields: dict[str, Any]) -> Ready:
    message = read_dispatch(msgspec.json.encode(fields))
    if message.dispatch_id is None:
        message.dispatch_id = "unnamed"
        message.dispatch_id = _name_for(check_dispatch(message, time.time()))
    decoded = check_dispatch(message, time.time())
    outgoing = dispatch_outgoing(decoded.dispatch_id, message)
    if len(outgoing.value or b"") > MOST_BYTES:
        cause = f"meter_ids: {len(decoded.meter_ids):,} ids do not fit a message of 1 MiB"
        raise Rejected("too_large", f"{cause}. Dispatch a group, which may be a virtual one, or split it")
    return Ready(decoded, outgoing)


def _name_for(decoded: Decoded) -> str:
    """The same meters and start get the same id, so that sending it again revises it."""
    assert decoded.dispatch
    start = datetime.fromtimestamp(decoded.dispatch.start, UTC)
    return f"{start:%Y%m%dT%H%MZ}-{event_id(decoded.group, *sorted(decoded.meter_ids))[:8]}"


def _warnings(found: list[Ready], zones: Zones) -> Iterator[str]:
    groups = {one.decoded.group for one in found if one.decoded.group} - zones.groups.keys()
    if groups:
        yield f"no group {listed(sorted(groups))} is stored. A dispatch to no meters is a dead letter"
    if meters := {each for one in found for each in one.decoded.meter_ids} - zones.meters.keys():
        yield f"no meter {listed(sorted(meters))} is stored. If it is not registered, it is left out"


async def zones_of(entries: list[Entry], settings: Settings) -> Zones:
    def zone(pages: GroupPages) -> Paged[str]:
        yield from ()
        return pages.state.zone

    all_fields = [fields for _, fields in entries]
    try:
        async with open_store(settings) as store:
            groups = await read_groups(store, set(map(_group, all_fields)) - {""}, zone)
            lives = await lives_of(store, sorted({each for fields in all_fields for each in _meters(fields)}))
    except Unavailable as failure:
        return Zones(settings.timezone, failure=failure)
    return Zones(settings.timezone, groups, {meter_id: live.zone for meter_id, live in lives.items()})


async def without_too_old(ready: list[Ready], settings: Settings) -> tuple[list[Ready], list[str]]:
    """Those that start in some meter's exact window, and why the others do not. With no Redis, all."""
    kept, causes, members = [], [], {}
    try:
        async with open_store(settings) as store:
            for one in ready:
                sent, group = one.decoded, one.decoded.group
                if group and group not in members:
                    members[group] = await once_in_group(store, group)
                if await _is_too_old(store, sent, members[group] if group else sent.meter_ids):
                    causes.append(
                        f"{shown(sent.dispatch_id)} starts before its meters' last {EXACT_DAYS} days"
                    )
                else:
                    kept.append(one)
    except Unavailable:
        return ready, []
    return kept, causes


async def _is_too_old(store: Store, sent: Decoded, meter_ids: Sequence[str]) -> bool:
    assert sent.dispatch
    found = False
    for first in range(0, len(meter_ids), _METERS_A_LOOK):
        lives = await lives_of(store, meter_ids[first : first + _METERS_A_LOOK])
        if any(is_in_reach(live, sent.dispatch) for live in lives.values()):
            return False
        found |= bool(lives)
    return found


async def unknown_dispatches(names: list[str], settings: Settings) -> list[str]:
    """With no Redis, none."""
    try:
        async with open_store(settings) as store:
            return [name for name in names if not await stored_dispatch(store, name)]
    except Unavailable:
        return []


def _group(fields: dict[str, Any]) -> str:
    try:
        return path_of("group", str(fields.get("group") or ""))
    except Rejected:
        return ""


def _meters(fields: dict[str, Any]) -> list[str]:
    return list(map(str, given)) if isinstance(given := fields.get("meter_ids"), list) else []
