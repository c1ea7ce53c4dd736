"""Whose day is closed first, when readings come before their day's limits."""

from copy import deepcopy
from datetime import date

import pytest

from forecasting.steps.live import Taken
from forecasting.steps.take import take_readings
from tests.forecasting.anomalies.watched import Watched, curve

DAYS = 20


def taken_with_yesterdays_limits(watched, kwh):
    """The last day closes and the next begins, and the close step sees neither."""
    meter, taken = deepcopy(watched.meter), Taken()
    readings = [*watched.readings([curve(DAYS + 1)[-1], kwh], DAYS, each=1)]
    take_readings("m", meter.live, meter.day_limits, readings[:-1], watched.fleet.rules, taken)
    return taken


@pytest.mark.parametrize("first_day", [date(2025, 1, 6), date(2025, 10, 5), date(2025, 3, 10)])
def test_a_spike_or_a_high_night_is_urgent_and_a_usual_day_is_not_even_as_clocks_change(first_day):
    watched = Watched(first_day=first_day.toordinal(), timezone="Europe/London").feed(curve(DAYS))
    usual, spike, night = (curve(1, seed=3)[0] for _ in range(3))
    spike[0], night[:8] = 9.0, 0.9
    found = [taken_with_yesterdays_limits(watched, kwh) for kwh in (usual, spike, night)]
    assert [each.urgent for each in found] == [[], ["m"], ["m"]]
    assert not any(each.anomalies for each in found)


def test_a_meter_that_has_its_limits_is_flagged_and_is_not_urgent():
    watched, spike = Watched().feed(curve(DAYS)), curve(1)
    spike[0, 0] = 9.0
    taken = watched.fleet.take({"m": [next(watched.readings(spike, DAYS, each=1))]}).taken
    assert [each.kind for _, each in taken.anomalies] == ["high"] and not taken.urgent
