"""Totals, revisions and ids when a meter's zone changes, and times that have no offset."""

from copy import deepcopy
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from forecasting.steps.registration import Registration
from streams.messages.forecasts import forecast_message
from streams.messages.strict_json import Rejected
from tests.forecasting.steps.one_meter import DAY, HALF_HOUR, START, OneMeter, at, curve


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Tokyo", "Asia/Kathmandu"])
@pytest.mark.parametrize("open_intervals", [0, 4, 24, 47])
def test_readings_that_are_sent_again_after_a_change_of_zone_count_once_at_once(zone, open_intervals):
    quarters = [0.1] * 2 * (96 + open_intervals)
    meter = OneMeter().send(START, quarters, minutes=15).register(Registration(timezone=zone))
    meter.send(START, [*quarters[:-1], 0.6, 0.1], minutes=15)
    assert sum(meter.totals().values()) == pytest.approx(sum(quarters) + 0.5 + 0.1)


def test_the_day_of_a_change_of_zone_closes_with_its_last_reading():
    meter = OneMeter().send(START, [0.2] * 60).register(Registration(timezone="Europe/Berlin"))
    meter.send(START + 60 * HALF_HOUR, [0.2] * 34)
    assert meter.forecasts[-1].start == at("2026-03-04", "Europe/Berlin")


@pytest.mark.parametrize("open_intervals", [2, 24])
def test_a_day_that_is_forecast_again_after_two_changes_of_zone_has_a_new_id_and_revision(open_intervals):
    meter = OneMeter().send_days(range(10)).send(START + 10 * DAY, curve()[:open_intervals])
    meter.register(Registration(timezone="America/New_York")).send(START + 8 * DAY, 0.9)
    meter.register(Registration(timezone="UTC"))
    messages = [forecast_message("m", each) for each in meter.forecasts]
    assert len({each.id for each in messages}) == len(messages) == 13
    for day in {each.day for each in messages}:
        revisions = [each.revision for each in messages if each.day == day]
        assert revisions == list(range(len(revisions)))


def test_a_revision_that_is_made_again_after_lost_writes_keeps_its_id_only_if_it_is_the_same():
    kept = OneMeter().send_days(range(10))
    lost, same, other = (
        forecast_message("m", deepcopy(kept).send(START + 8 * DAY, kwh).forecasts[-1])
        for kwh in (0.9, 0.9, 0.8)
    )
    assert lost.revision == same.revision == other.revision == 1
    assert lost.id == same.id != other.id


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "Pacific/Honolulu"])
@pytest.mark.parametrize(("hours", "values", "refused"), [(24, 1, 0), (24.5, 1, 1), (23, 3, 0), (23, 4, 1)])
def test_a_time_with_no_offset_is_refused_past_24_hours_in_the_meters_zone(zone, hours, values, refused):
    local = datetime.fromtimestamp(START + hours * 3600, UTC).astimezone(ZoneInfo(zone))
    message = {"timestamp": f"{local:%Y-%m-%dT%H:%M}", "kwh": [0.2] * values}
    if zone == "Pacific/Kiritimati" and refused:
        # No zone is further ahead, so the decoder can tell by itself.
        with pytest.raises(Rejected, match="24 h"):
            OneMeter(zone).send_batch([message], wall_time=START)
        return
    meter = OneMeter(zone).send_batch([message], wall_time=START)
    assert [each.reason for each in meter.refusals] == ["future_timestamp"] * refused
    assert len(meter.kwh()) == (0 if refused else values)


def test_revisions_count_on_when_a_change_of_zone_goes_back_two_days():
    start = at("2026-03-02", "Pacific/Kiritimati")
    meter = OneMeter("Pacific/Kiritimati").send_days(range(10), start)
    newest = meter.forecasts[-1].day
    meter.register(Registration(timezone="Pacific/Pago_Pago"))
    assert (meter.forecasts[-1].day, meter.forecasts[-1].revision) == (newest - 2, 1)
