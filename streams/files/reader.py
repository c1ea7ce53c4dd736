"""The one reader of meter files."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from streams.files.meter_data import READINGS, MeterData
from streams.files.options import ReadOptions
from streams.files.parts import Parts
from streams.files.summary import Summary

__all__ = ["READINGS", "MeterData", "read_meter_files"]


def read_meter_files(paths: Sequence[Path], options: ReadOptions) -> MeterData:
    rows = pl.concat(
        pl.read_parquet(path) if path.suffix == ".parquet" else pl.read_csv(path, try_parse_dates=True)
        for path in paths
    ).sort("meter_id", "timestamp")
    absent = {
        "export_kwh": pl.lit(None),
        "quality": pl.lit("actual"),
        "interval_minutes": pl.col("timestamp").diff().dt.total_minutes().min().over("meter_id"),
    }
    rows = rows.with_columns(**{name: cell for name, cell in absent.items() if name not in rows.columns})
    rows = rows.select(READINGS.names()).cast(READINGS).drop_nulls("kwh")
    scratch = Path(tempfile.mkdtemp(prefix="metercast-"))
    parts = Parts(scratch)
    parts.append(rows)
    first, last = rows["timestamp"].sort().gather([0, -1])
    return MeterData(Summary(rows.height, rows["meter_id"].n_unique(), first, last, None), parts, scratch)
