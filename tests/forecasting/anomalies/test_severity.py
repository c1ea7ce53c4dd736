"""Each flag says what is at stake, and only a large one is above `info`."""

import struct

import msgspec
import numpy as np
import pytest

from forecasting.anomalies.day_limits import header_of, rows_of
from forecasting.anomalies.habits import decode_habits
from forecasting.anomalies.limits import make_day_limits
from forecasting.meter.forecast import Forecast
from forecasting.steps.past import past_of, window_of
from streams.messages.anomalies import anomaly_message
from tests.forecasting.anomalies.watched import Watched, curve

DAY_KWH = 1.2 * 24


def severities(meter):
    return [each.severity for each in (meter.events[0], *meter.grown, meter.events[1])]


@pytest.mark.parametrize(("hours", "expected"), [(3, ["info"] * 2), (12, ["info", "warning", "warning"])])
def test_a_flag_opens_as_info_and_warns_once_it_is_worth_most_of_a_day(hours, expected):
    kwh = curve(15)
    kwh[14, : 2 * hours] += 2
    meter = Watched().feed(kwh, each=1)
    assert severities(meter) == expected
    assert meter.events[1].impact_kwh == pytest.approx(4 * hours, rel=0.02)
    assert all(0.7 * DAY_KWH < each.impact_kwh < DAY_KWH for each in meter.grown)


@pytest.mark.parametrize(("busiest", "last"), [(1, "warning"), (2.5, "info")])
def test_a_meter_that_has_had_busy_days_needs_more_to_warn(busiest, last):
    kwh = curve(15)
    kwh[2] *= busiest
    kwh[14, :12] += 2.2
    assert Watched().feed(kwh).events[-1].severity == last


@pytest.mark.parametrize(("after", "expected"), [(0.8, "info"), (1.2, "warning")])
def test_a_rise_after_a_fall_warns_only_past_the_old_level(after, expected, monkeypatch):
    monkeypatch.setattr("forecasting.anomalies.limits._LARGE_SHARE_OF_LARGEST", 100)
    kwh = curve(72)
    kwh[21:62] *= 0.4
    kwh[62:] *= after
    fall, _, rise, *_ = (each for each in Watched().feed(kwh).events if each.kind == "drift")
    assert (fall.severity, rise.severity) == ("info", expected)


def test_an_episode_that_grows_opens_again_under_a_new_id():
    kwh = curve(15)
    kwh[14, :24] += 2
    meter = Watched().feed(kwh)
    first, second = (anomaly_message("m", each) for each in (meter.events[0], *meter.grown))
    assert (first.episode, first.status, first.revision + 1) == (
        second.episode,
        second.status,
        second.revision,
    )
    assert first.id != second.id


@pytest.mark.parametrize(
    ("scale", "bypassed", "last"), [(1, True, "warning"), (1, False, "info"), (9, False, "warning")]
)
def test_an_empty_home_is_info_and_a_bypass_or_an_idle_plant_is_not(scale, bypassed, last):
    kwh = scale * curve(19)
    kwh[14:18] = kwh[14:18] / 4 if bypassed else np.resize(kwh[:14, :2], (4, 48))
    meter = Watched().feed(kwh)
    assert meter.kinds() == ["low"]
    assert meter.events[1].impact_kwh > 2 * scale * DAY_KWH
    assert meter.events[1].severity == last


def test_a_stuck_meter_risks_all_that_was_expected_though_its_sum_is_right():
    kwh = curve(16)
    kwh[14] = DAY_KWH / 48
    (*_, closed) = Watched().feed(kwh).events
    assert (closed.kind, closed.severity) == ("flatline", "warning")
    assert closed.impact_kwh == pytest.approx(DAY_KWH, rel=0.03)


@pytest.mark.parametrize(("weather_kwh", "last"), [(15, "info"), (-15, "warning")])
def test_a_flag_in_the_weathers_direction_must_be_larger_to_warn(weather_kwh, last, monkeypatch):
    kwh = curve(15)
    kwh[14, :20] += 2
    meter = Watched().feed(kwh[:14])
    history = meter.meter.history
    monkeypatch.setattr(Forecast, "weather_dwh", 10_000 * weather_kwh)
    past = past_of("m", history, window_of(history), meter.fleet.rules)
    meter.meter.day_limits = make_day_limits(history.habits, past, history.forecast)
    assert meter.feed(kwh[14:], 14).events[-1].severity == last


def test_day_limits_of_the_first_version_still_flag_and_warn():
    kwh = curve(15)
    kwh[14, :6] += 2
    meter = Watched().feed(kwh[:14])
    limits = meter.meter.day_limits
    header = struct.pack("<BqBB9f", 1, *msgspec.structs.astuple(header_of(limits))[1:13])
    rows = b"".join(struct.pack("<hhh", *row[:3]) for row in rows_of(limits, 0, 48))
    meter.meter.day_limits = header + rows + msgspec.msgpack.encode([meter.at(14)])
    assert severities(meter.feed(kwh[14:], 14)) == ["warning"] * 2


def fall_of(meter):
    return decode_habits(meter.meter.history.habits).fall


def test_a_bypass_is_listed_long_after_drift_has_closed_and_until_it_is_made_good():
    kwh = curve(115)
    kwh[21:95] *= 0.5
    kwh[50:95] *= 0.5
    meter = Watched().feed(kwh[:95])
    assert all(end for _, _, end in meter.episodes())
    start, before_dwh, after_dwh = fall_of(meter)
    assert start == meter.at(21)
    assert (before_dwh / 10_000, after_dwh / 10_000) == pytest.approx((DAY_KWH, DAY_KWH / 4), rel=0.03)
    assert fall_of(meter.feed(kwh[95:], 95)) is None


def test_a_meter_that_stays_at_zero_is_listed_and_the_end_of_a_rise_is_not():
    dead, busy = curve(40), curve(55)
    dead[21:], busy[21:38] = 0, 2 * busy[21:38]
    assert fall_of(Watched().feed(dead))[::2] == (Watched().at(21), 0)
    assert fall_of(Watched().feed(busy)) is None
