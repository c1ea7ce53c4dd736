"""Real homes in feeders of 25, with faults planted, and the deliveries that bring their readings."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from benchmarks.accuracy_data import data_sets
from forecasting.meter.calendar import DAY_SECONDS, HOUR_SECONDS, day_at, day_bounds
from forecasting.meter.reading import DWH_PER_KWH, Reading

FEEDER_METERS = 25
WARM_UP_DAYS = 14
# What each kind of fault multiplies the load by.
FACTORS = {"outage": 0, "high": 4, "low": 0.2}
_LEARNING_DAYS = 7
_HALF_HOUR = 1800
# The first day of the tuning stretch, the first of the reported one, and the day after its last.
_DAYS = {
    "london_homes_30min": (date(2013, 1, 1), date(2013, 4, 1), date(2014, 1, 1)),
    "sydney_homes_30min": (date(2012, 9, 1), date(2013, 3, 1), date(2014, 2, 15)),
}


@dataclass(frozen=True)
class Fault:
    kind: str
    # A feeder, a substation or `*`.
    group: str
    start: int
    end: int
    # Indexes of meters.
    meters: np.ndarray
    # Whether a concentrator that is back sends what it had kept.
    backfills: bool


@dataclass(frozen=True)
class Town:
    name: str
    timezone: str
    country: str
    start: int
    # (meters, half-hours). NaN is missing.
    kwh: np.ndarray

    @property
    def feeders(self):
        """Two to a substation, if there are more than two."""
        count = len(self.kwh) // FEEDER_METERS
        return [f"s{each // 2}/f{each}" if count > 2 else f"f{each}" for each in range(count)]

    @property
    def wider(self):
        return sorted({"*", *(each.partition("/")[0] for each in self.feeders if "/" in each)})

    @property
    def end(self):
        return self.start + self.kwh.shape[1] * _HALF_HOUR

    @property
    def counted_from(self):
        return self.start + WARM_UP_DAYS * DAY_SECONDS

    def meters_of(self, group):
        inside = [group in ("*", each, each.partition("/")[0]) for each in self.feeders]
        return np.flatnonzero(np.repeat(inside, FEEDER_METERS))


def towns(tuning, most_days):
    for name, days in _DAYS.items():
        data_set = data_sets()[name]
        first, stop = (each.toordinal() for each in (days[:2] if tuning else days[1:]))
        start, end = (
            day_bounds(data_set.timezone, day).start for day in (first, min(stop, first + most_days))
        )
        table = pl.read_parquet(data_set.path).with_columns(pl.col("timestamp").dt.epoch("s"))
        meters = table["meter_id"].rank("dense").to_numpy() - 1
        places = (table["timestamp"].to_numpy() - start) // _HALF_HOUR
        kwh = np.full((meters.max() + 1, (end - start) // _HALF_HOUR), np.nan)
        inside = (places >= 0) & (places < kwh.shape[1])
        kwh[meters[inside], places[inside]] = table["kwh"].to_numpy()[inside]
        whole_feeders = len(kwh) // FEEDER_METERS * FEEDER_METERS
        yield Town(name, data_set.timezone, data_set.country, start, kwh[:whole_feeders])


def plan_faults(town, daily, random):
    """One at a time, at any minute. Most hit a feeder, or half of one, and the others a wider group."""
    start, faults = town.counted_from, []
    while (start := start + int(random.uniform(1, 3) * DAY_SECONDS)) < town.end - 7 * DAY_SECONDS:
        kind = random.choice(["outage", "not_reporting"])
        hours = random.uniform(*((1, 12) if kind == "outage" else (48, 96) if daily else (2, 24)))
        group = random.choice(town.wider if random.random() < 0.2 else town.feeders)
        meters = town.meters_of(group)
        if group in town.feeders and random.random() < 0.3:
            meters = random.permutation(meters)[: FEEDER_METERS // 2 + 1]
        end = start + int(hours * HOUR_SECONDS)
        faults.append(Fault(str(kind), str(group), start, end, meters, random.random() < 0.5))
        start = end + DAY_SECONDS * daily
    return faults


def plan_unusual_days(town, random):
    """About one a week, from 08:00 to 20:00 or for two whole days, in a feeder or a wider group."""
    day, faults = day_at(town.timezone, town.counted_from).day + _LEARNING_DAYS, []
    while (
        start := day_bounds(town.timezone, day := day + int(random.integers(5, 9))).start
    ) < town.end - 4 * DAY_SECONDS:
        kind, hours = ("high", (8, 20)) if random.random() < 0.5 else ("low", (0, 48))
        group = str(random.choice(town.wider if random.random() < 0.2 else town.feeders))
        first, end = (start + each * HOUR_SECONDS for each in hours)
        faults.append(Fault(kind, group, first, end, town.meters_of(group), False))
    return faults


def with_faults(town, faults):
    kwh, starts = town.kwh.copy(), np.arange(town.start, town.end, _HALF_HOUR)
    for fault in faults:
        if fault.kind in FACTORS:
            seconds = np.minimum(starts + _HALF_HOUR, fault.end) - np.maximum(starts, fault.start)
            kwh[fault.meters] *= 1 + (FACTORS[fault.kind] - 1) * np.clip(seconds / _HALF_HOUR, 0, 1)
    return kwh.round(3)


def deliveries(town, faults, daily, random):
    """Yield (arrival, readings by meter), in order.

    A feeder sends each half-hour 1 to 10 minutes after its end, one time in fifty up to half an hour later
    still. Or it sends each day between 01:00 and 07:00.
    """
    kwh, ends = with_faults(town, faults), range(town.start + _HALF_HOUR, town.end + 1, _HALF_HOUR)
    if daily:
        ends = [each for each in ends if day_at(town.timezone, each).start == each]
    planned = []
    for feeder in town.feeders:
        late = random.uniform(0, 1800, len(ends)) * (random.random(len(ends)) < 0.02)
        lags = random.uniform(*((3600, 7 * 3600) if daily else (60, 600)), len(ends)) + late
        arrivals = np.maximum.accumulate(ends + lags).astype(int).tolist()
        planned += [(arrival, end, feeder) for arrival, end in zip(arrivals, ends, strict=True)]
    dead = [each for each in faults if each.kind == "not_reporting"]
    sent_until = dict.fromkeys(range(len(kwh)), town.start)
    members = {feeder: town.meters_of(feeder).tolist() for feeder in town.feeders}
    for arrival, end, feeder in sorted(planned):
        fault = next((each for each in dead if each.start <= arrival < each.end), None)
        readings = {}
        for meter in members[feeder]:
            if fault and meter in fault.meters:
                sent_until[meter] = sent_until[meter] if fault.backfills else end
                continue
            first, sent_until[meter] = sent_until[meter], end
            loads = kwh[meter, (first - town.start) // _HALF_HOUR : (end - town.start) // _HALF_HOUR].tolist()
            values = [round(each * DWH_PER_KWH) if each == each else None for each in loads]
            if values.count(None) < len(values):
                readings[str(meter)] = [Reading(first, 30, values, [], fleet_time=arrival)]
        yield arrival, readings
