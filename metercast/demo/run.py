"""The course of the demo: send, wait for the last forecast, show the results, and stream on."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import date, timedelta

import polars as pl
from aiokafka import AIOKafkaConsumer, TopicPartition
from rich.console import Console, RenderableType
from rich.text import Text

from forecasting.meter.calendar import day_bounds
from metercast.demo.comparison import compare
from metercast.demo.dispatching import run_loop
from metercast.demo.received import Received
from metercast.demo.results import Results
from metercast.demo.scenario import Scenario, local_day
from metercast.demo.sections import SECTIONS
from metercast.demo.sections.demand_response import trigger_line
from metercast.demo.sections.flags import flag_line
from metercast.demo.sections.incidents import incident_line
from metercast.embedded.service import Service
from metercast.terminal.progress import progress
from metercast.transfer.replay import replay
from streams.kafka.clients import deliver, open_consumer, open_producer
from streams.messages.anomalies import AnomalyMessage
from streams.messages.forecasts import ForecastMessage
from streams.messages.groups import TriggerMessage
from streams.messages.incidents import IncidentMessage
from streams.messages.topics import OUTPUT_TOPICS, Topic
from streams.messages.weather import weather_messages
from streams.store.connection import open_store
from streams.store.group_index import groups_are_behind

# Half an hour of readings a second.
LATER_SPEED = 1800
SECONDS_BETWEEN_LINES = 12
# How long the worker may publish no forecast before the demo goes on without it. A first run compiles
# its kernels in that time. Once readings were refused, some forecasts are not to be expected.
PATIENCE_SECONDS = 300
PATIENCE_AFTER_REFUSAL_SECONDS = 60
GROUP_PATIENCE_SECONDS = 120


def run_demo(scenario: Scenario, service: Service, keep_streaming: bool) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    for line in scenario.description:
        console.print(line)
    settings = service.settings
    console.print(f"Kafka at {settings.kafka}, Redis at {settings.redis_address}, and a worker.", style="dim")
    console.print("The worker's first run compiles its models, which takes a while.", style="dim")
    asyncio.run(_run(scenario, service, console, keep_streaming))


async def _run(scenario: Scenario, service: Service, console: Console, keep_streaming: bool) -> None:
    started, settings = time.monotonic(), service.settings
    async with _output_consumer(service) as consumer:
        received = Received(consumer, settings.prefix)
        async with open_producer(settings) as producer:
            await deliver(producer, settings.prefix, scenario.registry)
            if scenario.station and scenario.weather:
                await deliver(producer, settings.prefix, weather_messages(scenario.station, scenario.weather))
        await replay([scenario.readings], settings, None, lambda _: None)
        unfinished = await _await_forecasts(scenario, service, received)
        groups_done = await _await_groups(scenario, service, received)
        console.print(
            f"{scenario.readings.height:,} readings in, {received.count(Topic.FORECASTS):,} forecasts out, "
            f"in {time.monotonic() - started:.0f} s."
        )
        if unfinished:
            console.print(f"The last forecasts of {unfinished} meters did not come.", style="yellow")
        if not groups_done:
            console.print("The groups are still behind, so their results lack the end.", style="yellow")
        forecasts = received.messages(Topic.FORECASTS, ForecastMessage)
        compared = compare(scenario.readings, forecasts, scenario.timezone)
        results = Results(scenario, received, compared, settings.model, console.options.ascii_only)
        for title, section in SECTIONS.items():
            _show(title, list(section(results)), console)
        later = scenario.later_readings
        if scenario.dispatches:
            lines, later = await run_loop(results, service)
            _show("From a warning to its settlement", lines, console)
        if keep_streaming:
            # From here on Ctrl-C is the way to end, and no failure.
            with suppress(asyncio.CancelledError):
                await _stream_on(results, later, service, console)


@asynccontextmanager
async def _output_consumer(service: Service) -> AsyncIterator[AIOKafkaConsumer]:
    settings = service.settings
    async with open_consumer(settings, fetch_max_wait_ms=200) as consumer:
        names = [topic.named(settings.prefix) for topic in OUTPUT_TOPICS]
        consumer.assign([TopicPartition(name, each) for name in names for each in range(settings.partitions)])
        yield consumer


def final_forecast_days(readings: pl.DataFrame, timezone: str) -> dict[str, tuple[date, date]]:
    """Each meter's first day, and the day after its last closed one: where its last forecast starts."""
    days = readings.group_by("meter_id", local_day(timezone)).agg(minutes=pl.col("interval_minutes").sum())
    spans = {}
    for (meter_id,), own in days.sort("day").group_by("meter_id"):
        dates: list[date] = own["day"].to_list()
        complete = own["minutes"][-1] >= day_bounds(timezone, dates[-1].toordinal()).intervals(1)
        if closed := dates if complete else dates[:-1]:
            spans[meter_id] = (dates[0], closed[-1] + timedelta(1))
    return spans


async def _await_forecasts(scenario: Scenario, service: Service, received: Received) -> int:
    """Return how many meters' last forecasts did not come."""
    spans = final_forecast_days(scenario.readings, scenario.timezone)

    def days_left() -> list[int]:
        newest = received.forecast_days
        return [max(0, (last - newest.get(meter, first)).days) for meter, (first, last) in spans.items()]

    left, moved_at = sum(days_left()), time.monotonic()
    with progress("Forecasting meter-days", left) as advance:
        while left:
            await received.fetch(seconds=0.3)
            service.worker.check()
            done = left - sum(days_left())
            advance(done)
            left, moved_at = left - done, time.monotonic() if done else moved_at
            refused = received.count(Topic.DEAD_LETTERS)
            if time.monotonic() - moved_at > (
                PATIENCE_AFTER_REFUSAL_SECONDS if refused else PATIENCE_SECONDS
            ):
                if not refused:
                    raise service.worker.failure(f"published no forecast for {PATIENCE_SECONDS} s")
                break
    return sum(map(bool, days_left()))


def _has_explained_flag(received: Received) -> bool:
    return any(flag.incident for flag in received.messages(Topic.ANOMALIES, AnomalyMessage))


async def _await_groups(scenario: Scenario, service: Service, received: Received) -> bool:
    """Say whether the totals, schedules and incidents of the newest readings came out in time."""
    deadline = time.monotonic() + GROUP_PATIENCE_SECONDS
    async with open_store(service.settings) as store:
        while await groups_are_behind(store, time.time()) or (
            scenario.outage and not _has_explained_flag(received)
        ):
            if time.monotonic() > deadline:
                return False
            await received.fetch(seconds=0.2)
            service.worker.check()
    # The flags of the last days are on a topic of their own, and may be just behind.
    settled = time.monotonic() + 5
    while await received.fetch(seconds=1) and time.monotonic() < settled:
        pass
    return True


def _show(title: str, parts: Sequence[RenderableType], console: Console) -> None:
    if parts:
        console.print()
        console.rule(Text(title, "bold"), align="left", style="dim")
        for part in parts:
            console.print(part)


async def _stream_on(results: Results, later: pl.DataFrame, service: Service, console: Console) -> None:
    received = results.received
    console.print()
    console.print(f"Dashboard: {service.dashboard_url}", style="bold")
    console.print(
        f"To write through its API: METERCAST_HTTP_WRITE_TOKEN={service.write_token}", soft_wrap=True
    )
    pace = "Streaming on, half an hour of readings a second." if later.height else "All readings are sent."
    console.print(f"{pace} Ctrl-C stops everything.")
    sent: list[int] = []
    sending = asyncio.create_task(replay(later.iter_slices(2000), service.settings, LATER_SPEED, sent.append))
    count = forecasts = 0
    line_at = time.monotonic() + SECONDS_BETWEEN_LINES
    try:
        while True:
            received.clear()
            await received.fetch(seconds=0.3)
            service.worker.check()
            if sending.done():
                sending.result()
            forecasts += received.count(Topic.FORECASTS)
            for flag in received.messages(Topic.ANOMALIES, AnomalyMessage):
                if flag.status == "open" and flag.severity != "info":
                    console.print(flag_line(results, flag))
            for incident in received.messages(Topic.INCIDENTS, IncidentMessage):
                console.print(incident_line(results, incident), style="bold")
            for trigger in received.messages(Topic.DEMAND_RESPONSE, TriggerMessage):
                console.print(trigger_line(results, trigger))
            if sent and time.monotonic() > line_at:
                count, line_at = count + sum(sent), line_at + SECONDS_BETWEEN_LINES
                sent.clear()
                now = results.local(later["timestamp"][count - 1])
                console.print(f"{now}: {count:,} more readings, {forecasts:,} more forecasts", style="dim")
    finally:
        sending.cancel()
        await asyncio.wait([sending])
