"""The whole fleet at a glance, from what all workers have left in Redis."""

import asyncio
import time
from collections import Counter
from datetime import date, datetime
from typing import Any

import msgspec

from forecasting.anomalies.anomaly import Kind, Severity
from forecasting.arrays import Floats
from forecasting.evaluation.day_ahead import DaySum
from metercast.web.incidents import OpenIncidents, read_open_incidents
from metercast.web.stations import Weather, read_weather_state
from streams.agents.servers import redis_warnings
from streams.messages.outputs import utc
from streams.store.accuracy import stored_scores
from streams.store.activity import SPAN_SECONDS, STEP_SECONDS, activity
from streams.store.census import Queue, take_census
from streams.store.connection import Store
from streams.store.connectors import ConnectorReport, read_reports
from streams.store.gaps import Gap, read_gaps
from streams.store.group_views import count_groups, count_open_triggers, count_overloads
from streams.store.heartbeats import Heartbeat, heartbeats
from streams.store.losses import Losses, read_losses
from streams.store.schedules import ScheduleTrouble, schedule_trouble

ROLLING_DAYS = 7
_FRESH_SECONDS = 1.0


class Accuracy(msgspec.Struct, frozen=True):
    """Day-ahead scores up to `day`, as shares.

    `error` is the sum of each meter-day's RMSE of `kwh`, over the sum of their mean absolute loads.
    `mean7_error` is the same for each slot's mean over the seven days before. `coverage` is the share of
    loads from `p10` to `p90`.
    """

    day: date
    meter_days: int
    error: float
    mean7_error: float
    coverage: float


class Activity(msgspec.Struct, frozen=True):
    """The last hour. The lists have a count for each step from `start`; `dead_letters` is by reason."""

    start: datetime
    step_seconds: int
    readings: list[int]
    forecasts: list[int]
    dead_letters: dict[str, int]
    model_failures: int = 0
    # By the causes of `metercast_meter_faults_total`.
    faults: dict[str, int] = {}


class RedisState(msgspec.Struct, frozen=True):
    """`fullest_share` is of `maxmemory` on the fullest node, and null if there is no such limit.

    `used_bytes` is 0 if Redis forbids INFO.
    """

    used_bytes: int
    fullest_share: float | None
    warnings: list[str]


class Stretch(msgspec.Struct, frozen=True):
    """Of wall-clock time. `start` is null if it is not known."""

    start: datetime | None
    end: datetime


class Overview(msgspec.Struct, frozen=True):
    """`accuracy` is over the latest seven days that were scored, and `lag_messages` is by role."""

    prefix: str
    meters: int
    groups: int
    readings_per_second: float
    lag_messages: dict[str, int]
    fleet_time: datetime | None
    open_anomalies: dict[Kind, int]
    open_triggers: int
    accuracy: Accuracy | None
    accuracy_by_day: list[Accuracy]
    queues: dict[str, Queue]
    quarantined_records: int
    redis: RedisState
    workers: list[Heartbeat]
    activity: Activity
    doubted_totals: Stretch | None = None
    open_by_severity: dict[Severity, int] = {}
    gaps: list[Gap] = []
    connectors: list[ConnectorReport] = []
    incidents: OpenIncidents = OpenIncidents()
    weather: Weather = msgspec.field(default_factory=Weather)
    schedules: ScheduleTrouble = msgspec.field(default_factory=ScheduleTrouble)
    active_triggers: int = 0


class Overviews:
    """However many dashboards and scrapers ask, Redis is read about once a second."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, asyncio.Lock()
        self._latest: tuple[float, Overview] | None = None

    async def current(self) -> Overview:
        async with self._lock:
            if not self._latest or time.monotonic() - self._latest[0] > _FRESH_SECONDS:
                overview = await read_overview(self._store)
                self._latest = time.monotonic(), overview
            return self._latest[1]


async def read_overview(store: Store) -> Overview:
    # At once, as on a worker that ingests each round trip may wait for a batch.
    (census, workers, scores, facts), (groups, open_triggers, last_hour, losses) = await asyncio.gather(
        asyncio.gather(take_census(store), heartbeats(store), stored_scores(store), store.server_facts()),
        asyncio.gather(
            count_groups(store),
            count_open_triggers(store),
            _activity(store, time.time()),
            read_losses(store),
        ),
    )
    lag: Counter[str] = Counter()
    for worker in workers:
        lag.update(worker.lag_messages)
    scored = {day: sums for day, sums in scores.items() if sums[DaySum.LOAD_KW] > 0}
    latest = list(scored)[-ROLLING_DAYS:]
    fleet_time = min(filter(None, (worker.fleet_time for worker in workers)), default=None)
    return Overview(
        prefix=store.prefix,
        meters=census.meters,
        groups=groups,
        readings_per_second=round(sum(worker.readings_per_second for worker in workers), 1),
        lag_messages=dict(lag),
        fleet_time=fleet_time,
        open_anomalies=census.open_anomalies,
        open_by_severity=census.open_by_severity,
        open_triggers=open_triggers,
        accuracy=_accuracy(latest[-1], *(scored[day] for day in latest)) if latest else None,
        accuracy_by_day=[_accuracy(day, sums) for day, sums in scored.items()],
        queues=census.queues,
        quarantined_records=census.quarantined,
        redis=_redis_state(facts),
        workers=workers,
        activity=last_hour,
        doubted_totals=_doubted(losses),
        active_triggers=await count_overloads(store),
        gaps=await read_gaps(store),
        connectors=await read_reports(store),
        incidents=await read_open_incidents(store),
        weather=await read_weather_state(store, fleet_time),
        schedules=await schedule_trouble(store, time.time()),
    )


def _doubted(losses: Losses) -> Stretch | None:
    start = utc(losses.doubted_from) if losses.doubted_from else None
    return Stretch(start, utc(losses.doubted_until)) if losses.doubted_until else None


def _accuracy(day: int, first: Floats, *more: Floats) -> Accuracy:
    meters, load_kw, error_kw, mean7_error_kw, coverage = sum(more, first).tolist()
    shares = (error_kw / load_kw, mean7_error_kw / load_kw, coverage / meters)
    return Accuracy(date.fromordinal(day), round(meters), *(round(share, 4) for share in shares))


def _redis_state(facts: list[dict[str, Any]]) -> RedisState:
    shares = [each["used_memory"] / each["maxmemory"] for each in facts if each.get("maxmemory")]
    used_bytes = sum(each.get("used_memory", 0) for each in facts)
    return RedisState(used_bytes, round(max(shares), 4) if shares else None, redis_warnings(facts))


async def _activity(store: Store, wall_time: float) -> Activity:
    steps = await activity(store, wall_time)
    # The step that is running is not counted in full yet.
    stop = int(wall_time - STEP_SECONDS / 2) // STEP_SECONDS * STEP_SECONDS
    starts = range(stop - SPAN_SECONDS, stop, STEP_SECONDS)
    readings, forecasts = (
        [steps[at][name] if at in steps else 0 for at in starts] for name in ("readings", "forecasts")
    )
    totals = sum(steps.values(), Counter[str]())
    dead, faults = (
        {name.removeprefix(kind): count for name, count in totals.most_common() if name.startswith(kind)}
        for kind in ("dead:", "fault:")
    )
    return Activity(
        utc(starts[0]), STEP_SECONDS, readings, forecasts, dead, faults.get("model_raised", 0), faults
    )
