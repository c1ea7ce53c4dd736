import logging

import pytest

from forecasting.errors import BadInput
from streams.logs import LineFormatter
from streams.settings import load_settings


def test_flags_come_before_variables_and_variables_before_the_file(tmp_path, monkeypatch):
    (tmp_path / "metercast.toml").write_text('prefix = "file"\ntimezone = "Asia/Seoul"\nmodel = "mean7"\n')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("METERCAST_PREFIX", "variable")
    monkeypatch.setenv("METERCAST_TIMEZONE", "Europe/Paris")
    settings = load_settings(prefix="flag", timezone=None)
    assert (settings.prefix, settings.timezone, settings.model) == ("flag", "Europe/Paris", "mean7")


@pytest.mark.parametrize(
    "flag",
    [
        {"kafka": "broker"},
        {"redis": "localhost:6379"},
        {"redis": "redis://:se/cret@host"},
        {"prefix": "a{b}"},
        {"timezone": "CEST"},
        {"model": "lstm"},
        {"session_timeout": "soon"},
        {"colour": "red"},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_and_no_secret_is(flag):
    with pytest.raises(BadInput, match=next(iter(flag))) as raised:
        load_settings(**flag)
    assert "cret" not in str(raised.value)


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_a_log_line_holds_no_secret_and_stays_one_line(log_format):
    settings = load_settings(redis="redis://:p%40ss@host", kafka_password="hunter2", log_format=log_format)
    record = logging.makeLogRecord({"msg": "p@ss p%40ss hunter2\n\x1b[2Jforged", "levelname": "ERROR"})
    line = LineFormatter(settings).format(record)
    assert "*** *** ***" in line
    assert line.isprintable()
    assert "p%40ss" not in repr(settings)
