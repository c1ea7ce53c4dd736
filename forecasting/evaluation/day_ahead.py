"""Scores published forecasts as their first day closes, beside the mean of the seven days before."""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from forecasting.arrays import Floats
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.steps.closing import SCORED_DAYS


class DaySum(IntEnum):
    """What is summed over the meters of a day. Errors are each meter's RMSE, so they add up as loads do."""

    METERS = 0
    LOAD_KW = 1
    ERROR_KW = 2
    MEAN7_ERROR_KW = 3
    COVERAGE = 4


def sums_by_day(closed: Iterable[tuple[Forecast, Floats]]) -> dict[int, Floats]:
    """(len(DaySum),) for each day, from forecasts and their (days, slots) of loads, NaN where unobserved.

    The last row is the forecast's first day. A day with a clock change is left out, and so is a meter
    with less than a week before that day.
    """
    alike: dict[tuple[int, int, int], list[tuple[Forecast, Floats]]] = {}
    for forecast, loads in closed:
        if (
            loads.shape
            == (SCORED_DAYS, forecast.first_day_intervals)
            == (len(loads), 1440 // forecast.minutes)
        ):
            alike.setdefault((forecast.day, forecast.minutes, len(forecast.steps)), []).append(
                (forecast, loads)
            )
    sums: dict[int, Floats] = {}
    for (day, minutes, _), own in alike.items():
        steps = np.frombuffer(b"".join(forecast.steps for forecast, _ in own), "<i2").reshape(len(own), 4, -1)
        step_dwh = np.array([forecast.step_dwh for forecast, _ in own])[:, None, None]
        curves = steps[:, :, : 1440 // minutes] * step_dwh / DWH_PER_KWH
        sums[day] = sums.get(day, 0) + _sums(curves, np.array([loads for _, loads in own]), minutes)
    return {day: own for day, own in sums.items() if own[DaySum.METERS]}


def _sums(curves: Floats, loads: Floats, minutes: int) -> Floats:
    """`curves` is (meters, 4, slots) and `loads` is (meters, SCORED_DAYS, slots)."""
    week, actual = loads[:, :-1], loads[:, -1]
    days_seen = (~np.isnan(week)).sum(axis=1)
    mean7 = np.nansum(week, axis=1) / np.maximum(days_seen, 1)
    scored = ~np.isnan(actual) & (days_seen > 0)
    counts, kw_per_kwh = scored.sum(axis=1), 60 / minutes

    def mean(values: Floats) -> Floats:
        return np.asarray(values.sum(axis=1, where=scored) / np.maximum(counts, 1))

    sums = np.empty(len(DaySum))
    sums[DaySum.METERS] = np.count_nonzero(counts)
    sums[DaySum.LOAD_KW] = kw_per_kwh * mean(np.abs(actual)).sum()
    sums[DaySum.ERROR_KW] = kw_per_kwh * np.sqrt(mean((curves[:, 0] - actual) ** 2)).sum()
    sums[DaySum.MEAN7_ERROR_KW] = kw_per_kwh * np.sqrt(mean((mean7 - actual) ** 2)).sum()
    # Both sides are whole dWh, but each came by its own multiplication.
    inside = (curves[:, 1] - 1e-9 <= actual) & (actual <= curves[:, 3] + 1e-9)
    sums[DaySum.COVERAGE] = mean(inside.astype(np.float64)).sum()
    return sums
