"""A group's weather at an issue time: the mean over its commonest stations, by their numbers of meters."""

from collections import Counter
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.groups.placement import Site
from forecasting.meter.calendar import DAY_SECONDS, day_bounds
from forecasting.schedules.slots import BLOCKS
from forecasting.weather.record import StationRecord, Stations, Variable
from forecasting.weather.view import view_as_of

_MOST_STATIONS = 4
_A_BLOCK = 4
# The groups that issue together share a station's blocks: by zone, days and instant, for the latest alone.
_LATEST: WeakKeyDictionary[StationRecord, tuple[tuple[str, range, int], Floats]] = WeakKeyDictionary()


def stations_of(sites: Counter[Site]) -> dict[str, int]:
    stations: Counter[str] = Counter()
    for site, meters in sites.items():
        if site.station:
            stations[site.station] += meters
    return dict(sorted(stations.items(), key=lambda each: (-each[1], each[0]))[:_MOST_STATIONS])


def country_of(sites: Counter[Site]) -> str | None:
    countries: Counter[str] = Counter()
    for site, meters in sites.items():
        countries[site.country or ""] += meters
    return max(sorted(countries), key=countries.__getitem__, default="") or None


def weather_of(
    sites: Counter[Site], stations: Stations, zone: str, days: range, instant: int
) -> Floats | None:
    """(days, BLOCKS, variables), NaN where no station has it. None if none has anything."""
    named = {name: meters for name, meters in stations_of(sites).items() if name in stations}
    if not named:
        return None
    values = np.array([_blocks(stations[name], zone, days, instant) for name in named])
    weights = np.array(list(named.values()))[:, None, None, None] * ~np.isnan(values)
    if not weights.any():
        return None
    total = weights.sum(axis=0)
    mean: Floats = (np.nan_to_num(values) * weights).sum(axis=0) / np.where(total, total, np.nan)
    return mean


def is_covered(
    sites: Counter[Site], stations: Stations, zone: str, days: range, day: int, instant: int
) -> bool:
    """Whether it has stations, and each of them has all temperatures of `day`, which is one of `days`."""
    names, place = stations_of(sites), days.index(day)
    return bool(names) and all(
        name in stations
        and not np.isnan(_blocks(stations[name], zone, days, instant)[place, :, Variable.TEMPERATURE_C]).any()
        for name in names
    )


def _blocks(record: StationRecord, zone: str, days: range, instant: int) -> Floats:
    key, held = (zone, days, instant), _LATEST.get(record)
    if not held or held[0] != key:
        instants = _instants(zone, days)
        first = int(np.searchsorted(record.instants, instants[0, 0, 0] - DAY_SECONDS))
        held = _LATEST[record] = key, view_as_of(record[first:], instant).at(instants).mean(axis=2)
    return held[1]


@lru_cache(maxsize=16)
def _instants(zone: str, days: range) -> Ints:
    """(days, BLOCKS, some in each). Clocks change at night, so they are counted back from the day's end."""
    ends = np.array([day_bounds(zone, day).end for day in days])
    step = DAY_SECONDS // (BLOCKS * _A_BLOCK)
    within = np.arange(step // 2 - DAY_SECONDS, 0, step).reshape(BLOCKS, _A_BLOCK)
    instants: Ints = ends[:, None, None] + within
    return instants
