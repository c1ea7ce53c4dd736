"""What a process that steps groups keeps an eye on between batches: lost writes, and days that close."""

import logging
import time
from collections.abc import Iterable, Sequence

from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_deltas import Cursor, load_cursors, mend_breaks, write_cursors
from streams.store.group_pages import GroupKeys
from streams.store.heartbeats import heartbeats
from streams.store.losses import read_losses, write_doubt, write_loss
from streams.store.queues import queue_lengths

log = logging.getLogger(__name__)

_DOUBT = "group totals may be wrong: see `metercast status`"
# A forecast agent that has booked nothing for this long is not waited for.
_FORECAST_PATIENCE_SECONDS = 30.0
# A worker that says that it has the role gets longer, as its first run compiles the models.
_FORECASTER_PATIENCE_SECONDS = 300.0


class LossWatch:
    def __init__(self, store: Store) -> None:
        self._store, self._keys = store, GroupKeys(store.prefix)
        # These lanes have had at least so many commits together. If the store shows fewer, it has lost some.
        self._least: dict[tuple[int, ...], int] = {}

    def commits(self, lanes: Iterable[int]) -> int:
        return sum(self._least.get((lane,), 0) for lane in lanes)

    def expect(self, lanes: Iterable[int], commits: int) -> None:
        key = tuple(lanes)
        self._least[key] = max(commits, self._least.get(key, 0))

    def note(self, cursors: Iterable[Cursor]) -> None:
        """Of those that are known to have been stored."""
        for each in cursors:
            self.expect([each.lane], each.record.commits)

    async def load_cursors(self) -> list[Cursor]:
        while True:
            cursors, short = await load_cursors(self._store), {}
            for lanes, least in self._least.items():
                if (lacking := least - sum(cursors[lane].record.commits for lane in lanes)) > 0:
                    short[lanes[0]] = cursors[lanes[0]]
                    short[lanes[0]].record.commits += lacking
            if not short:
                self.note(cursors)
                return cursors
            # The counts are made good with the note, so that a loss of the note is noticed too.
            write_cursors(commit := Commit(self._keys), self._keys, list(short.values()))
            write_loss(commit, self._keys)
            await self._store.commit([commit])
            log.warning("Redis at %s has lost writes of the groups: they are made again", self._store.address)

    async def mend_breaks(self, cursors: Sequence[Cursor]) -> bool:
        """Say whether any was at a break. What was read from there must then be read again."""
        moved, broken_since = await mend_breaks(self._store, cursors)
        if moved:
            write_cursors(commit := Commit(self._keys), self._keys, moved)
            if broken_since is not None:
                write_doubt(commit, self._keys, await read_losses(self._store), broken_since)
            conflicts, _ = await self._store.commit([commit])
            if broken_since is not None and not conflicts:
                log.error("Redis has lost a part of its writes, and %s", _DOUBT)
        return bool(moved)


class ClosingWatch:
    def __init__(self, store: Store) -> None:
        self._store, self._forecast_seen = store, time.monotonic()

    async def any_wait(self) -> bool:
        """Whether closed days wait for their forecasts."""
        return any(await queue_lengths(self._store, (shard.updates for shard in self._store.shards)))

    async def is_at_work(self, closing: bool, has_forecast: bool) -> bool:
        """Whether more forecasts are to come. `closing` is what `any_wait` said."""
        if not closing or has_forecast:
            self._forecast_seen = time.monotonic()
        waited = time.monotonic() - self._forecast_seen
        if _FORECAST_PATIENCE_SECONDS <= waited < _FORECASTER_PATIENCE_SECONDS:
            return any("forecast" in each.roles for each in await heartbeats(self._store))
        return closing and waited < _FORECAST_PATIENCE_SECONDS
