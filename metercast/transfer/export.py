"""Writes meters' stored history, or their newest forecasts, to a file."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from forecasting.errors import BadInput
from forecasting.groups.placement import OVERALL
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED
from forecasting.steps.stored import Stored
from metercast.files.writer import TableWriter
from metercast.transfer.schedule import stored_group
from metercast.transfer.spans import Span
from streams.plain_text import shown
from streams.rules import rules_of
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.stored_meters import (
    meter_ids,
    stored_forecasts,
    stored_lives,
    stored_meters,
    zones_in_group,
)

EXPORT = pl.Schema(
    {
        "meter_id": pl.String(),
        "timestamp": pl.Datetime("us", "UTC"),
        "kwh": pl.Float64(),
        "export_kwh": pl.Float64(),
        "quality": pl.String(),
        "exact": pl.Boolean(),
    }
)
FORECASTS = pl.Schema(
    {
        "meter_id": pl.String(),
        "timestamp": pl.Datetime("us", "UTC"),
        **dict.fromkeys(("kwh", "p10", "p50", "p90"), pl.Float64()),
        "interval_minutes": pl.Int32(),
        "issued_at": pl.Datetime("us", "UTC"),
        "model": pl.String(),
    }
)
_ROWS_A_PART = 1_000_000


@dataclass(frozen=True, slots=True)
class Choice:
    # Empty for all.
    meters: list[str]
    group: str | None = None
    span: Span = Span()  # noqa: RUF009
    # The newest forecasts, in place of the readings.
    forecasts: bool = False


async def export(
    settings: Settings, choice: Choice, out: Path, advance: Callable[[int], None]
) -> tuple[int, int]:
    """Return the numbers of meters and of rows."""
    meters, rows = 0, 0
    frames: list[pl.DataFrame] = []
    async with open_store(settings) as store:
        with TableWriter(out, FORECASTS if choice.forecasts else EXPORT) as writer:
            async for frame in _frames(store, choice, settings):
                frames.append(frame)
                meters, rows = meters + 1, rows + frame.height
                advance(1)
                if rows - writer.rows >= _ROWS_A_PART:
                    writer.write(pl.concat(frames))
                    frames = []
            if frames:
                writer.write(pl.concat(frames))
    return meters, rows


async def _frames(store: Store, choice: Choice, settings: Settings) -> AsyncIterator[pl.DataFrame]:
    only = choice.meters
    for meter_id, record in zip(only, await stored_lives(store, only), strict=True):
        if record is None:
            raise BadInput(
                f"no meter {shown(meter_id)} is stored under the prefix {store.prefix}: check its id"
            )
    group = OVERALL if choice.group is None else (await stored_group(store, choice.group)).group
    for shard in store.shards:
        chosen = (
            sorted({each for each in only if store.shard_of(each).number == shard.number})
            if only
            else await meter_ids(store, shard)
        )
        zones = await zones_in_group(store, shard, chosen, group)
        if group != OVERALL:
            chosen = list(zones)
        frames = (
            ((name, _forecast_frame(name, own)) async for name, own in stored_forecasts(store, shard, chosen))
            if choice.forecasts
            else (
                (name, _frame(name, own))
                async for name, own in stored_meters(store, shard, chosen, rules_of(settings))
            )
        )
        async for meter_id, frame in frames:
            if choice.span != Span():
                instants = choice.span.instants(zones.get(meter_id, settings.timezone))
                frame = frame.filter(pl.col("timestamp").dt.epoch("s").is_between(*instants, closed="left"))
            yield frame


def _forecast_frame(meter_id: str, forecast: Forecast) -> pl.DataFrame:
    curves = forecast.curves_kwh()
    starts = forecast.start + 60 * forecast.minutes * np.arange(curves.shape[1])
    columns = {
        "meter_id": meter_id,
        "timestamp": starts * 1_000_000,
        **dict(zip(("kwh", "p10", "p50", "p90"), curves, strict=True)),
        "interval_minutes": forecast.minutes,
        "issued_at": forecast.start * 1_000_000,
        "model": forecast.model,
    }
    return pl.DataFrame(columns).cast(FORECASTS)


def _frame(meter_id: str, stored: Stored) -> pl.DataFrame:
    older, exact = len(stored.older_starts), stored.exact
    starts = np.concatenate([stored.older_starts, np.array([each.start for each in exact], np.int64)])
    # None becomes NaN, and then null.
    dwh = np.array([(each.import_dwh, each.export_dwh) for each in exact], np.float64).reshape(-1, 2)
    estimated = np.concatenate(
        [np.ones(older, bool), np.array([each.marks & ESTIMATED for each in exact], bool)]
    )
    return (
        pl.DataFrame(
            {
                "timestamp": starts * 1_000_000,
                "kwh": np.concatenate([stored.older_kwh.round(4), dwh[:, 0] / DWH_PER_KWH]),
                "export_kwh": np.concatenate([np.full(older, np.nan), dwh[:, 1] / DWH_PER_KWH]),
                "estimated": estimated,
                "exact": np.arange(len(starts)) >= older,
            },
            nan_to_null=True,
        )
        .with_columns(
            meter_id=pl.lit(meter_id),
            quality=pl.when("estimated").then(pl.lit("estimated")).otherwise(pl.lit("actual")),
        )
        .select(EXPORT.names())
        .cast(EXPORT)
    )
