"""Fuzzes the decoders, and the take step behind them, with atheris. docs/development.md has the command."""

import sys
from pathlib import Path
from types import SimpleNamespace

import atheris

with atheris.instrument_imports(include=["streams", "forecasting.meter", "forecasting.steps"]):
    from forecasting.steps.fleet_time import FleetClock
    from forecasting.steps.live import Rules, Taken, new_live
    from forecasting.steps.take import take_readings
    from streams.processing.decoding import decode_reading_records, decode_registry_records
    from streams.store.commit import Commit
    from streams.store.keys import DEFAULT_SHARDS, Shard
    from streams.store.meters import LIVE, UPDATES, commit_deltas

NOW = 1_780_000_000
RULES = Rules("Australia/Lord_Howe")
SEEDS = [
    b'{"meter_id":"m","timestamp":"2026-04-05T01:30:00","kwh":0.21}',
    b'[{"meter_id":7,"timestamp":"2026-03-01T00:00:00+01:00","kwh":[0.21,null,NaN],"export_kwh":[1,2,3]},1]',
    b'{"meter_id":"m","timestamp":1772323200000,"kwh":[1,2e3],"quality":"estimated","interval_minutes":60}',
    b'[{"meter_id":"m","timestamp":1772323200,"register_kwh":99.9},{"meter_id":"m","timestamp":1772325000,'
    b'"register_kwh":0},{"meter_id":"m","timestamp":1772326800,"register_kwh":0.5}]',
    b'{"meter_id":"m\\u00e9","timezone":"Europe/Paris","country":"GB-ENG","group":"a/b","class":"x",'
    b'"virtual_groups":["v"],"capacity_kw":5}',
]


def check(payload):
    """Whatever comes, nothing may raise, and all that is to be stored must encode."""
    record = SimpleNamespace(
        topic="t", partition=0, offset=0, timestamp=0, key=payload[:3], value=payload or None
    )
    decode_registry_records([record], DEFAULT_SHARDS)
    arrivals = decode_reading_records(
        [record], DEFAULT_SHARDS, {"t": 30 if len(payload) % 2 else 15}, FleetClock(), NOW
    )
    for meters in arrivals.readings.values():
        for meter_id, readings in meters.items():
            live, taken, shard = new_live(RULES), Taken(), Shard("p", 0)
            take_readings(meter_id, live, b"", readings, RULES, taken)
            assert LIVE.decode(LIVE.encode(live)) == live
            UPDATES.decode(UPDATES.encode(taken.updates))
            commit_deltas(Commit(shard), shard, taken.deltas)
            for refusal in taken.refusals:
                arrivals.dead_letter(refusal.origin, refusal.reason, refusal.message)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
