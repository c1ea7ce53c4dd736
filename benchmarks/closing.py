"""The cost of closing a home's day with `combined`, beside a release and mlforecast; and scale-out.

The days wait in Redis, and forecast workers are measured while they work them off: loading, refits, the
pooled model's samples, storing and publishing. Today's code and the release take turns, day by day, each
with a Redis of its own. They share a broker, which is warmed up first, and each goes first every other day.
"""

import argparse
import signal
import time
from contextlib import ExitStack

import numpy as np

from benchmarks.service.closing_peers import mlforecast_seconds
from benchmarks.service.fleet import fleet_kwh, readings, simulate_homes, write_fleet
from benchmarks.service.release import ReleaseRig
from benchmarks.service.rig import RECOMMENDED_REDIS, Rig, cpu_seconds, held_still, servers
from benchmarks.service.warm_broker import wait_until_idle, warm_up
from tests.servers.redis_servers import RedisNode

RELEASE = "d19ecdc"
# A worker's first days also load its libraries and kernels, and train the pool. River comes on the third.
_FIRST_DAYS, _ONE_WORKER_DAYS, _TWO_WORKER_DAYS = range(3), range(3, 10), range(10, 14)


def close_day(rig, homes, meters, day):
    """Milliseconds a meter: of CPU in the forecast workers, Redis and Kafka, and on the clock."""
    ingest, *workers = rig.processes

    def spent():
        return np.array([*(cpu_seconds(*own) for own in (workers, [rig.redis_server], [rig.broker])), 0])

    ingest.send_signal(signal.SIGCONT)
    with held_still(*workers):
        rig.produce(readings(homes, meters, [48 * day], 48))
        rig.wait_for_ingest()
        rig.wait_while(lambda: rig.queued("outbox"))
        ingest.send_signal(signal.SIGSTOP)
        published = rig.count("forecasts")
        wait_until_idle(rig.broker)
        before, started = spent(), time.monotonic()
    rig.wait_for_queues("handovers")
    seconds = time.monotonic() - started
    # A rewrite that this day has set off is a part of its cost.
    rig.wait_while(lambda: rig.redis.info("persistence")["aof_rewrite_in_progress"], 0.05)
    costs = spent() - before + (0, 0, 0, seconds)
    assert rig.count("forecasts") - published == meters
    for worker in workers:
        worker.send_signal(signal.SIGSTOP)
    # As the group role would.
    rig.redis.delete(*rig.redis.keys("*:ledger"))
    return 1000 * costs / meters


def close_days(rigs, homes, meters, days):
    costs = {name: [] for name in rigs}
    for day in days:
        for name in reversed(rigs) if day % 2 else rigs:
            costs[name].append(close_day(rigs[name], homes, meters, day))
    return {name: np.mean(own, axis=0) for name, own in costs.items()}


def resume(rig):
    for process in rig.processes:
        process.send_signal(signal.SIGCONT)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=2000)
    parser.add_argument("--no-peers", action="store_true")
    arguments, _ = parser.parse_known_args()
    homes, meters = simulate_homes(days_to_come=_TWO_WORKER_DAYS.stop), arguments.meters
    with servers() as (broker, redis), ExitStack() as opened:
        warm_up(broker)
        ours = opened.enter_context(Rig(broker, redis))
        write_fleet(ours.redis, ours.prefix, homes, meters)
        rigs = {"one forecast worker": ours}
        if not arguments.no_peers:
            other_redis = opened.enter_context(RedisNode(RECOMMENDED_REDIS))
            release = opened.enter_context(ReleaseRig(broker, other_redis, RELEASE))
            release.write_fleet(homes, meters)
            rigs[f"release {RELEASE}"] = release
        for rig in rigs.values():
            rig.worker("ingest")
            rig.worker("forecast")
            opened.callback(resume, rig)
        close_days(rigs, homes, meters, _FIRST_DAYS)
        rows = close_days(rigs, homes, meters, _ONE_WORKER_DAYS)
        resume(ours)
        ours.worker("forecast")
        close_day(ours, homes, meters, _TWO_WORKER_DAYS[0])
        rows |= close_days({"two forecast workers": ours}, homes, meters, _TWO_WORKER_DAYS[1:])

    first = rows["one forecast worker"][:3].sum()
    title = f"ms of CPU a day, {meters:,} homes"
    print(f"{title:<32} workers   Redis   Kafka     all  first row over it  days/s")
    for name, (*costs, clock) in rows.items():
        columns = "".join(f"{each:>8.3f}" for each in (*costs, sum(costs)))
        print(f"{name:<32}{columns}{first / sum(costs):>19.2f}{1000 / clock:>8,.0f}", flush=True)
    if not arguments.no_peers:
        peer = 1000 * mlforecast_seconds(fleet_kwh(homes, meters, days=56))
        print(f"{'mlforecast, with no training':<32}{peer:>8.3f}{peer:>24.3f}{first / peer:>19.2f}")


if __name__ == "__main__":
    main()
