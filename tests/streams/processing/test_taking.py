"""The compiled step's commits, on a real Redis."""

import json
from types import SimpleNamespace

import pytest

from forecasting.steps.fleet_time import FleetClock
from forecasting.steps.live import Rules
from forecasting.steps.take import take_readings
from streams.processing.decoding import decode_reading_records
from streams.processing.taking import Taking
from streams.store.meters import LIVE
from tests.forecasting.steps.one_meter import HALF_HOUR, START

# They share a shard.
ONE, OTHER = "m4", "m74"


async def stepped(store, meter_id, interval, kwh, compiled):
    """Returns what commits it."""
    value = json.dumps({"meter_id": meter_id, "timestamp": START + interval * HALF_HOUR, "kwh": kwh})
    records = [SimpleNamespace(topic="t", value=value.encode())]
    readings = decode_reading_records(records, len(store.shards), {"t": 30}, FleetClock(), START).readings
    taking = Taking(store, Rules(), readings)
    (loaded,) = await taking.load(readings=readings if compiled else None)
    assert bool(loaded.lives) != compiled
    for live in loaded.lives.values():
        take_readings(meter_id, live, b"", readings[loaded.shard.number][meter_id], Rules(), loaded.taken)

    async def commit():
        await taking.commit([loaded])
        return not taking.pending

    return commit


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("rival", "wins", "net_dwh"), [(None, True, 3), (OTHER, True, 3), (ONE, False, 2)])
def test_a_commit_fails_only_if_its_own_meter_was_written_since_the_load(
    with_store, compiled, rival, wins, net_dwh
):
    async def work(store, _):
        assert store.shard_of(ONE) is store.shard_of(OTHER)
        for meter_id in (ONE, OTHER):
            await (await stepped(store, meter_id, 0, 1, compiled=False))()
        commit = await stepped(store, ONE, 1, 0.0003, compiled=True)
        if rival:
            assert await (await stepped(store, rival, 1, 0.0002, compiled))()
        won = await commit()
        return won, LIVE.decode(await store.one("HGET", store.shard_of(ONE).live, ONE)).today.net_dwh[1]

    assert with_store(work) == (wins, net_dwh)
