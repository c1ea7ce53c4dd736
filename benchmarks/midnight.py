"""A whole fleet with a year of state, through its evening and a midnight, with every agent running.

1. After one half-hour to warm up, a burst of half-hours waits in Kafka. Its ingest gives the peak rate.
2. The next half-hours arrive at half of that rate, while probes time the way from reading to `high` flag.
3. The day's last readings arrive within 30 s, if that rate allows, and close every meter's day. The next
   day's readings and the probes go on until the last forecast and group forecast. Each probe ends its
   meter's day, which so joins the back of the queue, and starts the next with a spike.
"""

import argparse
import time
from itertools import islice

from benchmarks.ingest import measure
from benchmarks.service.fleet import (
    in_three_levels,
    on_feeders,
    readings,
    simulate_homes,
    spiking,
    with_first,
    write_fleet,
)
from benchmarks.service.probes import A_SECOND, Probes
from benchmarks.service.rig import Rig, cpu_seconds, lower_priority, peak_megabytes, servers
from metercast.embedded.ports import HOST, free_port
from streams.processing import kernel
from streams.store.keys import DEFAULT_SHARDS, Shard

# A small fleet sends several half-hours in steps 1 and 2, so that each is long enough to time.
_READINGS_A_STEP = 200_000
# About the mean rate of two million meters.
_NIGHT_RATE = 1000
# These close their days beforehand, as a worker's first closes load its libraries and kernels.
_EARLY_METERS = 200


def seed(rig, homes, meters, groups):
    started, path_of = time.monotonic(), in_three_levels(meters, groups) if groups else on_feeders
    with rig.filling_redis():
        write_fleet(rig.redis, rig.prefix, homes, meters, path_of)
    seconds = time.monotonic() - started
    print(f"\nwrote {meters:,} meters in {seconds:,.0f} s: {rig.megabytes_in_redis():,.0f} MB", flush=True)


def queue_ends(rig, kind):
    keys = (Shard(rig.prefix, number).key(kind) for number in range(DEFAULT_SHARDS))
    return {key: newest[0][0] for key in keys if (newest := rig.redis.xrevrange(key, count=1))}


def run(rig, meters, options):
    step = max(2, min(22, -(-_READINGS_A_STEP // meters)))
    # Which of the half-hours to come is the day's last.
    last = 1 + 2 * step
    homes, empty = simulate_homes(open_intervals=47 - last), rig.megabytes_in_redis()
    # Each probe uses up a meter. This allows midnight 5 ms a meter.
    spare = A_SECOND * (400 + meters // 200) + _EARLY_METERS
    seed(rig, homes, meters + spare, options.groups)
    if options.one_process:
        rig.given["http"] = f"{HOST}:{free_port()}"
        workers = {"all roles": rig.worker()}
    else:
        workers = {
            name: rig.worker(name.split()[0]) for name in ("ingest", "forecast 1", "forecast 2", "groups")
        }
        # Seven processes share the cores, and only ingest is on the way from most readings to their flags.
        for worker in rig.processes[1:]:
            lower_priority(worker)
    rig.wait_for_queues("ledger")
    print(f"{meters:,} meters, workers: {', '.join(workers)}", flush=True)

    rig.produce(readings(homes, meters, [0]))
    rig.wait_for_ingest()
    rig.wait_while(lambda: kernel.READY not in rig.processes[0].output())
    rig.wait_for_queues("ledger")
    cost = measure(rig, rig.prefix, readings(homes, meters, range(1, 1 + step)))
    rate = cost.readings_a_second
    print(f"burst: {rate:,.0f} readings/s; µs a reading in workers, Redis, Kafka and all: {cost}", flush=True)

    # The evening's spikes end with the day's last reading but one. Midnight's start the next day.
    probe_meters = iter(range(meters, meters + spare))
    with Probes(rig, (spiking(homes, each, last - 1) for each in probe_meters)) as probes:
        rig.produce(readings(homes, meters, range(1 + step, last)), rate / 2)
        rig.wait_for_ingest()
    print(f"reading to flag at {rate / 2:,.0f} readings/s: {probes}", flush=True)
    rig.produce(with_first(homes, each, last + 1) for each in islice(probe_meters, _EARLY_METERS))
    rig.wait_for_ingest()
    rig.wait_for_queues("handovers", "ledger")

    measured = workers | {"Redis": rig.redis_server, "Kafka": rig.broker}
    before, started = {name: cpu_seconds(each) for name, each in measured.items()}, time.monotonic()
    with Probes(rig, (spiking(homes, each, last + 1) for each in probe_meters)) as probes:
        last_rate = min(rate / 2, meters / options.last_seconds)
        rig.produce(readings(homes, meters, [last]), last_rate)
        night = readings(homes, meters, range(last + 1, last + 48))

        def go_on_until(kind):
            """Until all that the shards' queues of this kind hold now has been worked off."""
            ends = queue_ends(rig, kind)
            while any(rig.redis.xrange(key, "-", end, 1) for key, end in ends.items()):
                rig.produce(islice(night, _NIGHT_RATE), _NIGHT_RATE)
                for worker in rig.processes:
                    worker.check()
            return time.monotonic() - started

        rig.wait_for_ingest()
        forecast_seconds, seconds = go_on_until("handovers"), go_on_until("ledger")
    rig.wait_for_queues("handovers", "ledger")
    costs = {name: 1000 * (cpu_seconds(each) - before[name]) / meters for name, each in measured.items()}
    assert rig.count("forecasts") >= meters
    print(
        f"midnight, with the last readings at {last_rate:,.0f}/s: {forecast_seconds:,.0f} s until the last "
        f"forecast, and {seconds:,.0f} s until the groups have counted it; reading to flag: {probes}"
    )
    print(
        "ms of CPU a meter:",
        ", ".join(f"{name} {cost:.3f}" for name, cost in costs.items()),
        f"; all {sum(costs.values()):.3f}",
    )
    print("peak MB:", ", ".join(f"{name} {peak_megabytes(each):,.0f}" for name, each in measured.items()))
    print(f"Redis: {1000 * (rig.megabytes_in_redis() - empty) / (meters + spare):.1f} kB a meter", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--one-process", action="store_true", help="all roles in one worker, and no nice")
    parser.add_argument("--groups", type=int, help="put the meters in so many groups, in three levels")
    parser.add_argument("--last-seconds", type=float, default=30, help="over which the last readings arrive")
    parser.add_argument("--no-rewrites", action="store_true", help="for a Redis that has no room to fork")
    arguments, _ = parser.parse_known_args()
    with servers() as started:
        for meters in arguments.meters:
            with Rig(*started) as rig:
                rig.rewrite_percentage *= not arguments.no_rewrites
                run(rig, meters, arguments)


if __name__ == "__main__":
    main()
