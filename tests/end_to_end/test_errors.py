"""A command that cannot work says why in one line."""

import pytest

from metercast.embedded.ports import HOST, free_port


@pytest.mark.parametrize(
    ("server", "command"),
    [
        ("kafka", ["worker"]),
        ("redis", ["worker"]),
        ("kafka", ["tail", "forecasts"]),
        ("redis", ["export", "--out", "x.csv"]),
    ],
)
def test_an_unreachable_server_gives_one_line_with_its_address(service, server, command):
    address = f"{HOST}:{free_port()}"
    done = service.run(
        *command, check=False, **{server: address if server == "kafka" else f"redis://:secret@{address}"}
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert address in line
    assert "secret" not in line


def test_tail_stops_at_its_timeout_and_fails_if_it_has_too_few_messages(service):
    service.send([{"n": 1}], "forecasts")
    done = service.run("tail", "forecasts", "--json", "--limit", 2, "--timeout", 4, check=False)
    assert (done.returncode, done.stdout) == (1, '{"n": 1}\n')
    assert "forecasts gave 1 of 2 messages within 4 s" in done.stderr
