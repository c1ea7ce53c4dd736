"""How a batch's readings reach the take step, and in what order."""

import json
import random
from collections import defaultdict
from types import SimpleNamespace

import msgspec
import pytest

from forecasting.steps.fleet_time import FleetClock
from streams.messages.readings import decode_readings, meter_id_of, to_reading
from streams.messages.strict_json import MOST_ELEMENTS, Rejected
from streams.processing.decoding import decode_reading_records
from streams.store.keys import DEFAULT_SHARDS, shard_of
from tests.forecasting.steps.one_meter import DAY, START


def days_taken(*sent):
    """`sent` is (partition, Kafka timestamp, day), as the feed hands them over."""
    records = [
        SimpleNamespace(
            topic="t",
            partition=partition,
            timestamp=milliseconds,
            value=json.dumps({"meter_id": "m", "timestamp": START + day * DAY, "kwh": [1] * 48}).encode(),
        )
        for partition, milliseconds, day in sent
    ]
    arrivals = decode_reading_records(records, DEFAULT_SHARDS, {"t": 30}, FleetClock(), START + 100 * DAY)
    return [(each.timestamp - START) // DAY for each in arrivals.readings[shard_of("m", DEFAULT_SHARDS)]["m"]]


def test_days_that_were_spread_over_partitions_within_a_millisecond_are_taken_in_time_order():
    sent = [(partition, 7, day) for partition in range(12) for day in range(partition, 60, 12)]
    assert days_taken(*sent) == list(range(60))


def test_the_order_of_a_partition_and_that_of_kafkas_timestamps_both_hold():
    assert days_taken((0, 7, 3), (0, 7, 1), (0, 6, 2)) == [3, 1, 2]
    assert days_taken((0, 7, 3), (1, 8, 1), (2, 9, 2)) == [3, 1, 2]


CHOICES = {
    "meter_id": ["a", "b", "é", "7", 7, -1, 10**127, 10**128],
    "timestamp": [
        START,
        1000 * START,
        "2025-01-01T00:00:00Z",
        "2025-01-01T00:00",
        "soon",
        5,
        START + 900 * DAY,
    ],
    "kwh": [0.21, 0, -3, 0.00005, 0.00015, 10**7, None, [1], [1, None, 2]],
    "export_kwh": [None, 0, 0.3, [1]],
    "quality": [None, "actual", "estimated"],
    "interval_minutes": [None, 30, 60, 45],
    "register_kwh": [None, 5.5],
    "export_register_kwh": [None, 1],
}


@pytest.mark.parametrize("seed", range(20))
def test_a_batch_gives_the_readings_that_its_messages_give_one_by_one(seed):
    chance, wall_time = random.Random(seed), START + 800 * DAY

    def message():
        usual = {"meter_id": f"m{chance.randrange(50)}", "timestamp": START, "kwh": chance.random()}
        return usual | {name: chance.choice(CHOICES[name]) for name in chance.sample([*CHOICES], 2)}

    values = [json.dumps(message() if seed % 2 else [message(), message()]).encode() for _ in range(200)]
    records = [
        SimpleNamespace(topic=chance.choice("qh"), partition=0, offset=offset, timestamp=offset, value=value)
        for offset, value in enumerate(values)
        if seed % 4 != 1 or len(value) <= 128
    ]
    minutes_of, expected, refused = {"q": 15, "h": 30}, defaultdict(list), 0
    for position, record in enumerate(records):
        for origin, each in enumerate(decode_readings(record.value), position * MOST_ELEMENTS):
            try:
                if isinstance(each, Rejected):
                    raise each
                name, reading = (
                    meter_id_of(each.meter_id),
                    to_reading(each, minutes_of[record.topic], wall_time),
                )
            except Rejected:
                refused += 1
                continue
            if reading:
                expected[shard_of(name, DEFAULT_SHARDS), name].append(
                    msgspec.structs.replace(reading, origin=origin)
                )

    arrivals = decode_reading_records(records, DEFAULT_SHARDS, minutes_of, FleetClock(), wall_time)
    found = {
        (shard, name): [msgspec.structs.replace(each, fleet_time=0.0) for each in own]
        for shard, meters in arrivals.readings.items()
        for name, own in meters.items()
    }
    assert found == expected
    assert len(arrivals.dead_letters) == refused > 0
