"""Real homes through both steps and the group step, for the benchmarks of groups and of demand response.

The meters' forecasts take minutes. Set METERCAST_BENCHMARK_CACHE to a folder to keep their deltas.
"""

import os
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.accuracy_data import data_sets
from forecasting.groups.context import StepContext
from forecasting.groups.deltas import Entries
from forecasting.groups.offline import OfflineGroups
from forecasting.groups.placement import Placement
from forecasting.meter.calendar import day_bounds
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.catalog import DEFAULT_MODEL, model_named
from forecasting.steps.live import Rules
from forecasting.steps.offline import OfflineFleet
from forecasting.steps.registration import Registration
from metercast.backtesting.frames import fleet_of
from metercast.files.options import ReadOptions
from metercast.files.reader import read_meter_files

SPANS = {
    "london_homes_30min": (date(2013, 9, 16), date(2013, 12, 31)),
    "sydney_homes_30min": (date(2013, 6, 17), date(2013, 9, 1)),
}


def deltas_of(name):
    """Each day's deltas. In the order of their ids, homes form substations of 25.

    The first five of each are a feeder.
    """
    folder = os.environ.get("METERCAST_BENCHMARK_CACHE")
    cached = Path(folder) / f"{name}.deltas" if folder else None
    if cached and cached.exists():
        return msgspec.msgpack.decode(cached.read_bytes(), type=list[list[Entries]])
    facts = data_sets()[name]
    first, last = (day.toordinal() for day in SPANS[name])
    start, end = day_bounds(facts.timezone, first).start, day_bounds(facts.timezone, last).end
    with read_meter_files([facts.path], ReadOptions()) as data:
        # A home that never reports in the span would count as missing from every total.
        homes = [home for home in fleet_of(data) if ((home.starts >= start) & (home.starts < end)).any()]
    fleet = OfflineFleet(model_named(DEFAULT_MODEL), Rules(facts.timezone, facts.country))
    days = []
    for number, home in enumerate(homes):
        placement = Placement(f"s{number // 25}" + "/f" * (number % 25 < 5), "residential")
        days.append([fleet.register(home.meter_id, Registration(placement=placement)).taken.deltas.entries()])
    for day in range(first, last + 1):
        days.append([step.deltas.entries() for step in fleet.run_day(homes, day)])
    if cached:
        cached.write_bytes(msgspec.msgpack.encode(days))
    return days


@dataclass
class Published:
    # By period: the last total and the corrected next hours. By day: the last forecast.
    totals: dict
    next_kwh: dict
    forecasts: dict
    triggers: list

    def kwh(self, periods):
        """Scaled up for the few homes that are missing, and NaN if a tenth are."""
        totals = [self.totals.get(period) for period in periods]
        return np.array(
            [
                each.energy_dwh / DWH_PER_KWH * each.meters / each.meters_reporting
                if each and each.meters_reporting >= 0.9 * each.meters
                else np.nan
                for each in totals
            ]
        )


def replay(days, zone, terms=None):
    """What each group publishes. The clock walks through each day's intervals in order, as it does live."""
    groups, wall_time = OfflineGroups(), 2e9
    published = defaultdict(lambda: Published({}, {}, {}, []))
    groups.step([], StepContext(wall_time, zone), terms)
    for all_deltas in days:
        # The second step comes after the wait for meters that have a gap.
        for own in (all_deltas, []):
            wall_time += 11
            for group, events in groups.step(own, StepContext(wall_time, zone)).items():
                kept = published[group]
                kept.totals |= {each.period: each for each in events.totals}
                kept.next_kwh |= {each.period: each.next_kwh for each in events.totals if each.next_kwh}
                kept.forecasts |= {each.day: each for each in events.forecasts if not each.meter_class}
                kept.triggers += events.triggers
    return published


def overall_only(days):
    """The same deltas with every home in no group, which is quicker."""
    for all_deltas in days:
        for entries in all_deltas:
            for each in (*entries.bookings, *entries.forecasts, *entries.memberships):
                each.placement = ""
            entries.reducibles = [("", *rest) for _, *rest in entries.reducibles]
    return days
