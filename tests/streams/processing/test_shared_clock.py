import json
from types import SimpleNamespace

import pytest

from forecasting.steps.live import Rules
from streams.kafka.batch import Batch
from streams.processing.decoding import decode_reading_records
from streams.processing.fleet_time import SharedClock
from streams.store.keys import DEFAULT_SHARDS

TODAY, DAY = 1_773_619_200, 86400


@pytest.mark.parametrize(("senders", "goes_back"), [("a", False), ("ab", True)])
def test_it_takes_two_meters_to_turn_a_partitions_time_back(senders, goes_back):
    def read(meters, starts):
        values = [{"meter_id": meter, "timestamp": start, "kwh": 1} for start in starts for meter in meters]
        records = [
            SimpleNamespace(
                topic="t", partition=0, offset=at, timestamp=0, key=None, value=json.dumps(each).encode()
            )
            for at, each in enumerate(values)
        ]
        shared.note(
            decode_reading_records(records, DEFAULT_SHARDS, {"t": 30}, shared.clock, TODAY + 90 * DAY)
        )

    shared = SharedClock(None, Rules(), ["t"])
    read("abcde", [TODAY])
    read(senders, range(TODAY - 30 * DAY, TODAY - 28 * DAY, 1800))
    assert (shared._time_of(("t", 0), Batch(backlog={("t", 0): 0}), 1).recent < TODAY) == goes_back
