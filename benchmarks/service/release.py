"""An installation that runs a released commit, as a peer."""

import os
import shutil
import subprocess
from pathlib import Path

from benchmarks.service.rig import Rig
from metercast.embedded.child import Child

_ROOT = Path(__file__).parents[2]
# Follows the release's own `fleet.py`, so that it starts from the state that it would have made itself.
_WRITE_FLEET = """
import sys, redis
homes = simulate_homes(days_to_come=int(sys.argv[4]))
write_fleet(redis.Redis.from_url(sys.argv[1]), sys.argv[2], homes, int(sys.argv[3]))
print(float(homes.year_kwh.sum()))
"""


class ReleaseRig(Rig):
    def __init__(self, broker, redis_server, commit):
        super().__init__(broker, redis_server)
        tools = Path(shutil.which("uv") or _ROOT / ".venv" / "bin" / "uv").parent
        subprocess.run([_ROOT / ".ci" / "install-release", tools, commit], check=True)
        self._commit, self._python = commit, [str(_ROOT / ".venv-releases" / commit / "bin" / "python"), "-P"]
        self._environment = os.environ | self.variables() | {"PYTHONPATH": "", "PYTHONUNBUFFERED": "1"}

    def write_fleet(self, homes, count):
        source = _output("git", "-C", _ROOT, "show", f"{self._commit}:benchmarks/service/fleet.py")
        arguments = self.redis_server.url, self.prefix, count, homes.kwh.shape[1] // 48
        year_kwh = _output(*self._python, "-c", source + _WRITE_FLEET, *arguments, env=self._environment)
        assert float(year_kwh) == homes.year_kwh.sum(), "the release simulates other homes"

    def worker(self, *roles):
        command = [*self._python, "-m", "streams", "worker", *(f"--role={role}" for role in roles)]
        return self.start(Child("the release", command, environment=self._environment), "ready to work")


def _output(*command, env=None):
    return subprocess.run([*map(str, command)], env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
