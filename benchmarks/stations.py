"""What a weather station costs once its past is full: python -m benchmarks.stations

Needs METERCAST_DATASETS. Every six hours the station sends what the Open-Meteo fetcher would: a real
series, with made-up errors that grow with the lead. The peer keeps the same rows in Parquet with zstd.
"""

import asyncio
import io
import os
import time
from pathlib import Path

import numpy as np
import polars as pl

from forecasting.meter.calendar import DAY_SECONDS, HOUR_SECONDS
from forecasting.weather.pages import settled_until
from forecasting.weather.record import record_of
from forecasting.weather.view import view_as_of
from metercast.connectors.open_meteo import FORECAST_DAYS
from metercast.embedded.redis_server import embedded_redis
from metercast.files.weather import read_weather
from streams.settings import load_settings
from streams.store.commit import Commit
from streams.store.connection import open_store
from streams.store.stations import StationCache, write_weather

DAYS, ISSUE_SECONDS, STATION = 480, 6 * HOUR_SECONDS, "plymouth"


def issues():
    path = Path(os.environ["METERCAST_DATASETS"], "data/weather/plymouth_substation_30min_weather.parquet")
    (real,) = read_weather(path).stations.values()
    random, first = np.random.default_rng(0), int(real.instants[0]) + DAY_SECONDS
    for now in range(first, first + DAYS * DAY_SECONDS, ISSUE_SECONDS):
        days = real.instants // DAY_SECONDS - now // DAY_SECONDS
        part = real[(days >= -1) & (days < FORECAST_DAYS)]
        off = (
            random.normal(size=part.values.shape)
            * np.sqrt((part.instants - now).clip(0) / DAY_SECONDS)[:, None]
        )
        degrees, sun = (
            part.values[:, 0] + 1.4 * off[:, 0],
            part.values[:, 1] * np.exp(0.2 * off[:, 1].clip(-2, 2)),
        )
        values = np.column_stack([degrees.round(1), sun.round(), (0.5 + 0.2 * off[:, 2]).clip(0, 1).round(2)])
        yield now, record_of(part.instants, np.full(len(values), now), values)


async def measure(settings):
    async with open_store(settings) as store:
        shard, seconds = store.shard_of(STATION), []
        for now, issue in issues():
            started, commit = time.process_time(), Commit(shard)
            await write_weather(store, commit, STATION, issue, settled_until(now), settings.history_days)
            await store.commit([commit])
            seconds.append(time.process_time() - started)
        started = time.process_time()
        record = (await StationCache().load(store, [STATION]))[STATION]
        view_as_of(record, now)
        read_seconds = time.process_time() - started
        sizes = await store.run(
            ("MEMORY USAGE", key, "SAMPLES", 0) for key in (shard.stations, shard.weather)
        )
    peer = io.BytesIO()
    rows = pl.DataFrame(record.values).with_columns(instant=record.instants, issued=record.issued)
    rows.write_parquet(peer, compression="zstd")
    print(f"{rows.height:,} rows over {np.ptp(record.instants) / DAY_SECONDS:.0f} days")
    print(f"in Redis: {sum(sizes) / 1000:.0f} kB, which is {sum(sizes) / peer.tell():.2f} times Parquet's")
    print(f"in a forecast worker: {rows.estimated_size() / 1e6:.1f} MB")
    print(f"CPU to store an issue: {1000 * np.mean(seconds[-200:]):.1f} ms")
    print(f"CPU to read the station and see it as of an instant: {1000 * read_seconds:.0f} ms")


if __name__ == "__main__":
    with embedded_redis(None) as url:
        asyncio.run(measure(load_settings(redis=url)))
