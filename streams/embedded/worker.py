"""A real worker, as a child process."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from streams.embedded.child import Child


def start_worker(
    variables: Mapping[str, str], arguments: Sequence[str] = (), log: Path | None = None
) -> Child:
    """Start `metercast worker` with `variables` added to our environment. Use it in a `with` to stop it."""
    # -P: a folder named `streams` in the user's working directory must not stand in for ours.
    command = [sys.executable, "-P", "-m", "streams", "worker", *arguments]
    environment = {**os.environ, "PYTHONUNBUFFERED": "1", **variables}
    return Child("the worker", command, environment=environment, log=log)
