"""Prints each new forecast and anomaly, until Ctrl-C.

    pip install aiokafka
    METERCAST_KAFKA=127.0.0.1:9092 python examples/consumer.py

It imports nothing from metercast. Delivery is at least once, so it shows how to pass over a repeat.
"""

import asyncio
import json
import os
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer

KAFKA = os.environ.get("METERCAST_KAFKA", "127.0.0.1:9092")
PREFIX = os.environ.get("METERCAST_PREFIX", "metercast")
IDS_KEPT = 100_000


def describe(topic: str, message: dict[str, Any]) -> str:
    # An id is whatever a producer sent, so it is quoted before it reaches a terminal.
    meter = repr(message["meter_id"])
    if topic.endswith(".anomalies"):
        return f"{meter}: {message['kind']} is {message['status']}. {message['message']}"
    # `kwh` is the mean, so it may be summed. A higher `revision` of the same day replaces this one.
    kwh = sum(message["kwh"][: 24 * 60 // message["interval_minutes"]])
    return f"{meter}: {kwh:.1f} kWh in 24 h from {message['start']}, revision {message['revision']}"


async def main() -> None:
    # A repeat has the same `id`. In a database, a unique key on it does what this does.
    seen: dict[str, None] = {}
    async with AIOKafkaConsumer(
        f"{PREFIX}.forecasts",
        f"{PREFIX}.anomalies",
        bootstrap_servers=KAFKA,
        group_id=f"{PREFIX}-example",
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        session_timeout_ms=6000,
        heartbeat_interval_ms=1000,
    ) as consumer:
        while True:
            batches = await consumer.getmany(timeout_ms=1000)
            for record in (record for batch in batches.values() for record in batch):
                message = json.loads(record.value)
                if message["id"] not in seen:
                    print(describe(record.topic, message), flush=True)
                    seen[message["id"]] = None
            seen = dict.fromkeys(list(seen)[-IDS_KEPT:]) if len(seen) > 2 * IDS_KEPT else seen
            # Only after the work is done, so that a crash repeats messages and loses none.
            if batches:
                await consumer.commit()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
