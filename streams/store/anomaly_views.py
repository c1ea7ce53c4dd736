"""Reads the anomalies that are open, and the latest that were published."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from forecasting.anomalies.anomaly import Kind, Severity
from forecasting.groups.placement import OVERALL
from streams.messages.anomalies import AnomalyMessage
from streams.store.acknowledgements import acknowledgements_of
from streams.store.connection import Store
from streams.store.flag_ranks import decode_flag, ranked, ranks_of
from streams.store.keys import Shard
from streams.store.members import count_once_in_group, now_in_group, once_in_group

_FLAGS_A_READ = 64
# A larger group's flags are soon met among all, so its meters are not read first.
_MOST_MEMBERS = 20_000
# A page ends after looking at so many ranks. To read a flag itself counts as ten.
_WORK_A_PAGE, _WORK_A_FLAG = 30_000, 10


class Recent(NamedTuple):
    """They sort by when they were committed."""

    microseconds: int
    stored: bytes

    @property
    def message(self) -> AnomalyMessage:
        return decode_flag(self.stored)


@dataclass(frozen=True, slots=True)
class Choice:
    """Which flags are wanted. `group` goes by where a meter is now."""

    kind: Kind | None = None
    severity: Severity | None = None
    group: str = OVERALL
    acknowledged: bool | None = None

    async def among(self, store: Store, flags: list[AnomalyMessage]) -> list[AnomalyMessage]:
        flags = [
            each
            for each in flags
            if self.kind in (None, each.kind) and self.severity in (None, each.severity)
        ]
        if self.acknowledged is not None:
            seen = await acknowledgements_of(store, [each.episode for each in flags])
            flags = [each for each in flags if (each.episode in seen) == self.acknowledged]
        if self.group != OVERALL:
            inside = await now_in_group(store, self.group, [each.meter_id for each in flags])
            flags = [each for each in flags if each.meter_id in inside]
        return flags


async def open_anomalies(
    store: Store, choice: Choice, limit: int, first_rank: int = 0
) -> tuple[list[AnomalyMessage], int | None]:
    """A page, worst first, and the `first_rank` of the next. It may be short and not be the last."""
    is_small = choice.group != OVERALL and await count_once_in_group(store, choice.group) <= _MOST_MEMBERS
    members = set(await once_in_group(store, choice.group)) if is_small else None
    ranks, found, work = ranks_of(choice.severity), list[tuple[int, AnomalyMessage]](), 0
    async for lot in ranked(store, range(max(first_rank, ranks.start), ranks.stop)):
        split = ((rank, field.partition(":")) for rank, field in lot)
        wanted = [
            (rank, kind, meter_id)
            for rank, (kind, _, meter_id) in split
            if choice.kind in (None, kind) and (members is None or meter_id in members)
        ]
        for first in range(0, len(wanted), size := max(limit + 1, _FLAGS_A_READ)):
            some = wanted[first : first + size]
            stored = await store.run(
                ("HGET", store.shard_of(meter_id).open_anomalies, f"{kind}:{meter_id}")
                for _, kind, meter_id in some
            )
            rank_by_flag = {decode_flag(each): own[0] for own, each in zip(some, stored, strict=True) if each}
            found += [(rank_by_flag[each], each) for each in await choice.among(store, list(rank_by_flag))]
            if len(found) > limit:
                return [each for _, each in found[:limit]], found[limit][0]
        if lot and (work := work + len(lot) + _WORK_A_FLAG * len(wanted)) > _WORK_A_PAGE:
            return [each for _, each in found], lot[-1][0] + 1
    return [each for _, each in found], None


async def open_anomalies_of(store: Store, meter_ids: Iterable[str]) -> list[list[AnomalyMessage]]:
    replies = await store.run(
        ("HMGET", store.shard_of(each).open_anomalies, *(f"{kind}:{each}" for kind in Kind))
        for each in meter_ids
    )
    return [[decode_flag(each) for each in reply if each] for reply in replies]


async def recent_anomalies(store: Store, shards: Iterable[Shard]) -> list[Recent]:
    """Newest first."""
    replies = await store.run(("ZRANGE", shard.recent_anomalies, 0, -1, "WITHSCORES") for shard in shards)
    return sorted(
        (
            Recent(int(float(at)), stored)
            for own in replies
            for stored, at in zip(own[::2], own[1::2], strict=True)
        ),
        reverse=True,
    )


async def recent_anomalies_of(store: Store, meter_id: str) -> list[Recent]:
    recent = await recent_anomalies(store, [store.shard_of(meter_id)])
    return [each for each in recent if each.message.meter_id == meter_id]
