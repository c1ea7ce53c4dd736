"""The load of some meters or of a group, from files or from the service, as a baseline needs it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from statistics import mode

import numpy as np
import polars as pl

from forecasting.arrays import Floats, Ints
from forecasting.demand_response.like_days import LOOKBACK_DAYS, Load, days_of
from forecasting.errors import BadInput
from forecasting.groups.blocks import Row
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.totals import loads_over, reporting
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.day import IS_COUNTED
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.steps.live import Rules
from metercast.files.meter_data import MeterData
from streams.plain_text import shown
from streams.store.connection import Store
from streams.store.group_pages import read_groups
from streams.store.members import lives_of, once_in_group
from streams.store.meters import HISTORY, readable
from streams.store.stored_meters import stored_history, stored_meters

# An interval that lacks more of its meters than this is unknown. One that lacks fewer is scaled up.
_LEAST_SHARE = 0.95
_QUARTER_SECONDS = 900
_METERS_ASKED = 500


@dataclass(frozen=True, slots=True)
class Source:
    label: str
    # (intervals,), in time order: the start, the energy that was read, and the meters behind it.
    starts: Ints
    kwh: Floats
    meters: Floats
    minutes: int
    zone: str
    country: str | None = None
    event_days: set[int] = field(default_factory=set)

    def load_until(self, end: int) -> tuple[Load, Ints]:
        """Also the starts of the intervals that were scaled up for missing meters."""
        near = (self.starts < end) & (self.starts >= end - (LOOKBACK_DAYS + 3) * DAY_SECONDS)
        most = max(1.0, self.meters[near].max(initial=0))
        known = near & (self.meters >= _LEAST_SHARE * most)
        load = Load.of(self.starts[known], self.kwh[known] * (most / self.meters[known]), self.minutes)
        return load, self.starts[known & (self.meters < most)]


def from_files(data: MeterData, meter_ids: list[str], zone: str) -> Source:
    """The sum of these meters, or of all if none is named."""
    found: set[str] = set()

    def parts() -> Iterable[pl.DataFrame]:
        for part in data.by_meter(for_stream=True):
            part = part.filter(pl.col("meter_id").is_in(meter_ids)) if meter_ids else part
            found.update(part["meter_id"].unique())
            yield part.select(
                start=pl.col("timestamp").dt.epoch("s"),
                minutes="interval_minutes",
                kwh=pl.col("kwh") - pl.col("export_kwh").fill_null(0),
            )

    summed = _summed(parts())
    for meter_id in sorted(set(meter_ids) - found):
        raise BadInput(f"--meter: the files have no meter {shown(meter_id)}")
    return Source(label_of(found), *summed, zone)


async def of_meters(store: Store, rules: Rules, meter_ids: list[str]) -> Source:
    """Their exact readings, and as earlier events the days on which any of them was dispatched."""
    parts, spans, lives = [], [], await lives_of(store, meter_ids)
    for meter_id in dict.fromkeys(meter_ids):
        if meter_id not in lives:
            raise BadInput(
                f"no meter {shown(meter_id)} is stored under the prefix {store.prefix}: check its id"
            )
        shard = store.shard_of(meter_id)
        async for _, stored in stored_meters(store, shard, [meter_id], rules):
            counted = (each for each in stored.exact if IS_COUNTED[each.marks])
            rows = [(each.start, each.minutes, each.net_dwh / DWH_PER_KWH) for each in counted]
            parts.append(pl.DataFrame(rows, {"start": int, "minutes": int, "kwh": float}, orient="row"))
        if history := readable(HISTORY, await stored_history(store, meter_id)):
            spans += history.spans
    zone, country = lives[meter_ids[0]].zone, lives[meter_ids[0]].country
    return Source(label_of(lives), *_summed(parts), zone, country, days_of(spans, zone))


async def of_group(store: Store, group: str) -> Source:
    """Its totals, and as earlier events the days on which a dispatch moved them."""

    def read(pages: GroupPages) -> Paged[Source]:
        state, dispatched = pages.state, pages.state.response.dispatched
        stop = state.latest.period + 1 if state.latest else 0
        periods = range(stop - (LOOKBACK_DAYS + 3) * state.grid.block_periods, stop)
        yield from pages.need(pages.load_pages(periods))
        rows = sum(loads_over(pages, periods).values(), np.zeros((len(Row), len(periods)), np.int64))
        starts, kwh = np.array(periods) * state.grid.seconds, rows[Row.ENERGY_DWH] / DWH_PER_KWH
        meters = reporting(rows).astype(np.float64)
        mean_kw = state.grid.kw_per_kwh * float(np.abs(kwh).sum()) / max(1, int(np.count_nonzero(meters)))
        spans = [
            (start, until)
            for start, end, until in dispatched.watts
            if dispatched.disturbs(start, end, mean_kw)
        ]
        return Source(
            f"group {group}", starts, kwh, meters, state.minutes, state.zone, None, days_of(spans, state.zone)
        )

    if not (found := await read_groups(store, [group], read)):
        raise BadInput(f"no group {shown(group)} is stored under the prefix {store.prefix}: check its path")
    members: list[str] = []
    for shard in store.shards:
        if len(members) < _METERS_ASKED:
            members += await once_in_group(store, group, [shard])
    return replace(found[group], country=(await calendar_of(store, members))[1])


async def calendar_of(store: Store, meter_ids: list[str]) -> tuple[str | None, str | None]:
    """The zone and the country that most of them have."""
    lives = (await lives_of(store, meter_ids[:_METERS_ASKED])).values()
    zones, countries = [each.zone for each in lives], [each.country for each in lives if each.country]
    return mode(zones) if zones else None, mode(countries) if countries else None


def label_of(meter_ids: Collection[str]) -> str:
    return (
        f"meter {next(iter(meter_ids))}" if len(meter_ids) == 1 else f"the sum of {len(meter_ids):,} meters"
    )


def _summed(parts: Iterable[pl.DataFrame]) -> tuple[Ints, Floats, Floats, int]:
    """On a grid of 15 minutes if all readings are that short, and else of 30."""
    quarters, longer = [], pl.DataFrame({"start": []}, {"start": int})
    for part in parts:
        longer = longer if longer.height else part.filter(pl.col("minutes") > 15).head(1)
        count = pl.col("minutes") // 15
        spread = part.select(
            start=pl.int_ranges("start", pl.col("start") + count * _QUARTER_SECONDS, _QUARTER_SECONDS),
            kwh=pl.col("kwh") / count,
        )
        quarters.append(spread.explode("start").group_by("start").agg(pl.sum("kwh"), meters=pl.len()))
    step = _QUARTER_SECONDS * (1 + longer.height)
    # In a zone such as Nepal's, half-hours start at a quarter past.
    phase = longer["start"][0] % step if longer.height else 0
    table = (
        pl.concat(quarters)
        .group_by(start=(pl.col("start") - phase) // step * step + phase)
        .agg(pl.sum("kwh"), pl.sum("meters") / (step // _QUARTER_SECONDS))
        .sort("start")
    )
    return table["start"].to_numpy(), table["kwh"].to_numpy(), table["meters"].to_numpy(), step // 60
