"""Stations in a real Redis."""

import numpy as np

from forecasting.groups.placement import UNPLACED
from forecasting.meter.calendar import day_at
from forecasting.steps.live import HistoryUpdate
from forecasting.weather.pages import PAGE_SECONDS, settled_until
from forecasting.weather.plausibility import Fault
from forecasting.weather.record import merged, record_of
from forecasting.weather.view import view_as_of
from metercast.web.stations import read_weather_state, weather_findings
from streams.messages.outputs import utc
from streams.processing.weather import settled_for_all
from streams.store.commit import Commit
from streams.store.meters import UPDATES
from streams.store.station_uses import Use, note_uses
from streams.store.stations import StationCache, load_weather, write_weather

HOUR, DAY = 3600, 86400
START = 2500 * PAGE_SECONDS


def issue(day):
    """At a midnight: the day before, and four ahead."""
    instants = START + day * DAY + HOUR * np.arange(-24, 96)
    values = np.random.default_rng(day).uniform((0, 0, 0), (9, 500, 1), (120, 3))
    return record_of(instants, np.full(120, START + day * DAY), values)


async def prepared(store, record, settled=0):
    commit = Commit(store.shard_of("a"))
    await write_weather(store, commit, "a", record, settled, 40)
    return commit


async def stored(store):
    return (await StationCache().load(store, ["a"]))["a"]


def test_a_station_stops_growing_and_forecasts_see_what_they_would_have(with_store):
    async def work(store, _):
        sizes = []
        for day in range(160):
            await store.commit([await prepared(store, issue(day), settled_until(START + day * DAY))])
            if day in (111, 159):
                sizes.append(len((await stored(store)).instants))
        return sizes, await stored(store), await store.one("HLEN", store.shard_of("a").weather)

    sizes, kept, pages = with_store(work)
    assert sizes[0] == sizes[1] and pages == len(np.unique(kept.instants // PAGE_SECONDS))
    whole = merged([issue(day) for day in range(160)])
    assert sizes[1] < len(whole.instants) / 2.5
    for day in (159 - 35, 159):
        hours = START + day * DAY + HOUR * np.arange(-40 * 24, 72)
        ours, theirs = (view_as_of(each, START + day * DAY).at(hours) for each in (kept, whole))
        assert np.array_equal(ours, theirs)


def test_nothing_is_settled_that_a_waiting_day_will_ask_for(with_store):
    async def work(store, shard):
        now = START + 300 * DAY
        idle = await settled_for_all(store, now)
        commit = Commit(shard)
        update = HistoryUpdate("m", "UTC", None, UNPLACED, day_at("UTC", START).day - 1)
        commit.append(shard.updates, UPDATES.encode([update]))
        await store.commit([commit])
        return idle, await settled_for_all(store, now), await settled_for_all(store, 0)

    assert with_store(work) == (START + 264 * DAY, START - 40 * DAY, 0)


def test_the_cache_gives_one_record_until_the_station_changes(with_store):
    async def work(store, _):
        cache, seen = StationCache(), []
        for day in (0, 0, 1):
            await load_weather(store, {"a": issue(day)}, 40)
            seen.append(await cache.load(store, ["a", "absent"]))
        return seen

    first, again, changed = with_store(work)
    assert list(first) == ["a"] and again["a"] is first["a"] and len(changed["a"].instants) == 240


def test_of_two_writers_that_read_the_same_station_the_second_meets_a_conflict(with_store):
    async def work(store, _):
        commits = [await prepared(store, issue(day)) for day in (2, 20)]
        return [bool((await store.commit([each]))[0]) for each in commits]

    assert with_store(work) == [False, True]


def test_damage_costs_only_what_it_hit_and_is_quarantined_by_the_next_write(with_store):
    async def work(store, _):
        shard, counts = store.shard_of("a"), []
        await load_weather(store, {"a": merged([issue(2), issue(20)])}, 40)
        for key, field in ((shard.weather, "2500:a"), (shard.stations, "a")):
            await store.one("HSET", key, field, b"damaged" + field.encode())
            counts.append(len((await stored(store)).instants))
            await load_weather(store, {"a": issue(2)}, 40)
            counts.append(len((await stored(store)).instants))
        return counts, await store.one("HLEN", shard.quarantine)

    assert with_store(work) == ([120, 240, 0, 240], 2)


def test_status_tells_of_each_stations_newest_forecast_until_no_meter_uses_it(with_store):
    async def work(store, _):
        await load_weather(store, dict.fromkeys(("fine", "short", "icy", "unused"), issue(0)), 40)
        await note_uses(store, {"icy": Use(START, Fault.STUCK), "tpyo": Use(START, Fault.MISSING)})
        await note_uses(store, {"icy": Use(START - DAY, Fault.NONE), "fine": Use(START, Fault.NONE)})
        await note_uses(store, {"short": Use(START + 3 * DAY, Fault.NONE)})
        return [await read_weather_state(store, utc(START + day * DAY)) for day in (1, 9)]

    soon, later = with_store(work)
    states = {"ok": ["fine"], "stuck": ["icy"], "ending": ["short"], "unknown": ["tpyo"]}
    assert (soon.stations, {state: own.names for state, own in soon.used.items()}) == (4, states)
    said = [finding.message for finding in weather_findings(soon, 1)]
    assert all(name in message for name, message in zip(("'tpyo'", "'icy'", "'short'"), said, strict=True))
    assert [finding.level for finding in weather_findings(later, 1)] == ["note"]
