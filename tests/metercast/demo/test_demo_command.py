import re
import signal
import socket

import numpy as np
import polars as pl
import pytest

from forecasting.simulation.fleet import simulate_fleet
from tests.servers.command import running_command


def write_file(folder, days, meter_id="a-home"):
    readings = simulate_fleet(1, 0, days, timezone="UTC").readings()
    readings.select("timestamp", "kwh", meter_id=pl.lit(meter_id)).write_parquet(folder / "meters.parquet")
    return folder / "meters.parquet"


def test_the_simulated_fleet_is_forecast_and_scored_and_its_faults_are_flagged(tmp_path):
    with running_command(tmp_path, "demo", "--exit") as demo:
        assert demo.exit_code() == 0, demo.output()
    output = demo.output()
    meters, days = 40 + 8, 42
    assert f"{meters * days:,} forecasts out" in output
    assert re.search(r"heater stuck on +Tue 08 Oct 09:00 +high ", output)
    assert re.search(r"line stopped +Thu 10 Oct 08:00 +low ", output)
    assert re.findall(r"^  (\S+), (\w+): (\d+) of 12 meters", output, re.M) == [
        ("south/substation-2/feeder-1", "outage", "12")
    ]
    assert "Dead letters" not in output and "still behind" not in output
    assert "Issued Sun 13 Oct 10:00" in output, output
    assert f"{meters * days:,} of {meters * days:,} forecasts had the weather" in output
    solar = np.array(re.findall(r"^\w+ \d+ Oct +\S+ +\S+ +(\S+) +(\S+) +(\S+)$", output, re.M), float)
    assert len(solar) == 7 and abs(solar[:, 1] - solar[:, 0]).sum() < abs(solar[:, 2] - solar[:, 0]).sum()
    assert re.search(r"north/substation-1/feeder-2 +12 ", output)
    ours, last_week = re.search(
        r"Issued Sun 13 Oct 10:00.*?\n +1 +([\d.]+)% +([\d.]+)%", output, re.DOTALL
    ).groups()
    assert float(ours) < float(last_week)
    assert re.search(r"planned .*shed.*active .*shed.*cleared", output, re.DOTALL)
    settled, truth = (
        float(re.search(rf"{name}: ([\d.]+) kWh shed", output)[1]) for name in ("Settled", "truth")
    )
    assert settled == pytest.approx(truth, rel=0.25)
    assert output.count("(kW by the hour)") == 4
    # The seven-day mean knows no weekends, so on businesses any sound forecast is well ahead of it.
    ours, baseline = re.search(r"15 min\D+([\d.]+)%.*\n\s+seven-day mean\s+([\d.]+)%", output).groups()
    assert float(ours) < float(baseline)
    assert demo.temporary_files() == []


def test_a_short_file_is_shown_with_its_meter_id_as_text_on_an_ascii_terminal(tmp_path):
    file = write_file(tmp_path, days=4, meter_id="[bold]:smile:[/x]")
    with running_command(tmp_path, "demo", "--exit", "--data", file, PYTHONIOENCODING="ascii") as demo:
        assert demo.exit_code() == 0, demo.output()
    assert "192 readings in, 4 forecasts out" in demo.output()
    assert "[bold]:smile:[/x], the 30-minute meter" in demo.output()
    assert "Nothing to score" in demo.output()


def test_a_missing_file_is_one_message(tmp_path):
    with running_command(tmp_path, "demo", "--data", "absent.csv") as demo:
        assert demo.exit_code() == 2
    assert re.fullmatch(r"metercast: .*absent\.csv.*\n", demo.output())


def test_it_streams_on_with_the_dashboard_on_a_free_port_until_ctrl_c(tmp_path):
    file = write_file(tmp_path, days=44)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"127.0.0.1:{taken.getsockname()[1]}"
        with running_command(
            tmp_path, "demo", "--data", file, "--model", "mean7", METERCAST_HTTP=busy
        ) as demo:
            output = demo.wait_for("more readings")
            assert demo.end_with(signal.SIGINT) == []
    assert re.search(r"Dashboard: http://(127\.0\.0\.1:\d+)", output)[1] != busy
    assert demo.exit_code() == 0
    assert "Traceback" not in demo.output()
    assert demo.temporary_files() == []


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda each: each.name
)
def test_a_signal_before_the_results_leaves_no_process(tmp_path, number):
    with running_command(tmp_path, "demo") as demo:
        demo.wait_for("and a worker")
        assert demo.end_with(number) == []
    assert demo.exit_code() == (-number if number == signal.SIGKILL else 130)
    assert "Traceback" not in demo.output()
