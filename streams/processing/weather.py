"""Weather on its way through the service: from a batch into its stations, and from there to forecasts."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from forecasting.meter.calendar import day_bounds
from forecasting.steps.live import Rules
from forecasting.weather.pages import settled_until
from forecasting.weather.plausibility import Fault
from forecasting.weather.record import EMPTY, Stations, record_of
from forecasting.weather.view import fault_at
from streams import metrics
from streams.messages.dead_letters import Record
from streams.messages.strict_json import MOST_ELEMENTS
from streams.messages.weather import decode_weather
from streams.processing.arrivals import Arrivals, WeatherRow
from streams.store.accounts import Outcome
from streams.store.applied import Marks
from streams.store.connection import Store
from streams.store.histories import QueueFront
from streams.store.live_records import LiveShard
from streams.store.meters import UPDATES, readable
from streams.store.station_uses import Use
from streams.store.stations import write_weather


def decode_weather_records(records: list[Record], shard_count: int, wall_time: float) -> Arrivals:
    arrivals = Arrivals(records, shard_count)
    for position in range(len(records)):
        rows = arrivals.decoded(position * MOST_ELEMENTS, lambda each: decode_weather(each.value, wall_time))
        for origin, (station, row) in rows:
            stations = arrivals.weather.setdefault(arrivals.shard_of(station), {})
            stations.setdefault(station, []).append(WeatherRow(row, origin))
    return arrivals


async def settled_for_all(store: Store, fleet_time: int) -> int:
    """No forecast will ask what was known before this, however far the forecast role is behind the fleet."""
    if not fleet_time:
        return 0
    fronts = await store.entries((shard.updates for shard in store.shards), 1)
    waiting = [
        update for entries in fronts for each in entries for update in readable(UPDATES, each.value) or ()
    ]
    closed = [day_bounds(update.zone, update.closed_day).end for update in waiting if update.closed_day]
    return settled_until(min([fleet_time, *closed]))


async def take_weather(
    store: Store, loaded: LiveShard, arrivals: Arrivals, marks: Marks, settled: int
) -> dict[int, Outcome]:
    """Merge the rows that the shard has not had yet into its stations. Returns outcomes by origin."""
    number = loaded.shard.number
    applied = marks.advance(loaded.commit, loaded.shard)
    stations = arrivals.weather.get(number, {})
    outcomes = {each.origin: Outcome.REPEAT for own in stations.values() for each in own}
    for station, own in arrivals.unapplied(stations, applied).items():
        if own:
            rows = np.array([each.row for each in own])
            news = record_of(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2:])
            await write_weather(store, loaded.commit, station, news, settled, loaded.rules.history_days)
            outcomes |= {each.origin: Outcome.APPLIED for each in own}
    return outcomes | arrivals.outcomes.get(number, {})


def stations_named(fronts: Iterable[QueueFront], rules: Rules) -> set[str]:
    """Those that the close step may ask for."""
    named = {update.station for front in fronts for own in front.updates.values() for update in own}
    return {station for each in named if (station := each or rules.station)}


def uses_in(fronts: Iterable[QueueFront], stations: Stations, rules: Rules) -> dict[str, Use]:
    """What each station gave its newest forecast. All the forecasts are counted in the metrics."""
    asked: Counter[tuple[str, int, bool]] = Counter()
    for front in fronts:
        named = {
            each.meter_id: each.history.station or rules.station for each in front.meters if each.history
        }
        asked.update(
            (station, forecast.start, forecast.had_weather)
            for meter_id, forecast in front.events.forecasts
            if (station := named.get(meter_id))
        )
    uses = {}
    for (station, start, had_weather), count in sorted(asked.items()):
        # A model may also leave sound weather unused.
        fault = Fault.NONE if had_weather else fault_at(stations.get(station, EMPTY), start)
        uses[station] = Use(start, fault)
        metrics.STATION_FORECASTS.labels(fault.word).inc(count)
    return uses
