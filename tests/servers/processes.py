"""Finding processes that were left behind."""

import subprocess
import time


def _parents():
    """The parent of each live process. A zombie is dead, and only waits for init to collect it."""
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,stat="], capture_output=True, text=True, check=True)
    rows = map(str.split, table.stdout.splitlines())
    return {int(pid): int(parent) for pid, parent, state in rows if not state.startswith("Z")}


def descendants(pid):
    parents, family = _parents(), [pid]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family[1:]


def still_running(pids, patience_seconds=10):
    """Those of `pids` that have not ended in that time."""
    deadline = time.monotonic() + patience_seconds
    while (alive := sorted(set(pids) & set(_parents()))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return alive
