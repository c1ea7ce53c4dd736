from datetime import date

import numpy as np
import pytest

from forecasting.evaluation.day_ahead import sums_by_day
from forecasting.meter.forecast import forecast_from
from forecasting.models.fallback import same_each_day

DAY = date(2026, 3, 10).toordinal()


def flat_forecast(kwh, slots=48, day=DAY):
    curves = np.array([kwh, kwh - 0.5, kwh, kwh + 0.5])[:, None].repeat(slots, axis=1)
    return forecast_from(same_each_day("flat", "flat", curves, False), "Europe/Paris", day, 0)


def loads(week_kwh, day_kwh, slots=48):
    return np.array([week_kwh] * 7 + [day_kwh], float)[:, None].repeat(slots, axis=1)


def test_meters_of_either_interval_add_up_in_kw():
    sums = sums_by_day([(flat_forecast(1.5), loads(4, 1)), (flat_forecast(3, 96), loads(2.5, 2, 96))])
    assert sums[DAY].tolist() == pytest.approx([2, 2 + 8, 1 + 4, 6 + 2, 1 + 0])


def test_both_are_scored_on_the_same_observed_intervals():
    window = loads(2, 1)
    window[-1, :10] = window[:7, 10] = window[0, 11] = np.nan
    window[-1, 10] = 1000
    assert sums_by_day([(flat_forecast(1.25), window)])[DAY].tolist() == pytest.approx([1, 2, 0.5, 2, 1])


def test_a_young_meter_a_silent_day_and_a_clock_change_are_left_out():
    short_day = flat_forecast(1, day=date(2026, 3, 29).toordinal())
    forecast = flat_forecast(1)
    assert (
        sums_by_day([(forecast, loads(1, 1)[1:]), (forecast, loads(1, np.nan)), (short_day, loads(1, 1))])
        == {}
    )
