"""Decodes a batch of the reading topics' records, or of the registry's."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from forecasting.arrays import Ints
from forecasting.meter.reading_table import Column, ReadingTable
from forecasting.steps.fleet_time import FleetClock
from forecasting.steps.registration import Registration
from streams.kafka.schema_registry import true_cause
from streams.messages.dead_letters import Record
from streams.messages.reading_columns import single_intervals
from streams.messages.readings import ReadingMessage, decode_readings, decode_singles, meter_id_of, to_reading
from streams.messages.registry import decode_meter
from streams.messages.strict_json import MOST_ELEMENTS, Rejected
from streams.processing.arrivals import Arrivals, Registering
from streams.processing.shard_readings import by_shard
from streams.store.accounts import Outcome


def decode_reading_records(
    records: list[Record], shard_count: int, minutes_of: dict[str, int], clock: FleetClock, wall_time: float
) -> Arrivals:
    arrivals = Arrivals(records, shard_count, times=np.zeros(len(records)))
    messages, origins = _messages(arrivals)
    minutes = np.array([minutes_of[each.topic] for each in records], np.int64)[origins // MOST_ELEMENTS]
    meter_ids, table = _tabulate(arrivals, messages, origins, minutes, wall_time)

    rows, ends = table.rows, table.ends
    arrivals.times[table.origins // MOST_ELEMENTS] = ends
    counts = np.maximum(rows[:, Column.COUNT], 1).astype(np.int64)
    rows[:, Column.FLEET_TIME] = clock.observe_all(meter_ids, rows[:, Column.TIMESTAMP], ends, counts)
    clock.follow_wall_clock(wall_time)
    arrivals.readings = by_shard(meter_ids, table, shard_count, arrivals.record_of)
    return arrivals


def _messages(arrivals: Arrivals) -> tuple[list[ReadingMessage], Ints]:
    """The elements that can be decoded, and their origins."""
    if messages := decode_singles([each.value for each in arrivals.records]):
        return messages, np.arange(len(messages)) * MOST_ELEMENTS
    origins: list[int] = []
    for position in range(len(arrivals.records)):
        for origin, message in arrivals.decoded(position * MOST_ELEMENTS, _elements):
            messages.append(message)
            origins.append(origin)
    return messages, np.array(origins, np.int64)


def _elements(record: Record) -> Sequence[ReadingMessage | Rejected]:
    try:
        return decode_readings(record.value)
    except Rejected as rejected:
        raise true_cause(record, rejected) from None


def _tabulate(
    arrivals: Arrivals, messages: list[ReadingMessage], origins: Ints, minutes: Ints, wall_time: float
) -> tuple[list[str], ReadingTable]:
    """The readings that these hold, with each one's meter."""
    meter_ids, timestamps, energy_dwh = single_intervals(messages, wall_time)
    table, kept = ReadingTable.of_intervals(timestamps, minutes, energy_dwh, origins), ~np.isnan(timestamps)
    others, rest = {}, np.flatnonzero(~kept)
    for row, origin, own in zip(rest.tolist(), origins[rest].tolist(), minutes[rest].tolist(), strict=True):
        meter_id = ""
        try:
            meter_id = meter_ids[row] = meter_id_of(messages[row].meter_id)
            reading = to_reading(messages[row], own, wall_time)
        except Rejected as rejected:
            arrivals.reject(origin, rejected, meter_id=meter_id)
            continue
        if reading:
            others[row] = reading
        else:
            arrivals.settle(origin, Outcome.EMPTY, meter_id)
    table.put(others)
    if len(others) == len(rest):
        return meter_ids, table
    kept[list(others)] = True
    return list(compress(meter_ids, kept.tolist())), table.take(np.flatnonzero(kept))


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
        for origin, element in arrivals.split(first):
            try:
                add(*decode_meter(element), origin)
            except Rejected as rejected:
                arrivals.reject(origin, rejected)
    return arrivals
