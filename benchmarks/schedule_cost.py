"""What a schedule costs in CPU and in Redis: python -m benchmarks.schedule_cost [FEEDERS]

Simulated feeders of 100 meters, with weather, go through real group batches on an embedded Redis, a day at
a time. The peer is the same run with no issue times.
"""

import asyncio
import sys
import time
from dataclasses import replace

import numpy as np

from forecasting.groups.archive import KEPT_DAYS
from forecasting.groups.changes import Change, Terms
from forecasting.groups.curves import Curves
from forecasting.groups.deltas import Account, Booking, Entries, Membership
from forecasting.groups.packing import pack_rows
from forecasting.groups.placement import Placement, Site
from forecasting.groups.records import Kind
from forecasting.meter.calendar import DAY_SECONDS, day_at
from forecasting.schedules.known import PAST_DAYS
from forecasting.weather.record import record_of
from streams.processing.groups import GroupProcessor
from streams.settings import load_settings
from streams.store.connection import open_store
from streams.store.group_lanes import all_lanes
from streams.store.group_pages import page_of
from streams.store.meters import DELTAS
from streams.store.stations import load_weather
from tests.servers.choice import new_redis

START, MEASURED_DAYS, METERS = 1_704_672_000, 5, 100
DAYS = PAST_DAYS + MEASURED_DAYS


def dwh(chance, minutes, days, noise):
    hours = np.arange(days * 1440 // minutes) * minutes / 60 % 24
    kw = METERS * (0.3 + 0.6 * np.exp(-(((hours - 19) / 2.5) ** 2)))
    return (kw * minutes / 60 * 10_000 * chance.lognormal(0, noise, len(hours))).astype(int)


def day_of_feeder(placement, day, minutes, chance):
    """A day's readings, and forecasts that replace the last ones on two days and add a third."""
    start, slots = START + day * DAY_SECONDS, 1440 // minutes
    read = dwh(chance, minutes, 1, 0.1).tolist()
    is_new = np.arange(3 * slots) >= 2 * slots * bool(day)
    forecast = (dwh(chance, minutes, 3, 0.02) - dwh(chance, minutes, 3, 0) * ~is_new).tolist()
    tomorrow = day_at("UTC", start).day + 1
    ahead = pack_rows(np.array([forecast, METERS * is_new]))
    return Entries(
        [Booking(Account.LOAD, placement, start, minutes, read, [METERS] * slots, [9000] * slots)],
        [Membership(placement, 0, METERS)] * (not day),
        sites=[(placement, tomorrow, Site("GB-ENG", "airport"), METERS)],
        forecasts=[Curves(placement, tomorrow, start + DAY_SECONDS, minutes, ahead, METERS)],
    )


async def run(settings, feeders, terms):
    """CPU seconds for a feeder's day, without Redis's own, and the bytes of each kind of its pages."""
    chance, names = np.random.default_rng(0), [f"feeder-{number}" for number in range(feeders)]
    async with open_store(settings) as store:
        hours = START + 3600 * np.arange(24 * (DAYS + 9))
        values = np.full((len(hours), 3), np.nan)
        values[:, 0] = 8 + chance.normal(0, 0.3, len(hours)).cumsum().clip(-15, 15) + np.sin(hours / 13751)
        issues = [
            record_of(hours, hours - lead, values + lead / 1e5) for lead in (DAY_SECONDS * 2, 33 * 3600)
        ]
        for record in issues:
            await load_weather(store, {"airport": record}, KEPT_DAYS)
        batches = GroupProcessor(store, "UTC")
        await batches.apply({name: Change(terms=terms) for name in names})
        seconds = []
        for day in range(DAYS):
            lots = (day_of_feeder(Placement(name).key, day, terms.interval_minutes, chance) for name in names)
            await store.run(("XADD", store.shards[0].deltas, "*", "", DELTAS.encode(each)) for each in lots)
            started = time.process_time()
            while (await batches.run()).more:
                pass
            seconds.append(time.process_time() - started)
            await store.run(("DEL", lane.outbox) for lane in all_lanes(store.prefix))
            if day == DAYS - MEASURED_DAYS - 1:
                # Old detail goes by the wall clock, or at the end of an import.
                await batches.conclude(names, 0)
        sizes = {}
        for key in (batches.keys.pages(names[0]), batches.keys.archive(names[0])):
            for field, stored in (await store.one("HGETALL", key)).items():
                sizes.setdefault(page_of(field).kind, []).append(len(field) + len(stored))
        return np.mean(seconds[-MEASURED_DAYS:]) / feeders, sizes


async def main(feeders):
    with new_redis() as redis:
        for minutes in (30, 15):
            plain = Terms(interval_minutes=minutes)
            (without, _), (with_them, sizes) = [
                await run(load_settings(redis=redis.url, prefix=f"{label}{minutes}"), feeders, terms)
                for label, terms in (("plain", plain), ("scheduled", replace(plain, issue_times=(600,))))
            ]
            schedule, actual, memory = (
                np.mean(sizes[kind]) for kind in (Kind.SCHEDULES, Kind.ACTUALS, Kind.SCHEDULE_MEMORY)
            )
            kept_kb = (KEPT_DAYS * (schedule + actual) + memory) / 1000
            print(
                f"{minutes} minutes: a schedule takes {1000 * (with_them - without):.1f} ms, "
                f"{with_them / without - 1:.1f} times the group's own day. It is {schedule:.0f} bytes "
                f"and a day's load {actual:.0f}: {kept_kb:.0f} kB for {KEPT_DAYS} days."
            )


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if len(sys.argv) > 1 else 4))
