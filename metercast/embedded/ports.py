"""Free ports on loopback, and asking a server on one whether it is up."""

import atexit
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from streams.errors import Unavailable

HOST = "127.0.0.1"

# Below the range from which Linux and macOS give ports to outgoing connections, so that no client
# takes a server's port before it has started or while it restarts.
PORTS = range(15_000, 32_000)
_MOST_STEPS = 100
_MOST_CLAIMS = 64
_claims: list[socket.socket] = []


def is_free(port: int, host: str = HOST) -> bool:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError:
        return False
    return True


def free_port() -> int:
    """The latest ones stay claimed, so that no process is given one whose server is still starting."""
    # Not the shared generator: processes that seeded it alike would all choose the same port.
    for port in random.SystemRandom().sample(PORTS, 200):
        if claim := _claim(port):
            _claims.append(claim)
            if len(_claims) > _MOST_CLAIMS:
                _claims.pop(0).close()
            return port
    raise Unavailable(f"no free port on {HOST} between {PORTS.start} and {PORTS.stop}")


@atexit.register
def _release_claims() -> None:
    while _claims:
        _claims.pop().close()


@contextmanager
def steady_port(wanted: int) -> Iterator[int]:
    """The first free port from `wanted` up, so that a restart on the same machine gets the same one."""
    for port in range(wanted, min(wanted + _MOST_STEPS, 2**16)):
        if claim := _claim(port):
            with claim:
                yield port
            return
    raise Unavailable(f"no free port on {HOST} among the {_MOST_STEPS} from {wanted}")


def _claim(port: int) -> socket.socket | None:
    """Holding the UDP port of a free port's number keeps our other processes off it."""
    claim = socket.socket(type=socket.SOCK_DGRAM)
    with suppress(OSError):
        claim.bind((HOST, port))
        if is_free(port):
            return claim
    claim.close()
    return None


def reply(port: int, request: bytes, host: str = HOST) -> bytes:
    """The start of the server's reply, or nothing if it does not answer."""
    try:
        with socket.create_connection((host, port), timeout=2) as connection:
            connection.sendall(request)
            return connection.recv(4096)
    except OSError:
        return b""
