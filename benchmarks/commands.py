"""What `import` and `backtest` use as a file grows past their memory, and how soon `--help` answers."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from benchmarks.service.rig import RECOMMENDED_REDIS, cpu_seconds
from forecasting.simulation.fleet import FIRST_DAY
from streams.store.keys import DEFAULT_SHARDS, Shard
from tests.servers.redis_servers import RedisNode

MEGABYTE = 2**20
# In a process of its own, since a child's peak memory starts at its parent's. Copies of 20 homes, in time
# order, which is the harder one: no meter is whole until the file ends. An unused column widens the rows.
_WRITE = """
import sys
import polars as pl
from forecasting.simulation.fleet import simulate_fleet
meters, days, width = map(int, sys.argv[1:4])
homes = simulate_fleet(20, 0, days, timezone="UTC").readings().sort("timestamp")
copies = pl.DataFrame({"copy": [f"-{each}" for each in range(meters // 20)]})
with open(sys.argv[4], "wb") as file:
    for number, some in enumerate(homes.iter_slices(2000)):
        rows = some.join(copies, how="cross", maintain_order="left")
        address = {"address": pl.lit("x" * width)} if width else {}
        rows = rows.select(pl.col("meter_id") + pl.col("copy"), "timestamp", "kwh", **address)
        rows.write_csv(file, include_header=not number, datetime_format="%FT%TZ")
"""


class Used(NamedTuple):
    seconds: float
    # With that of its children.
    cpu_seconds: float
    # Resident: the peak of the largest process, and that of all together, sampled ten times a second.
    largest_megabytes: float
    all_megabytes: float
    processes: int


def family(pid):
    yield pid
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from family(int(child))


def resident_megabytes(pid):
    with suppress(OSError):
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() / MEGABYTE
    return 0


def timed(arguments, variables=None, limit_megabytes=0, sample_seconds=0.1):
    """The limit is RLIMIT_DATA: all that a process maps to write in, used or not. Each child inherits it."""

    def limit():
        resource.setrlimit(resource.RLIMIT_DATA, [limit_megabytes * MEGABYTE] * 2)

    started, peak, processes = time.monotonic(), 0, 0
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | (variables or {}),
        stdout=subprocess.DEVNULL,
        preexec_fn=limit if limit_megabytes else None,
    ) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            sizes = [resident_megabytes(each) for each in family(process.pid)]
            peak, processes = max(peak, sum(sizes)), max(processes, len(sizes))
            time.sleep(sample_seconds)
    _, status, usage = ended
    assert status == 0, arguments
    cpu = usage.ru_utime + usage.ru_stime
    return Used(time.monotonic() - started, cpu, usage.ru_maxrss / 1024, peak, processes)


def described(name, rows, path, used):
    return (
        f"{name}, {rows:,} rows, {path.stat().st_size / MEGABYTE:,.0f} MB: {used.cpu_seconds:.1f} CPU s "
        f"({1e6 * used.cpu_seconds / rows:.2f} a million rows) in {used.seconds:.0f} s; peak "
        f"{used.largest_megabytes:,.0f} MB a process, {used.all_megabytes:,.0f} MB in all {used.processes}"
    )


def show_help(*_):
    bare, ours = (
        min(timed(command, sample_seconds=0.001).seconds for _ in range(5))
        for command in (["-c", ""], ["-m", "metercast", "--help"])
    )
    print(f"--help: {ours:.2f} s, {ours / bare:.1f} times the start of Python")


def show_import(arguments, path, days=364):
    limit = arguments.limit
    print(f"import, with each process held to {limit:,} MB by RLIMIT_DATA:")
    # The first run fills the cache of compiled code.
    for number, meters in enumerate([20, *(arguments.meters or (200, 400, 800))]):
        timed(["-c", _WRITE, meters, days, arguments.padding, path])
        with RedisNode(RECOMMENDED_REDIS) as redis, redis.client() as client:
            used = timed(["-m", "metercast", "import", path], {"METERCAST_REDIS": redis.url}, limit)
            stored = sum(client.hlen(Shard("metercast", each).history) for each in range(DEFAULT_SHARDS))
            assert stored == meters, stored
            of_redis = f"Redis {cpu_seconds(redis):.1f} CPU s"
        if number:
            print(f"{described('import', 48 * days * meters, path, used)}; {of_redis}", flush=True)


def show_backtest(arguments, path, days=56):
    window = ["--from", FIRST_DAY + timedelta(days - 7), "--to", FIRST_DAY + timedelta(days - 1)]
    for meters in arguments.meters or (800, 2400):
        timed(["-c", _WRITE, meters, days, 0, path])
        used = timed(["-m", "metercast", "backtest", path, *window, "--model", "combined", "--warm-up", 7])
        print(described("backtest", 48 * days * meters, path, used), flush=True)


def main():
    parts = {"help": show_help, "import": show_import, "backtest": show_backtest}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--meters", type=int, nargs="+", help="multiples of 20")
    parser.add_argument("--limit", type=int, default=3072, help="MB for each process of an import")
    parser.add_argument("--padding", type=int, default=300, help="characters added to each row of its file")
    arguments, _ = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in [arguments.only] if arguments.only else parts:
            parts[name](arguments, Path(folder) / "readings.csv")


if __name__ == "__main__":
    main()
