"""Runs the close step on the history updates that wait in Redis: load, step, and commit."""

import logging
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from forecasting.evaluation.day_ahead import sums_by_day
from forecasting.formats import NewerFormat
from forecasting.models.interface import Model
from forecasting.steps.close import close_days
from forecasting.steps.closing import Closed
from forecasting.steps.live import Rules
from forecasting.weather.record import Stations
from streams import metrics
from streams.processing.weather import stations_named, uses_in
from streams.store.accuracy import add_scores
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.histories import (
    UPDATES_A_SHARD,
    QueueFront,
    load_queue_fronts,
    load_urgent,
    write_queue_front,
)
from streams.store.incidents import Known, known_incidents
from streams.store.keys import KeyGroup, Shard
from streams.store.live_records import UPDATES_AN_ENTRY
from streams.store.queues import queue_ends, unfinished
from streams.store.station_uses import note_uses
from streams.store.stations import StationCache
from streams.threads import in_daemon_thread

log = logging.getLogger(__name__)

_FAILURES_LOGGED = 3
_SHARDS_A_STEP = 16


class Done(NamedTuple):
    # Those that were committed.
    fronts: list[QueueFront]
    to_publish: list[KeyGroup]


@dataclass(frozen=True, slots=True)
class Closer:
    store: Store
    model: Model
    rules: Rules
    stations: StationCache = field(default_factory=StationCache)

    async def close(
        self,
        shards: list[Shard],
        pool: bytes | None,
        entries: int = UPDATES_A_SHARD // UPDATES_AN_ENTRY,
        updates: int = _SHARDS_A_STEP * UPDATES_A_SHARD,
    ) -> Done:
        """Take the first entries of each of these shards, until they hold so many updates in all."""
        return await self._close(await load_queue_fronts(self.store, shards, entries, updates), pool)

    async def close_urgent(self, urgent: Mapping[Shard, Set[str]], pool: bytes | None) -> Done:
        """Take these meters' updates ahead of their turn."""
        return await self._close(await load_urgent(self.store, urgent), pool)

    async def _close(self, fronts: list[QueueFront], pool: bytes | None) -> Done:
        if not fronts:
            return Done([], [])
        # After the updates, which were queued only once the weather that came before them was stored.
        named = stations_named(fronts, self.rules)
        stations = await self.stations.load(self.store, named)
        known = await known_incidents(self.store)
        # In a thread, so that the event loop keeps ingesting and sending heartbeats.
        commits = await in_daemon_thread(lambda: self._step(fronts, pool, stations, known))
        conflicts, to_publish = await self.store.commit(commits)
        metrics.CONFLICTS.inc(len(conflicts))
        fronts = [front for front in fronts if front.shard not in conflicts]
        if named:
            await note_uses(self.store, uses_in(fronts, stations, self.rules))
        await add_scores(self.store, sums_by_day(each for front in fronts for each in front.events.to_score))
        return Done(fronts, to_publish)

    async def catch_up(self, shards: list[Shard], pool: bytes | None) -> None:
        """Work off all that these queues hold now. What that publishes waits in the outboxes for a worker."""
        ends = await queue_ends(self.store, [shard.updates for shard in shards])
        while ends:
            await self.close([shard for shard in shards if shard.updates in ends][:_SHARDS_A_STEP], pool)
            ends = await unfinished(self.store, ends)

    def _step(
        self, fronts: list[QueueFront], pool: bytes | None, stations: Stations, known: Known
    ) -> list[Commit]:
        for front in fronts:
            front.meters = [front.closing(meter_id, front.events) for meter_id in front.stored]
        try:
            meters = [meter for front in fronts for meter in front.meters]
            close_days(meters, self.model, pool, self.rules, stations)
        except NewerFormat:
            raise
        except Exception:
            for front in fronts:
                self._step_carefully(front, pool, stations)
        failures = [failure for front in fronts for failure in front.events.failures]
        for _, error in failures:
            # The step takes it for a fault of the model, and would go on with the fallback.
            if isinstance(error, NewerFormat):
                raise error
        _report(failures)
        return [write_queue_front(front, known) for front in fronts]

    def _step_carefully(self, front: QueueFront, pool: bytes | None, stations: Stations) -> None:
        """Try each meter alone first. One that fails keeps its history, and its updates are set aside."""
        sound = []
        for meter_id in front.stored:
            try:
                close_days([front.closing(meter_id, Closed())], self.model, pool, self.rules, stations)
                sound.append(meter_id)
            except NewerFormat:
                raise
            except Exception as error:
                front.set_aside(meter_id, repr(error))
        front.events = Closed()
        front.meters = [front.closing(meter_id, front.events) for meter_id in sound]
        close_days(front.meters, self.model, pool, self.rules, stations)


def _report(failures: list[tuple[str, Exception]]) -> None:
    """A user's model may fail for the whole fleet, so a step logs only its first few."""
    metrics.METER_FAULTS.labels("model_raised").inc(len(failures))
    for meter_id, error in failures[:_FAILURES_LOGGED]:
        log.error("the model failed for meter %r, which gets the fallback: %r", meter_id, error)
    if len(failures) > _FAILURES_LOGGED:
        log.error("the model failed %d more times in this step", len(failures) - _FAILURES_LOGGED)
