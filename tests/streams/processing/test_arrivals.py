"""The order in which a batch's readings reach the take step."""

import json
from types import SimpleNamespace

from forecasting.steps.fleet_time import FleetClock
from streams.processing.arrivals import decode_reading_records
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
