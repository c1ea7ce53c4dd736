"""Takes a file into Redis part by part, on every core."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta

import polars as pl

from forecasting.errors import BadInput
from forecasting.meter.series import Series
from forecasting.models.catalog import model_named
from forecasting.weather.record import Stations
from metercast.files.meter_data import MeterData
from metercast.files.series import series_of
from metercast.terminal.running import run
from metercast.transfer.load_history import Loaded, load_history
from metercast.web.stations import read_weather_state, weather_findings
from streams.messages.readings import EARLIEST, LARGEST_KWH, LONGEST_ID
from streams.plain_text import shown
from streams.processing.group_catch_up import QuietImport
from streams.settings import Settings
from streams.store.connection import found_shards, open_store
from streams.store.keys import shard_of
from streams.store.stations import load_weather

_ROWS_A_PART = 400_000
# Below this, starting more processes takes longer than they save.
_ROWS_FOR_A_PROCESS = 300_000
_MOST_PROCESSES = 8


def check_import(data: MeterData, settings: Settings) -> None:
    """Refuse a model that cannot be found, or readings past a limit, before anything is stored."""
    model_named(settings.model)
    for part in data.by_meter(for_stream=True):
        _check_limits(part)


async def import_weather(stations: Stations, settings: Settings) -> None:
    async with open_store(settings, founding=True) as store:
        await load_weather(store, stations, settings.history_days)


async def weather_doubts(settings: Settings) -> list[str]:
    """What `status` would say of the weather now."""
    async with open_store(settings) as store:
        weather = await read_weather_state(store, None)
    return [f"{finding.message} {finding.advice}" for finding in weather_findings(weather, meters=1)]


def import_readings(
    data: MeterData, settings: Settings, total: Loaded, advance: Callable[[int], None]
) -> None:
    """`total` is added to as each part is done, so that it is right after an interruption too."""
    shard_count = run(found_shards(settings))
    groups = QuietImport(
        settings, int(data.summary.last.timestamp()) + 60 * max(data.summary.interval_minutes)
    )
    run(groups.begin())
    with closing(_load_parts(data, settings, shard_count)) as parts:
        for loaded in parts:
            total.meters += loaded.meters
            total.readings += loaded.readings
            total.refused += loaded.refused
            run(groups.keep_up())
            advance(loaded.readings)
    run(groups.end())


def _load_parts(data: MeterData, settings: Settings, shard_count: int) -> Generator[Loaded, None, None]:
    count = min(
        os.cpu_count() or 1,
        _MOST_PROCESSES,
        data.summary.readings // _ROWS_FOR_A_PROCESS,
        data.summary.meters,
    )
    fleets = (list(series_of(part)) for part in data.by_meter(_ROWS_A_PART, for_stream=True))
    if count <= 1:
        yield from (load_history(fleet, settings) for fleet in fleets)
        return
    # Each process has its own shards, so that none undoes another's work by a conflict.
    with _processes(count) as processes:
        running: list[Future[Loaded]] = []
        for fleet in fleets:
            shares: list[list[Series]] = [[] for _ in processes]
            for series in fleet:
                shares[shard_of(series.meter_id, shard_count) % count].append(series)
            running += [
                each.submit(load_history, share, settings)
                for each, share in zip(processes, shares, strict=True)
            ]
            while len(running) > 3 * count:
                yield running.pop(0).result()
        yield from (each.result() for each in running)


@contextmanager
def _processes(count: int) -> Iterator[list[ProcessPoolExecutor]]:
    """On Ctrl-C or an error they are ended at once, which is safe since each commit is whole."""
    spawn, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with ExitStack() as opened:
        try:
            yield [
                opened.enter_context(ProcessPoolExecutor(1, spawn, signal.signal, deaf)) for _ in range(count)
            ]
        except BaseException:
            for child in multiprocessing.active_children():
                child.terminate()
            raise


def _check_limits(readings: pl.DataFrame) -> None:
    """The limits of the reading topics, checked before anything is written."""
    timestamp = pl.col("timestamp")
    faults = {
        f"an id of more than {LONGEST_ID} characters": pl.col("meter_id").str.len_chars() > LONGEST_ID,
        "a time before 1990": timestamp < datetime.fromtimestamp(EARLIEST, UTC),
        "a time more than 24 h from now": timestamp > datetime.now(UTC) + timedelta(days=1),
        f"more than {LARGEST_KWH:,} kWh": pl.any_horizontal(pl.col("kwh", "export_kwh").abs() > LARGEST_KWH),
    }
    for fault, found in faults.items():
        if rows := readings.filter(found).head(1).to_dicts():
            raise BadInput(
                f"meter {shown(rows[0]['meter_id'])} at {rows[0]['timestamp']:%Y-%m-%d %H:%M} UTC "
                f"has {fault}. Nothing was imported: mend or remove such rows"
            )
