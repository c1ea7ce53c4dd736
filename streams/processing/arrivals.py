"""Decodes a batch of the ingest agent's records, and sorts what they hold by shard and meter."""

import heapq
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TypeVar

from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.meter.reading import Reading
from forecasting.steps.fleet_time import FleetClock
from forecasting.steps.registration import Registration
from streams import metrics
from streams.kafka.batch import Partition
from streams.kafka.schema_registry import true_cause
from streams.messages.dead_letters import Record, dead_letter
from streams.messages.outputs import Outgoing
from streams.messages.readings import decode_readings, meter_id_of, to_reading
from streams.messages.registry import decode_meter
from streams.messages.strict_json import MOST_ELEMENTS, Rejected, check_limits, elements_of, is_array
from streams.messages.weather import Row
from streams.store.accounts import Outcome
from streams.store.applied import Mark
from streams.store.keys import shard_of


@dataclass(frozen=True, slots=True)
class Registering:
    registration: Registration
    origin: int


@dataclass(frozen=True, slots=True)
class WeatherRow:
    row: Row
    origin: int


@dataclass(frozen=True, slots=True)
class Calling:
    dispatch_id: str
    # None takes the meter out of it.
    dispatch: Dispatch | None
    origin: int


@dataclass(frozen=True, slots=True)
class Ordering:
    order: Order | None
    origin: int


Arrival = TypeVar("Arrival", Reading, Registering, WeatherRow, Calling, Ordering)


@dataclass(slots=True)
class Arrivals:
    """An `origin` is a record's position in the batch times MOST_ELEMENTS, plus the element's in it."""

    records: list[Record]
    shard_count: int
    # By shard number, then meter id.
    readings: dict[int, dict[str, list[Reading]]] = field(default_factory=dict)
    registrations: dict[int, dict[str, list[Registering]]] = field(default_factory=dict)
    # By shard number: those of its readings.
    origins: dict[int, list[int]] = field(default_factory=dict)
    # By shard number, then station.
    weather: dict[int, dict[str, list[WeatherRow]]] = field(default_factory=dict)
    # By shard number, then meter id; and by shard number, then dispatch id.
    calls: dict[int, dict[str, list[Calling]]] = field(default_factory=dict)
    orders: dict[int, dict[str, list[Ordering]]] = field(default_factory=dict)
    # The time of each record's last reading, or 0.
    times: list[float] = field(default_factory=list)
    dead_letters: list[Outgoing] = field(default_factory=list)
    # By shard number, then origin: what decoding has settled. With no meter id, it counts in the first shard.
    outcomes: dict[int, dict[int, Outcome]] = field(default_factory=dict)
    # By partition, then offset: the elements of each record that has more than one.
    array_sizes: dict[Partition, dict[int, int]] = field(default_factory=dict)
    _elements: dict[int, list[bytes]] = field(default_factory=dict)

    def shard_of(self, name: str) -> int:
        return shard_of(name, self.shard_count)

    def record_of(self, origin: int) -> Record:
        return self.records[origin // MOST_ELEMENTS]

    def meters_of_every_shard(self) -> dict[int, Collection[str]]:
        """Shards with none are there too, as every batch moves the marks of every shard."""
        meters = self.readings or self.registrations or self.calls
        return {number: meters.get(number, ()) for number in range(self.shard_count)}

    def unapplied(
        self, by_meter: dict[str, list[Arrival]], applied: dict[Partition, Mark]
    ) -> dict[str, list[Arrival]]:
        """Without what these marks cover."""
        if not applied:
            return by_meter
        return {
            meter: [each for each in own if not self._is_covered(each.origin or 0, applied)]
            for meter, own in by_meter.items()
        }

    def covered(self, shard: int, applied: dict[Partition, Mark]) -> list[int]:
        """The origins of what `unapplied` leaves out of a shard's arrivals."""
        origins = [each.origin for own in self.registrations.get(shard, {}).values() for each in own]
        return [
            origin for origin in origins + self.origins.get(shard, []) if self._is_covered(origin, applied)
        ]

    def _is_covered(self, origin: int, applied: dict[Partition, Mark]) -> bool:
        record = self.record_of(origin)
        mark = applied.get((record.topic, record.partition))
        return bool(mark and mark.covers(record))

    def dead_letter(self, origin: int, reason: str, message: str, whole: bool = False) -> Outgoing:
        position, element = divmod(origin, MOST_ELEMENTS)
        record = self.records[position]
        payload = record.value or b""
        metrics.DEAD_LETTERS.labels(reason).inc()
        metrics.READINGS.labels("dead_letter").inc()
        if whole or not is_array(payload):
            return dead_letter(record, reason, message, None, payload)
        if position not in self._elements:
            self._elements[position] = elements_of(payload)
        return dead_letter(record, reason, message, element, self._elements[position][element])

    def reject(self, origin: int, rejected: Rejected, whole: bool = False, meter_id: str = "") -> None:
        self.dead_letters.append(self.dead_letter(origin, rejected.reason, rejected.message, whole))
        self.settle(origin, Outcome.DEAD_LETTER, meter_id)

    def settle(self, origin: int, outcome: Outcome, meter_id: str = "") -> None:
        """In its meter's shard, so that it counts once even if another try decodes it otherwise."""
        self.outcomes.setdefault(self.shard_of(meter_id), {})[origin] = outcome

    def split(self, first: int) -> list[bytes]:
        """The elements of the record at this origin. One that cannot be split is rejected, and has none."""
        try:
            elements = elements_of(check_limits(self.record_of(first).value))
        except Rejected as rejected:
            self.reject(first, rejected, whole=True)
            return []
        if len(elements) != 1:
            self.note_array(first, len(elements))
        return elements

    def note_array(self, origin: int, size: int) -> None:
        record = self.record_of(origin)
        if size:
            self.array_sizes.setdefault((record.topic, record.partition), {})[record.offset] = size
        else:
            self.settle(origin, Outcome.EMPTY)


def decode_reading_records(
    records: list[Record], shard_count: int, minutes_of: dict[str, int], clock: FleetClock, wall_time: float
) -> Arrivals:
    arrivals = Arrivals(records, shard_count, times=[0.0] * len(records))
    shards: list[dict[str, list[Reading]]] = [{} for _ in range(shard_count)]
    origins: list[list[int]] = [[] for _ in shards]
    out_of_order: set[str] = set()
    observe, times = clock.observe, arrivals.times
    for position, record in enumerate(records):
        origin, minutes = position * MOST_ELEMENTS, minutes_of[record.topic]
        try:
            messages = decode_readings(record.value)
        except Rejected as rejected:
            arrivals.reject(origin, true_cause(record, rejected), whole=True)
            continue
        if len(messages) != 1:
            arrivals.note_array(origin, len(messages))
        for origin, message in enumerate(messages, origin):  # noqa: B020
            meter_id = ""
            try:
                if isinstance(message, Rejected):
                    raise message
                meter_id = (
                    message.meter_id if type(message.meter_id) is str else meter_id_of(message.meter_id)
                )
                reading = to_reading(message, minutes, wall_time)
            except Rejected as rejected:
                arrivals.reject(origin, rejected, meter_id=meter_id)
                continue
            if reading:
                count = len(reading.import_dwh)
                end = times[position] = reading.timestamp + 60 * minutes * count
                reading.fleet_time = observe(meter_id, reading.timestamp, end, count or 1)
                reading.origin = origin
                meters = shards[number := shard_of(meter_id, shard_count)]
                origins[number].append(origin)
                if own := meters.get(meter_id):
                    if reading.timestamp < own[-1].timestamp:
                        out_of_order.add(meter_id)
                    own.append(reading)
                else:
                    meters[meter_id] = [reading]
            else:
                arrivals.settle(origin, Outcome.EMPTY, meter_id)
    clock.settle()
    clock.follow_wall_clock(wall_time)
    for meter_id in out_of_order:
        meters = shards[arrivals.shard_of(meter_id)]
        meters[meter_id] = _as_sent(meters[meter_id], arrivals)
    arrivals.readings = {number: meters for number, meters in enumerate(shards) if meters}
    arrivals.origins = dict(enumerate(origins))
    return arrivals


def _as_sent(readings: list[Reading], arrivals: Arrivals) -> list[Reading]:
    """One meter's readings, merged over partitions. Each partition's own order holds.

    Kafka stamps whole milliseconds, and a producer can spread weeks of a meter over the partitions in one.
    Within it the readings' own time decides, or else days would be skipped and the window left behind.
    """
    by_partition: dict[tuple[str, int], list[Reading]] = defaultdict(list)
    for reading in readings:
        record = arrivals.record_of(reading.origin or 0)
        by_partition[record.topic, record.partition].append(reading)

    def sent_at(reading: Reading) -> tuple[int, float]:
        return arrivals.record_of(reading.origin or 0).timestamp, reading.timestamp

    return list(heapq.merge(*by_partition.values(), key=sent_at))


def decode_registry_records(records: list[Record], shard_count: int) -> Arrivals:
    arrivals = Arrivals(records, shard_count)

    def add(meter_id: str, registration: Registration, origin: int) -> None:
        meters = arrivals.registrations.setdefault(arrivals.shard_of(meter_id), {})
        meters.setdefault(meter_id, []).append(Registering(registration, origin))

    for position, record in enumerate(records):
        first = position * MOST_ELEMENTS
        if record.value is None and record.key:
            # A tombstone: the meter goes back to the defaults.
            add(record.key.decode(errors="replace"), Registration(), first)
            continue
        for origin, element in enumerate(arrivals.split(first), first):
            try:
                add(*decode_meter(element), origin)
            except Rejected as rejected:
                arrivals.reject(origin, rejected)
    return arrivals
