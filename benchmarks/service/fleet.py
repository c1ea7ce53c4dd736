"""A fleet of any size with a year of state a meter: copies of some simulated homes, written into Redis."""

import json
import zlib
from collections import defaultdict
from copy import deepcopy
from dataclasses import dataclass
from itertools import count as numbers

import numpy as np

from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import Placement
from forecasting.meter.calendar import day_bounds
from forecasting.meter.series import Series
from forecasting.models.catalog import model_named
from forecasting.simulation.fleet import FIRST_DAY, simulate_fleet
from forecasting.steps.history import book_forecast
from forecasting.steps.importing import import_series
from forecasting.steps.live import Rules, Taken, new_live
from forecasting.steps.offline import OfflineFleet, OfflineMeter
from streams.store.keys import DEFAULT_SHARDS, Shard, shard_of
from streams.store.meters import DAY_LIMITS, DELTAS, HISTORY, LIVE

YEAR_DAYS = 365
METERS_A_FEEDER = 100
# A multiple of every period of refits, so that a copy is due on the same days as its original.
_HOMES = 84


@dataclass(frozen=True)
class Homes:
    """Each home's state after a year, and its (homes, intervals) readings from `start` on."""

    meters: list[OfflineMeter]
    start: int
    kwh: np.ndarray
    year_kwh: np.ndarray


def simulate_homes(open_intervals=0, days_to_come=8):
    """`open_intervals` of the day after that year are in the state too."""
    block = simulate_fleet(_HOMES, 0, YEAR_DAYS + days_to_come, timezone="UTC").homes
    kwh, known = block.kwh.astype(float).round(3), 48 * YEAR_DAYS + open_intervals
    rules = Rules(importing=True)
    fleet, taken = OfflineFleet(model_named("combined"), rules), Taken()
    for home, own in enumerate(kwh):
        name = next(name for name in map(meter_id, numbers()) if _home_of(name) == home)
        columns = (np.full(known, 30), own[:known], np.full(known, np.nan), np.zeros(known, bool))
        fleet.meters[name] = OfflineMeter(live := new_live(rules))
        import_series(Series(name, block.epoch_seconds[:known], *columns), live, rules, taken)
        live.heard = live.newest
    fleet.close(taken)
    start = day_bounds("UTC", FIRST_DAY.toordinal()).start + 1800 * known
    return Homes(list(fleet.meters.values()), start, kwh[:, known:], kwh[:, :known])


def fleet_kwh(homes, count, days):
    """(meters, intervals): the last days of the year of each meter that `write_fleet` writes."""
    return homes.year_kwh[:, -48 * days :][[_home_of(meter_id(number)) for number in range(count)]]


def meter_id(number):
    return f"meter-{number:08}"


def _home_of(name):
    return zlib.crc32(name.encode()) % _HOMES


def on_feeders(number):
    """Meter n is on feeder n div 100, of which 100 make a substation."""
    feeder = number // METERS_A_FEEDER
    return f"substation-{feeder // 100}/feeder-{feeder}"


def in_three_levels(count, groups):
    """Paths for so many meters in about so many groups: 25 transformers a feeder, 20 feeders a substation."""
    transformers = max(1, round(groups / (1 + 1 / 25 + 1 / 500)))

    def path_of(number):
        own = number * transformers // count
        return f"substation-{own // 500}/feeder-{own // 25}/transformer-{own}"

    return path_of


def write_fleet(redis, prefix, homes, count, path_of=on_feeders):
    """Each meter is a copy of one of the homes. It holds 5,000 meters at a time."""
    shards = [Shard(prefix, number) for number in range(DEFAULT_SHARDS)]
    copies = [deepcopy(meter) for meter in homes.meters]
    for first in range(0, count, 5000):
        pipeline, deltas = redis.pipeline(transaction=False), GroupDeltas()
        pairs = defaultdict(list)
        for number in range(first, min(count, first + 5000)):
            name = meter_id(number)
            meter, shard = copies[_home_of(name)], shards[shard_of(name, DEFAULT_SHARDS)]
            meter.live.stays = meter.history.stays = [(0, Placement(path_of(number), "residential").key)]
            pairs["HSET", shard.live] += name, LIVE.encode(meter.live)
            pairs["HSET", shard.history] += name, HISTORY.encode(meter.history)
            pairs["HSET", shard.day_limits] += name, DAY_LIMITS.encode(meter.day_limits)
            pairs["ZADD", shard.due] += homes.start + 30 * 3600, name
            pairs["ZADD", shard.meter_index] += 0, name
            deltas.book_membership(meter.live.stays)
            book_forecast(meter.history, deltas, 1)
        for command, own in pairs.items():
            pipeline.execute_command(*command, *own)
        pipeline.xadd(shards[first // 5000 % DEFAULT_SHARDS].deltas, {"": DELTAS.encode(deltas.entries())})
        pipeline.execute()


def with_first(homes, number, intervals, *more_kwh):
    """A meter's message with so many of its first readings."""
    name = meter_id(number)
    kwh = [*homes.kwh[_home_of(name), :intervals].tolist(), *more_kwh]
    return name, json.dumps({"meter_id": name, "timestamp": homes.start, "kwh": kwh})


def spiking(homes, number, intervals):
    """The same, and then a spike that is `high` by itself."""
    peak = np.abs(homes.year_kwh[_home_of(meter_id(number))]).max()
    return with_first(homes, number, intervals, 3 * peak + 3)


def readings(homes, count, intervals, size=1):
    """(key, value) of each message, with the meters interleaved. `intervals` count from `homes.start`."""
    for interval in intervals:
        timestamp = np.datetime_as_string(np.datetime64(homes.start + 1800 * interval, "s"), timezone="UTC")
        values = homes.kwh[:, interval : interval + size].tolist()
        tails = [
            f'","timestamp":"{timestamp}","kwh":{json.dumps(own if size > 1 else own[0])}}}' for own in values
        ]
        for number in range(count):
            name = meter_id(number)
            yield name, '{"meter_id":"' + name + tails[_home_of(name)]
