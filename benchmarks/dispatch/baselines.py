"""Events in which nothing is shed, so that the actual load is the true baseline: four on each working day.

The method's constants were chosen on days before these, and on Sydney's after them.
For OpenDSM, set OPENDSM_PYTHON to a Python with opendsm==1.2.7 and multimethod==1.12.
"""

import json
import os
import subprocess
from collections import defaultdict
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.dispatch.site import BUSINESSES, LONDON, SYDNEY, Site, weather_path
from forecasting.demand_response.adjusted_forecast import by_forecast, needed_until
from forecasting.demand_response.baseline import NoBaseline, by_like_days
from forecasting.demand_response.dispatch import Adjustment, Dispatch, Event, Method, MethodKind, Pick
from forecasting.demand_response.like_days import Load
from forecasting.demand_response.settlement import Settlement, Sums
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.steps.calls import DayForecast
from forecasting.steps.meter_baseline import MeterLoad

HOMES = ((7, 9), (13, 17), (16, 19), (17, 20))
CASES = {
    BUSINESSES: (date(2016, 9, 19), date(2016, 12, 16), ((9, 12), (11, 13), (12, 18), (16, 19))),
    LONDON: (date(2013, 11, 4), date(2013, 12, 20), HOMES),
    SYDNEY: (date(2013, 8, 5), date(2013, 11, 29), HOMES),
}
_DAYS = ((10, 10, "high"), (5, 10, "high"), (4, 5, "high"), (5, 5, "high"), (8, 10, "middle"), (5, 10, "low"))
ON_THE_TOTAL = [
    Method(MethodKind.X_OF_Y, x, y, Pick(pick), adjustment, cap=cap)
    for (x, y, pick), adjustment, cap in product(
        _DAYS, (Adjustment.RATIO, Adjustment.ADDITIVE), (0.2, 0.4, None)
    )
]
BY_METER = [each for each in ON_THE_TOTAL[:12] if each.cap != 0.2]


def events_of(site, windows):
    """For each event: its dispatch, and the load and forecast of each meter that has all its readings."""
    working = site.working_days()
    for day in site.days:
        forecasts = {meter_id: meter.history.forecast for meter_id, meter in site.fleet.meters.items()}
        site.fleet.run_day(site.series, day)
        for first, last in windows if day in working else ():
            dispatch = Dispatch(site.at(day, first), end := site.at(day, last), end + 3600)
            event = Event.of(dispatch, site.facts.minutes, site.facts.timezone, site.facts.country)
            meters = [
                (load, DayForecast.of(forecasts[meter_id], needed_until(dispatch)).load())
                for meter_id, meter in site.fleet.meters.items()
                if not np.isnan(
                    (load := MeterLoad.of(meter.history, None, None).load(event)).kwh[
                        -1440 // event.minutes :
                    ]
                ).any()
            ]
            if meters:
                yield event, meters


def gamed(load, event):
    """At twice its load for the three hours before."""
    load = replace(load, kwh=load.kwh.copy())
    load.between(event.start - 3 * 3600, event.start)[:] *= 2
    return load


def by_default(event, meters):
    whole, covered = Sums(), []
    for load, forecast in meters:
        own = Settlement.of(event, by_forecast(load, load, forecast, event, Method()), None).sums()
        covered.append(abs(own.baseline_dwh - own.actual_dwh) <= own.margin_dwh)
        whole.add(own)
    return whole, np.mean(covered)


def by_days(event, loads, method):
    """Where a meter allows no ratio, it goes unadjusted."""
    total, length = 0.0, event.intervals(event.end - event.start)
    for load in loads:
        try:
            total += by_like_days(load, event, method, set()).baseline_kwh[:length].sum()
        except NoBaseline:
            plain = Method(method.kind, method.x, method.y, method.pick)
            total += by_like_days(load, event, plain, set()).baseline_kwh[:length].sum()
    return total


def summed(loads):
    """Scaled up for the few gaps on earlier days."""
    starts = loads[0].start + 60 * loads[0].minutes * np.arange(len(loads[0].kwh))
    return Load(
        loads[0].start, loads[0].minutes, np.nanmean([each.at(starts) for each in loads], axis=0) * len(loads)
    )


def by_opendsm(site, name, events):
    """On the mean load of all meters, in hours, with the observed temperature."""
    start, end = site.bounds(site.days[0] - 46).start, site.bounds(site.days[-1]).end
    starts, kwh = (
        np.arange(start, end, 3600),
        np.nanmean(site.kwh(start, end), axis=0).reshape(-1, 2).sum(axis=1),
    )
    weather = pl.read_parquet(weather_path(name)).drop_nulls("temperature_c").sort("timestamp")
    days = {event.day: site.bounds(event.day) for event, _ in events}
    given = {
        "timezone": site.facts.timezone,
        "starts": starts.tolist(),
        "kwh": kwh.tolist(),
        "temperature_c": np.interp(
            starts + 1800, weather["timestamp"].dt.epoch("s"), weather["temperature_c"]
        ).tolist(),
        "days": [each[1:] for each in days.values()],
    }
    command = [os.environ["OPENDSM_PYTHON"], "-P", Path(__file__).with_name("opendsm_peer.py")]
    answer = subprocess.check_output(command, input=json.dumps(given), text=True).splitlines()[-1]
    hours = dict(zip(days, json.loads(answer), strict=True))
    baselines = []
    for event, actual_kwh in events:
        first, last = ((each - days[event.day].start) // 3600 for each in (event.start, event.end))
        mean_kwh = kwh[(event.start - start) // 3600 : (event.end - start) // 3600].sum()
        # Scaled to the meters that count in this event.
        baselines.append(sum(hours[event.day][first:last]) * actual_kwh / mean_kwh)
    return baselines


def report(name, first, last, windows, weather):
    site, found, events, covered = Site(name, first, last, weather), defaultdict(list), [], []
    for event, meters in events_of(site, windows):
        whole, of_meters = by_default(event, meters)
        events.append((event, whole.actual_dwh / DWH_PER_KWH))
        covered.append((abs(whole.baseline_dwh - whole.actual_dwh) <= whole.margin_dwh, of_meters))
        loads = [load for load, _ in meters]
        found["forecast"].append(whole.baseline_dwh / DWH_PER_KWH)
        found["forecast", "gamed"].append(
            by_default(event, [(gamed(load, event), own) for load, own in meters])[0].baseline_dwh
            / DWH_PER_KWH
        )
        found["forecast, unadjusted"].append(whole.unadjusted_dwh / DWH_PER_KWH)
        if not weather:
            total = summed(loads)
            for method in ON_THE_TOTAL:
                found[method, "the total"].append(by_days(event, [total], method))
                found[method, "gamed"].append(by_days(event, [gamed(total, event)], method))
            for method in BY_METER:
                found[method, "each meter"].append(by_days(event, loads, method))
            found["high 5 of 10, unadjusted"].append(by_days(event, loads, Method(MethodKind.X_OF_Y)))
            found["median of 10"].append(by_days(event, loads, Method(MethodKind.MEDIAN)))
    if weather and "OPENDSM_PYTHON" in os.environ:
        found["OpenDSM, on the total"] = by_opendsm(site, name, events)
    actual = np.array([kwh for _, kwh in events])

    def error(key):
        return np.sqrt(np.mean((found[key] - actual) ** 2)) / actual.mean()

    def line(label, key, more=""):
        print(f"{label:58}{sum(found[key]) / actual.sum() - 1:+7.1%}{error(key):8.2%}{more}", flush=True)

    print(f"\n{name}{', with observed weather' * weather}: {len(site.ids)} meters, {len(events)} events")
    print(f"{'':58}{'bias':>7}{'RMSE':>8}{'gamed':>8}  the interval covers")
    gain = sum(found["forecast", "gamed"]) / sum(found["forecast"]) - 1
    line(
        "forecast",
        "forecast",
        "{:+8.1%}  {:.0%} of wholes, {:.0%} of meters".format(gain, *np.mean(covered, axis=0)),
    )
    if peers := [key for key in found if isinstance(key[0], Method) and key[1] != "gamed"]:
        method, how = best = min(peers, key=error)
        gain = sum(found[method, "gamed"]) / sum(found[method, "the total"]) - 1
        line(
            f"best: {method.pick} {method.x} of {method.y}, {method.adjustment}, cap {method.cap}, on {how}",
            best,
            f"{gain:+8.1%}",
        )
    for label in [key for key in found if isinstance(key, str)][1:]:
        line(label, label)


def main():
    for name, case in CASES.items():
        for weather in (False, True) if weather_path(name).exists() else (False,):
            report(name, *case, weather)
