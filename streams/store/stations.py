"""Each weather station's record, kept once for all its meters, in the shard that its name gives."""

import logging
import time
from collections.abc import Collection, Mapping

import msgspec

from forecasting.meter.calendar import DAY_SECONDS
from forecasting.weather.pages import PAGE_SECONDS, outlived, pack, pages_of, unpack
from forecasting.weather.record import EMPTY, StationRecord, joined, merged, without_superseded
from streams import metrics
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.keys import Shard
from streams.store.meters import quarantine, readable
from streams.store.records import Codec

log = logging.getLogger(__name__)

_UNUSED_SECONDS = 2 * DAY_SECONDS


class Contents(msgspec.Struct, array_like=True):
    """It changes whenever a page does, so a commit checks only this, and so does a reader's cache."""

    # The checksum of each page, by its number.
    pages: dict[int, bytes] = {}
    # The last instant that has a value.
    until: int = 0
    # Pages before this instant have lost the issues that were superseded by then.
    settled: int = 0


_CONTENTS = Codec(Contents)
_PAGE = Codec(bytes)


async def write_weather(
    store: Store, commit: Commit, station: str, news: StationRecord, settled: int, history_days: int
) -> None:
    """Merge rows into a station, and drop what no forecast can ask for. `commit` is for its shard."""
    shard = store.shard_of(station)
    stored = await store.one("HGET", shard.stations, station)
    commit.expect(shard.stations, [station], [stored])
    contents = readable(_CONTENTS, stored) or Contents()
    if stored and not contents.pages:
        _set_aside(commit, shard, station, stored)
        contents.pages = dict.fromkeys(await _page_numbers(store, shard, station), b"")

    new = pages_of(news)
    dropped = outlived(contents.pages.keys() | new.keys(), settled, history_days)
    settling = {number for number in contents.pages if contents.settled <= number * PAGE_SECONDS < settled}
    numbers = sorted((new.keys() | settling) - set(dropped))
    fields = [_field(station, number) for number in numbers]
    olds = await store.one("HMGET", shard.weather, *fields) if fields else []
    for number, field, old in zip(numbers, fields, olds, strict=True):
        if not (packed := readable(_PAGE, old)) and old:
            _set_aside(commit, shard, station, old)
        page = merged([unpack(packed) if packed else EMPTY, new.get(number, EMPTY)])
        if number * PAGE_SECONDS < settled:
            page = without_superseded(page, settled)
        if (written := _PAGE.encode(pack(page), old)) is not old:
            commit.write("HSET", shard.weather, field, written)
        contents.pages[number] = written[-4:]
    commit.write_many("HDEL", shard.weather, [_field(station, number) for number in dropped])
    contents.pages = {number: contents.pages[number] for number in sorted(contents.pages.keys() - dropped)}
    contents.until = max(contents.until, int(news.instants.max(initial=0)))
    contents.settled = max(contents.settled, settled)
    if contents.pages:
        commit.write("HSET", shard.stations, station, _CONTENTS.encode(contents, stored))


async def load_weather(store: Store, stations: Mapping[str, StationRecord], history_days: int) -> None:
    """Straight into Redis, as `import` does. It is safe beside running workers."""
    for station, record in stations.items():
        conflicts = True
        while conflicts:
            commit = Commit(store.shard_of(station))
            await write_weather(store, commit, station, record, 0, history_days)
            conflicts = bool((await store.commit([commit]))[0])


async def last_instants(store: Store, stations: Collection[str]) -> dict[str, int]:
    """Of each of these stations that has any weather."""
    stored = await _stored_contents(store, stations)
    return {station: own.until for station in stations if (own := readable(_CONTENTS, stored[station]))}


async def count_stations(store: Store) -> int:
    return int(sum(await store.run(("HLEN", shard.stations) for shard in store.shards)))


class StationCache:
    """Gives the same record for as long as a station is unchanged, since much is cached by that."""

    def __init__(self) -> None:
        # By station: its stored contents, and its record.
        self._held: dict[str, tuple[bytes | None, StationRecord]] = {}
        self._asked_for: set[str] = set()
        self._sweep_after = time.monotonic() + _UNUSED_SECONDS

    async def load(self, store: Store, stations: Collection[str]) -> dict[str, StationRecord]:
        """As they are now, without those that have no weather. Unchanged ones cost one round trip in all."""
        self._asked_for.update(stations)
        if time.monotonic() > self._sweep_after:
            self._held = {station: self._held[station] for station in self._held.keys() & self._asked_for}
            self._asked_for, self._sweep_after = set(), time.monotonic() + _UNUSED_SECONDS
        found = {}
        for station, stored in (await _stored_contents(store, stations)).items():
            if stored:
                if stored != self._held.get(station, (None,))[0]:
                    self._held[station] = await _read(store, station, stored)
                found[station] = self._held[station][1]
        return found


async def _read(store: Store, station: str, stored: bytes | None) -> tuple[bytes | None, StationRecord]:
    shard = store.shard_of(station)
    while contents := readable(_CONTENTS, stored):
        fields = [_field(station, number) for number in contents.pages]
        pages, now = await store.run([("HMGET", shard.weather, *fields), ("HGET", shard.stations, station)])
        if now == stored:
            sound = [unpack(packed) for page in pages if (packed := readable(_PAGE, page))]
            if len(sound) < len(pages):
                _report_damage(station)
            return stored, joined(sound)
        stored = now
    _report_damage(station)
    return stored, EMPTY


async def _stored_contents(store: Store, stations: Collection[str]) -> dict[str, bytes | None]:
    by_shard: dict[int, list[str]] = {}
    for station in stations:
        by_shard.setdefault(store.shard_of(station).number, []).append(station)
    commands = [("HMGET", store.shards[number].stations, *own) for number, own in by_shard.items()]
    replies = await store.run(commands) if commands else []
    return {
        station: stored
        for own, reply in zip(by_shard.values(), replies, strict=True)
        for station, stored in zip(own, reply, strict=True)
    }


async def _page_numbers(store: Store, shard: Shard, station: str) -> list[int]:
    fields = (each.decode().partition(":") for each in await store.one("HKEYS", shard.weather))
    return [int(number) for number, _, name in fields if name == station]


def _field(station: str, number: int) -> str:
    return f"{number}:{station}"


def _set_aside(commit: Commit, shard: Shard, station: str, stored: bytes) -> None:
    quarantine(commit, shard, "weather", f"station {station}", stored, "its checksum or form is wrong")


def _report_damage(station: str) -> None:
    metrics.METER_FAULTS.labels("corrupt_record").inc()
    log.error("stored weather of station %r is corrupt, and counts as missing. Send it again", station)
