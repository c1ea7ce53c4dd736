"""A million meters' groups on one worker and on two: python -m benchmarks.group_scale

Real group workers, Apache Kafka and Redis. Each transformer has 50 meters in two classes, and each group has
a limit. This process stands in for the other roles: it writes their deltas, and says how far the fleet is.
The last forecasts are the worst case: they change every group's, and none has been revised before them.
"""

import argparse
import asyncio
import time
from datetime import UTC, datetime
from itertools import cycle

from benchmarks import group_grid
from benchmarks.service.rig import Rig, cpu_seconds, peak_megabytes, servers
from streams.settings import load_settings
from streams.store.connection import open_store
from streams.store.group_pages import GroupKeys
from streams.store.heartbeats import Heartbeat, beat
from streams.store.keys import DEFAULT_SHARDS, Shard

READINGS_A_SECOND = 50_000
# That is a million in ten minutes.
FORECASTS_A_SECOND = 1700


def say_fleet_time(rig, instant, said):
    """Every few seconds. Return when it was last said."""
    if time.monotonic() < said + 4:
        return said

    async def say():
        at = datetime.fromtimestamp(instant, UTC)
        async with open_store(load_settings(**rig.given)) as store:
            await beat(
                store, "benchmark", Heartbeat("benchmark", "", [], at, "", "UTC", {}, [], 0, {}, 0, at)
            )

    asyncio.run(say())
    return time.monotonic()


def write(rig, entries, seconds, fleet_time):
    """Evenly over that time."""
    started, said, shards = (
        time.monotonic(),
        0.0,
        cycle([Shard(rig.prefix, each) for each in range(DEFAULT_SHARDS)]),
    )
    for count, entry in enumerate(entries):
        time.sleep(max(0, started + seconds * count / len(entries) - time.monotonic()))
        said = say_fleet_time(rig, fleet_time, said)
        rig.redis.xadd(next(shards).deltas, {"": entry})


def seconds_until_out(rig, fleet_time):
    started, said, due = time.monotonic(), 0.0, GroupKeys(rig.prefix).clock_due
    while rig.queued("ledger") or rig.redis.zcard(due) or rig.queued("outbox"):
        said = say_fleet_time(rig, fleet_time, said)
        for each in rig.processes:
            each.check()
        time.sleep(0.25)
    return time.monotonic() - started


def measure(rig, workers, transformers, readings, forecasts):
    size = group_grid.store_groups(rig.redis, rig.prefix, transformers)
    groups, own = rig.redis.zcard(GroupKeys(rig.prefix).names), [rig.worker("groups") for _ in range(workers)]
    # For the rebalance.
    time.sleep(4)
    print(f"{groups:,} groups, {workers} worker{'s' * (workers > 1)}; {size / 1000:.0f} kB a group")

    def report(what, seconds, topics, before):
        counts = ", ".join(f"{rig.count(each):,} {each}" for each in topics)
        spent = [f"{cpu_seconds(each) - at:.1f}" for each, at in zip(processes, before, strict=True)]
        print(f"  {what} {seconds:.1f} s after the last delta ({counts})")
        print(f"    CPU seconds: workers {' + '.join(spent[:-1])}, Redis {spent[-1]}", flush=True)

    processes = [*own, rig.redis_server]
    before = [cpu_seconds(each) for each in processes]
    write(rig, readings, transformers * group_grid.METERS / READINGS_A_SECOND, group_grid.MIDNIGHT)
    seconds = seconds_until_out(rig, group_grid.MIDNIGHT)
    report("a half-hour's totals and triggers:", seconds, ("group-loads", "demand-response"), before)

    before = [cpu_seconds(each) for each in processes]
    # While days wait to be closed, more forecasts are expected.
    closing = Shard(rig.prefix, 0).updates
    rig.redis.xadd(closing, {"": b""})
    write(rig, forecasts, transformers / FORECASTS_A_SECOND, group_grid.MIDNIGHT)
    rig.redis.delete(closing)
    report("all forecasts:", seconds_until_out(rig, group_grid.MIDNIGHT), ("group-forecasts",), before)
    print(f"    peak memory of a worker: {max(map(peak_megabytes, own)):.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transformers", type=int, default=20_000)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    given = parser.parse_args()
    deltas = group_grid.last_half_hour(given.transformers), group_grid.last_forecasts(given.transformers)
    with servers() as (broker, redis):
        for workers in given.workers:
            with Rig(broker, redis) as rig:
                measure(rig, workers, given.transformers, *deltas)


if __name__ == "__main__":
    main()
