"""What the dashboard's requests cost with 100,000 meters, beside the same requests with 1,000.

A tenth of the meters have an open anomaly, and each hundred have a group with a limit near its peak. Empty
groups bring those to one for five meters. The cost is the CPU time of the web worker and Redis together, less
what they use when idle. Then Chromium opens each page, with nothing cached.
"""

import argparse
import json
import math
import statistics
import time
import urllib.request

from playwright.sync_api import TimeoutError as PageTimeout

from benchmarks.service.fleet import METERS_A_FEEDER, meter_id, simulate_homes, write_fleet
from benchmarks.service.rig import Rig, cpu_seconds, peak_megabytes
from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import UNPLACED, Placement
from metercast.embedded.ports import HOST, free_port
from metercast.embedded.worker import start_worker
from streams.store.commit import Commit
from streams.store.flags import commit_anomalies
from streams.store.group_pages import GroupKeys
from streams.store.incidents import Known
from streams.store.keys import DEFAULT_SHARDS, Shard, shard_of
from streams.store.meters import DELTAS
from tests.end_to_end.browser import open_browser
from tests.servers.brokers import EmbeddedBroker
from tests.servers.redis_servers import RedisNode

FEW = 1000
METERS_A_GROUP = 5
METER = meter_id(0)
# Each is asked this often, with this pause. The fleet's answer is reused for a second.
REQUESTS = {
    "fleet": (6, 1.05),
    "meters?limit=50": (60, 0),
    "meters?limit=50&search=nothing": (30, 0),
    "anomalies?status=open&limit=50": (60, 0),
    "anomalies?limit=50": (60, 0),
    "anomalies?status=open&limit=50&group=substation-0/feeder-3": (10, 0),
    "anomalies?status=open&limit=50&acknowledged=true": (10, 0),
    "risks?limit=7": (20, 0),
    "demand-response?status=open&limit=6": (30, 0),
    "groups?search=nothing&limit=40": (30, 0),
    "groups/substation-0/meters?limit=50": (30, 0),
    "groups?parent=substation-0&limit=40": (60, 0),
    f"meters/{METER}/forecast": (300, 0),
    f"meters/{METER}/readings": (60, 0),
    f"meters/{METER}/states": (60, 0),
}
PAGES = {
    "": "mc-chart svg",
    "meters": "tbody tr",
    "meters?search=0999": "tbody tr",
    f"meter?id={METER}": "mc-heatmap svg",
    "meters?group=substation-0": "tbody tr",
    "groups": ".tree a",
    "groups?id=substation-0": ".tree a",
    "groups?id=substation-0/feeder-3": ".tree a",
    "anomalies": ".events li",
    "anomalies?group=substation-0/feeder-3": ".events li",
    "anomalies?acknowledged=true": ".empty",
    "risks": "tbody tr",
    "dispatches": ".empty",
}


def load_feeders(rig, homes, count):
    """Each gets its last two days of load, and a limit from 0.8 to 1.6 times their peak."""
    for feeder in range(count // METERS_A_FEEDER):
        group, deltas = f"substation-{feeder // 100}/feeder-{feeder}", GroupDeltas()
        stays = [(0, Placement(group, "residential").key)]
        for number in range(METERS_A_FEEDER):
            meter = homes.meters[number % len(homes.meters)]
            for day in (meter.history.exact_day(meter.history.last_day), meter.live.today):
                deltas.book_day(stays, day)
        rig.redis.xadd(Shard(rig.prefix, feeder % 64).deltas, {"": DELTAS.encode(deltas.entries())})
        peak_kw = 2 * METERS_A_FEEDER * homes.year_kwh[:, -96:].mean(axis=0).max()
        limit = {"group": group, "limit_kw": peak_kw * (0.8 + feeder % 9 / 10)}
        rig.producer.produce(f"{rig.prefix}.groups", json.dumps(limit), group)
    for number in range(count // METERS_A_GROUP - count // METERS_A_FEEDER):
        group = f"zone-{number}"
        rig.producer.produce(f"{rig.prefix}.groups", json.dumps({"group": group}), group)
    rig.producer.flush()


def populate(rig, homes, count):
    write_fleet(rig.redis, rig.prefix, homes, count)
    load_feeders(rig, homes, count)
    silent = Anomaly(Kind.SILENT, homes.start, None, Severity.WARNING, None, None, "No reading for 30 hours.")
    flags = {}
    for name in map(meter_id, range(0, count, 10)):
        flags.setdefault(shard_of(name, DEFAULT_SHARDS), []).append((name, silent))
    for number, own in flags.items():
        commit = Commit(shard := Shard(rig.prefix, number))
        commit_anomalies(commit, shard, own, lambda _: UNPLACED, Known())
        rig.redis.execute_command(*commit.command())
    with rig.start(
        start_worker(rig.variables() | {"METERCAST_SESSION_TIMEOUT": "10"}, ["--role=groups"]), "ready"
    ):
        keys = GroupKeys(rig.prefix)
        rig.wait_while(lambda: rig.queued("ledger") or rig.redis.zcard(keys.names) < count // METERS_A_GROUP)
        # Among many groups, forecasts come in a step of their own.
        rig.wait_while(lambda: rig.redis.zcount(keys.clock_due, 0, time.time() + 30))
    rig.processes.clear()


def cpu_milliseconds(url, repeats, pause_seconds, processes, idle_share):
    urllib.request.urlopen(url).read()
    before, started = cpu_seconds(*processes), time.monotonic()
    for _ in range(repeats):
        time.sleep(pause_seconds)
        urllib.request.urlopen(url).read()
    return 1000 * (cpu_seconds(*processes) - before - idle_share * (time.monotonic() - started)) / repeats


def page_milliseconds(browser, url, selector):
    with browser.new_page() as page:
        page.goto(url, wait_until="commit")
        try:
            return page.wait_for_function(
                "wanted => document.querySelector(wanted) && performance.now()", arg=selector, timeout=10_000
            ).json_value()
        except PageTimeout:
            print(f"{url} did not draw `{selector}`. It says: {page.inner_text('body')[:600]!r}")
            return math.inf


def measure(rig, homes, count):
    populate(rig, homes, count)
    address = f"{HOST}:{free_port()}"
    web = rig.start(
        start_worker(rig.variables() | {"METERCAST_HTTP": address}, ["--role=web"]), "ready to work"
    )
    processes = (web, rig.redis_server)
    before = cpu_seconds(*processes)
    time.sleep(4)
    idle_share = (cpu_seconds(*processes) - before) / 4
    found = {
        f"/v1/{path}, CPU ms": cpu_milliseconds(f"http://{address}/v1/{path}", *how, processes, idle_share)
        for path, how in REQUESTS.items()
    }
    with open_browser() as browser:
        for page, selector in PAGES.items():
            times = [page_milliseconds(browser, f"http://{address}/#/{page}", selector) for _ in range(3)]
            found[f"page #/{page}, ms until drawn"] = statistics.median(times)
    return found | {"web worker, peak MB": peak_megabytes(web)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--meters", type=int, default=100_000)
    sizes, started = (FEW, parser.parse_args().meters), time.monotonic()
    homes = simulate_homes(open_intervals=20)
    # A request reads the history of its own meter alone, so the others' can be short.
    for meter in homes.meters[1:]:
        del meter.history.sealed_days[:-1]
        meter.history.older, meter.history.memory = [], b""
    results = []
    with EmbeddedBroker() as broker, RedisNode() as redis:
        for count in sizes:
            with Rig(broker, redis) as rig:
                results.append(measure(rig, homes, count))
            print(f"{count:,} meters are measured after {time.monotonic() - started:.0f} s", flush=True)
    print(f"{'meters':<72}{sizes[0]:>9,}{sizes[1]:>9,}  ratio")
    for name, few in results[0].items():
        print(f"{name:<72}{few:>9.1f}{results[1][name]:>9.1f}{results[1][name] / few:>7.1f}")
    for ending in ("CPU ms", "ms until drawn"):
        own = sorted(value for name, value in results[1].items() if name.endswith(ending))
        print(f"With {sizes[1]:,}, {ending}: median {statistics.median(own):.0f}, most {own[-1]:.0f}")


if __name__ == "__main__":
    main()
