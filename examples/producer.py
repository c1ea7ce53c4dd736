"""Registers a meter and sends two weeks of its readings, which are made up.

    pip install aiokafka
    METERCAST_KAFKA=127.0.0.1:9092 python examples/producer.py

It imports nothing from metercast. Any Kafka client in any language can send the same JSON.
"""

import asyncio
import json
import math
import os
import random
from datetime import UTC, datetime, timedelta

from aiokafka import AIOKafkaProducer

KAFKA = os.environ.get("METERCAST_KAFKA", "127.0.0.1:9092")
PREFIX = os.environ.get("METERCAST_PREFIX", "metercast")
METER_ID = "example-1"
DAYS = 14


def day_of_readings(midnight: datetime) -> dict[str, object]:
    """A list in `kwh` is consecutive intervals from `timestamp`. One number would be one interval."""
    evening_peak = (0.1 + 0.5 * math.exp(-(((slot - 37) / 4) ** 2)) for slot in range(48))
    kwh = [round(usual * random.uniform(0.8, 1.2), 3) for usual in evening_peak]
    return {"meter_id": METER_ID, "timestamp": midnight.isoformat(), "kwh": kwh}


async def main() -> None:
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    async with AIOKafkaProducer(bootstrap_servers=KAFKA, acks="all") as producer:

        async def send(topic: str, message: dict[str, object]) -> None:
            # The key keeps a meter's messages in order, and compaction keeps its latest registration.
            await producer.send_and_wait(f"{PREFIX}.{topic}", json.dumps(message).encode(), METER_ID.encode())

        # Optional: a meter that is not registered works too, in the workers' own time zone.
        await send("meters", {"meter_id": METER_ID, "timezone": "UTC", "group": "north/feeder-1"})
        for days_ago in range(DAYS, 0, -1):
            await send("readings.30min", day_of_readings(today - timedelta(days=days_ago)))
    print(f"Sent {DAYS} days of {METER_ID}.")


if __name__ == "__main__":
    asyncio.run(main())
