"""A whole fleet with a year of state, through its evening and a midnight, with every agent running.

1. A burst of half-hours waits in Kafka, and is ingested at once. That gives the peak rate.
2. The next half-hours arrive at half of that rate, while probes time the way from reading to flag.
3. The day's last readings arrive at that rate too and close every meter's day, while the probes go on.
"""

import argparse
import time

from benchmarks.ingest import measure
from benchmarks.service.fleet import readings, simulate_homes, write_fleet
from benchmarks.service.probes import Probes
from benchmarks.service.rig import Rig, cpu_seconds, lower_priority, peak_megabytes, servers

# A small fleet sends several half-hours in steps 1 and 2, so that each is long enough to time.
_READINGS_A_STEP = 200_000


def run(rig, meters, one_process):
    step = min(23, -(-_READINGS_A_STEP // meters))
    homes, empty = simulate_homes(open_intervals=47 - 2 * step), rig.megabytes_in_redis()
    write_fleet(rig.redis, rig.prefix, homes, meters)
    if one_process:
        workers = {"all roles": rig.worker("ingest", "forecast", "groups")}
    else:
        workers = {
            name: rig.worker(name.split()[0]) for name in ("ingest", "forecast 1", "forecast 2", "groups")
        }
        # Seven processes share the cores, and only ingest is on the way from a reading to its flag.
        for worker in rig.processes[1:]:
            lower_priority(worker)
    rig.wait_for_queues("ledger")
    print(f"\n{meters:,} meters, workers: {', '.join(workers)}", flush=True)

    own, redis, rate, _ = measure(rig, rig.processes[0], rig.prefix, readings(homes, meters, range(step)))
    print(
        f"burst: {rate:,.0f} readings/s; µs a reading: {own:.1f} in the worker, {redis:.1f} in Redis",
        flush=True,
    )
    rig.wait_for_queues("ledger")

    with Probes(rig, homes.start - 3600) as probes:
        rig.produce(readings(homes, meters, range(step, 2 * step)), rate / 2)
        rig.wait_for_ingest()
    print(f"reading to flag at {rate / 2:,.0f} readings/s: {probes}", flush=True)
    rig.wait_for_queues("ledger")

    measured = workers | {"Redis": rig.redis_server, "Kafka": rig.broker}
    before, started = {name: cpu_seconds(each) for name, each in measured.items()}, time.monotonic()
    with Probes(rig, homes.start - 3600) as probes:
        rig.produce(readings(homes, meters, [2 * step]), rate / 2)
        rig.wait_for_ingest()
        rig.wait_while(lambda: rig.queued("handovers"))
    rig.wait_for_queues("ledger")
    seconds = time.monotonic() - started
    costs = {name: 1000 * (cpu_seconds(each) - before[name]) / meters for name, each in measured.items()}
    assert rig.count("forecasts") >= meters
    print(f"midnight: {seconds:,.0f} s until the last forecast and total; reading to flag: {probes}")
    print(
        "ms of CPU a meter:",
        ", ".join(f"{name} {cost:.3f}" for name, cost in costs.items()),
        f"; all {sum(costs.values()):.3f}",
    )
    print("peak MB:", ", ".join(f"{name} {peak_megabytes(each):,.0f}" for name, each in measured.items()))
    print(f"Redis: {1000 * (rig.megabytes_in_redis() - empty) / meters:.1f} kB a meter", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--one-process", action="store_true", help="all roles in one worker")
    arguments, _ = parser.parse_known_args()
    # Rewriting an append-only file forks Redis, for which the largest fleet leaves no memory.
    with servers(["--appendonly", "no", "--save", ""]) as started:
        for meters in arguments.meters:
            with Rig(*started) as rig:
                run(rig, meters, arguments.one_process)


if __name__ == "__main__":
    main()
