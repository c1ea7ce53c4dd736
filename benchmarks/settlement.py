"""One dispatch to a whole fleet with a year of state: python -m benchmarks.settlement

The fleet has been read to 19:00. It is timed from the dispatch until every meter knows of it, and from the
reading that ends the event until the whole is settled for all. The peer is a half-hour with no dispatch.
`--late` costs a forecast for each meter, so give it a smaller fleet.
"""

import argparse
import json
import time

from benchmarks.service.fleet import readings, simulate_homes, write_fleet
from benchmarks.service.rig import Rig, cpu_seconds, peak_megabytes, servers
from forecasting.demand_response.dispatch import Dispatch
from forecasting.demand_response.whole import Whole
from forecasting.steps.calls import DayForecast
from forecasting.steps.live import Rules
from forecasting.steps.meter_baseline import MeterLoad
from forecasting.steps.ordinary.batch import take_ordinary
from streams.store.group_pages import GroupKeys
from streams.store.records import Codec


def compile_kernels(homes):
    """An installation does that once, and keeps them on disk."""
    take_ordinary([], [], [], Rules())
    history, dispatch = homes.meters[0].history, Dispatch(homes.start, end := homes.start + 1800, end)
    MeterLoad.of(history, None, None).settlement(dispatch, DayForecast.of(history.forecast, end), None)


def run(rig, homes, meters, late):
    write_fleet(rig.redis, rig.prefix, homes, meters)
    workers = {name: rig.worker(name.split()[0]) for name in ("ingest", "forecast 1", "forecast 2", "groups")}
    measured = workers | {"Redis": rig.redis_server, "Kafka": rig.broker}
    rig.wait_for_queues("ledger")

    def timed(label, act, name=None):
        before, started = {each: cpu_seconds(own) for each, own in measured.items()}, time.monotonic()
        act()
        rig.wait_for_ingest()
        rig.wait_while(lambda: name and not is_done(name, label))
        rig.wait_for_queues("handovers", "ledger")
        costs = {each: cpu_seconds(own) - before[each] for each, own in measured.items()}
        parts = ", ".join(f"{each} {cost:.1f}" for each, cost in costs.items())
        print(
            f"{label:34}{time.monotonic() - started:6.1f} s; CPU {sum(costs.values()):.1f} s: {parts}",
            flush=True,
        )

    def is_done(name, label):
        stored = rig.redis.hget(GroupKeys(rig.prefix).dispatches, name)
        whole = stored and Codec(Whole).decode(stored)
        return whole and ("settle" not in label or (whole.result and whole.result.reporting == meters))

    def send(name, end):
        dispatch = {"dispatch_id": name, "group": "*", "start": end - 7200, "end": end}
        rig.producer.produce(f"{rig.prefix}.dispatches", json.dumps(dispatch), name)
        rig.producer.flush()

    print(f"\n{meters:,} meters", flush=True)
    timed("a half-hour, with no dispatch", lambda: rig.produce(readings(homes, meters, [0])))
    timed("record a dispatch", lambda: send("today", homes.start + 3600), "today")
    timed("its last half-hour, and settle it", lambda: rig.produce(readings(homes, meters, [1])), "today")
    assert rig.count("settlements") > meters
    if late:
        timed("record and settle yesterday's", lambda: send("late", homes.start - 86400), "late")
    print("peak MB:", ", ".join(f"{name} {peak_megabytes(each):,.0f}" for name, each in measured.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=[100_000])
    parser.add_argument("--late", action="store_true", help="also one whose day the models must unlearn")
    arguments, _ = parser.parse_known_args()
    began, homes = time.monotonic(), simulate_homes(open_intervals=38)
    compile_kernels(homes)
    with servers() as started:
        for meters in arguments.meters:
            with Rig(*started) as rig:
                run(rig, homes, meters, arguments.late)
    print(f"The whole run took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()
