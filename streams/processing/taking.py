"""Runs the take step on stored meters: load, step, and commit unless someone else wrote first."""

import asyncio
import logging
import random
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from forecasting.formats import NewerFormat
from forecasting.meter.reading import Reading
from forecasting.steps.live import Live, Rules, Taken
from forecasting.steps.ordinary.batch import take_ordinary
from forecasting.steps.registration import register_meter
from forecasting.steps.take import pass_time, take_readings
from streams import metrics
from streams.processing.arrivals import Arrivals
from streams.processing.shard_readings import ShardReadings
from streams.store.accounts import Outcome
from streams.store.applied import Marks
from streams.store.connection import Store
from streams.store.incidents import Known, known_incidents
from streams.store.keys import KeyGroup
from streams.store.live_records import LiveShard, load_shards, unpack_shard, write_live_shard

log = logging.getLogger(__name__)

_METERS_A_LOT = 4000


@dataclass(slots=True)
class Taking:
    """Load, step and commit for as long as shards are `pending`. One that meets a conflict stays so."""

    store: Store
    rules: Rules
    # Meter ids, by shard number.
    pending: Mapping[int, Collection[str]]
    # Of the shards that are committed.
    events: dict[int, Taken] = field(default_factory=dict)
    to_publish: list[KeyGroup] = field(default_factory=list)

    def lots(self) -> list[list[int]]:
        """The pending shards, so many at a time that their records stay in the processor's cache."""
        lots: list[list[int]] = []
        size = _METERS_A_LOT
        for number, meter_ids in self.pending.items():
            if size >= _METERS_A_LOT:
                lots.append([])
                size = 0
            lots[-1].append(number)
            size += len(meter_ids)
        return lots

    async def load(
        self, lot: Iterable[int] | None = None, readings: Mapping[int, ShardReadings] | None = None
    ) -> list[LiveShard]:
        """Given a shard's `readings`, it takes the ordinary ones, and unpacks only the other meters."""
        shards, meters = [], {each: self.pending[each] for each in lot or self.pending}
        for packed in await load_shards(self.store, meters):
            ordinary = None
            if readings and (own := readings.get(packed.shard.number)):
                lives = packed.current_lives()
                ordinary = take_ordinary(lives, packed.day_limits, own.table, own.bounds, self.rules)
                packed.replace(ordinary.lives)
            shards.append(loaded := await unpack_shard(self.store, packed, self.rules))
            loaded.ordinary = ordinary
        return shards

    async def commit(self, shards: list[LiveShard]) -> None:
        flagged = any(each.taken.anomalies for each in shards)
        known = await known_incidents(self.store) if flagged else Known()
        conflicts, to_publish = await self.store.commit([write_live_shard(each, known) for each in shards])
        self.events |= {each.shard.number: each.taken for each in shards if each.shard not in conflicts}
        self.to_publish += to_publish
        self.pending = {number: own for number, own in self.pending.items() if number not in self.events}
        if conflicts:
            metrics.CONFLICTS.inc(len(conflicts))
            await asyncio.sleep(random.uniform(0, 0.02))


def take_arrivals(loaded: LiveShard, arrivals: Arrivals, marks: Marks) -> dict[int, Outcome]:
    """Apply the readings or registrations that the shard has not had yet.

    Returns outcomes by origin. A reading that has none was applied.
    """
    number = loaded.shard.number
    applied = marks.advance(loaded.commit, loaded.shard)
    readings = arrivals.unapplied(arrivals.readings.get(number, {}), applied)
    registrations = arrivals.unapplied(arrivals.registrations.get(number, {}), applied)
    outcomes = dict(arrivals.outcomes.get(number, {}))
    if applied:
        outcomes |= dict.fromkeys(arrivals.covered(number, applied), Outcome.REPEAT)

    def take(meter_id: str, live: Live) -> None:
        own = _watched(readings[meter_id], loaded.taken, outcomes)
        take_readings(meter_id, live, loaded.day_limits[meter_id], own, loaded.rules, loaded.taken)

    def register(meter_id: str, live: Live) -> None:
        for each in registrations[meter_id]:
            register_meter(meter_id, live, each.registration, loaded.rules, loaded.taken)
            outcomes[each.origin] = Outcome.APPLIED

    refused: list[tuple[int, str, str]] = []
    for meter_id, error in step_each(loaded, take if readings else register).items():
        message = f"meter_id: this meter's stored state could not take it ({error!r}). Please report this"
        origins = [each.origin or 0 for each in readings.get(meter_id) or registrations[meter_id]]
        refused += [(origin, "internal_error", message) for origin in origins]
    if loaded.ordinary and loaded.ordinary.placements:
        loaded.taken.deltas.book_new(loaded.ordinary.placements, loaded.ordinary.loads)
        loaded.taken.applied += len(loaded.ordinary.loads)
    refused += [(each.origin, each.reason, each.message) for each in loaded.taken.refusals]
    loaded.commit.publish([arrivals.dead_letter(*each) for each in refused])
    return outcomes | {origin: Outcome.DEAD_LETTER for origin, _, _ in refused}


def _watched(readings: list[Reading], taken: Taken, outcomes: dict[int, Outcome]) -> Iterator[Reading]:
    """The step's counts of intervals tell what it made of a reading, once it asks for the next."""
    for reading in readings:
        stored, aside, repeated = taken.applied + taken.late, taken.aside, taken.repeated
        yield reading
        if taken.applied + taken.late > stored:
            continue
        # A register's first value is kept, and makes no interval yet: that counts as applied too.
        if taken.aside > aside or taken.repeated > repeated:
            outcomes[reading.origin or 0] = Outcome.ASIDE if taken.aside > aside else Outcome.REPEAT


def take_fleet_time(loaded: LiveShard, fleet_time: int) -> None:
    """Flag the meters that have fallen silent, and check readings that came before their day's limits."""

    def look(meter_id: str, live: Live) -> None:
        pass_time(meter_id, live, loaded.day_limits[meter_id], fleet_time, loaded.rules, loaded.taken)

    loaded.reschedule, loaded.fleet_time = set(loaded.lives), fleet_time
    loaded.unschedule = set(step_each(loaded, look))


def step_each(loaded: LiveShard, step: Callable[[str, Live], None]) -> dict[str, Exception]:
    """Step every meter. One whose step raises is left as it was, holds up no other, and is returned."""
    failed: dict[str, Exception] = {}
    while True:
        try:
            for meter_id, live in loaded.lives.items():
                if meter_id not in failed:
                    step(meter_id, live)
        except NewerFormat:
            raise
        except Exception as error:
            log.exception("the step failed for meter %r, which is left as it was", meter_id)
            metrics.METER_FAULTS.labels("step_raised").inc()
            failed[meter_id] = error
            # The failed step may have done half of its work.
            loaded.start_over()
        else:
            return failed
