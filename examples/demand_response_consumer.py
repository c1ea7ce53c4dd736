"""Turns demand-response triggers into orders: whom to warn, whom to curtail, and when to let go.

python examples/demand_response_consumer.py [--idle SECONDS]

It reads METERCAST_KAFKA and METERCAST_PREFIX, and needs only aiokafka.
"""

import argparse
import asyncio
import json
import os

from aiokafka import AIOKafkaConsumer

VERBS = {"planned": "warn", "active": "curtail"}


def order(trigger):
    """Candidates come best first: take them until they cover what must be shed."""
    if trigger["status"] == "cleared":
        return f"release {trigger['group']!r} ({trigger['reason']})"
    meters, kw = [], 0.0
    for candidate in trigger["candidates"]:
        if kw < trigger["reduce_kw"]:
            meters.append(candidate["meter_id"])
            kw += candidate["kw"]
    return (
        f"{VERBS[trigger['status']]} {meters} in {trigger['group']!r} from {trigger['start']} to "
        f"{trigger['end']}: {kw:.1f} kW for {trigger['reduce_kw']:.1f} kW"
    )


async def follow(idle_seconds):
    # Delivery is at least once, so it acts only on a revision that is new for its episode.
    revisions = {}
    async with AIOKafkaConsumer(
        os.environ.get("METERCAST_PREFIX", "metercast") + ".demand-response",
        bootstrap_servers=os.environ.get("METERCAST_KAFKA", "127.0.0.1:9092").split(","),
        auto_offset_reset="earliest",
    ) as consumer:
        while True:
            try:
                record = await asyncio.wait_for(consumer.getone(), idle_seconds)
            except TimeoutError:
                break
            trigger = json.loads(record.value)
            if trigger["revision"] > revisions.get(trigger["episode"], -1):
                revisions[trigger["episode"]] = trigger["revision"]
                print(order(trigger), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--idle", type=float, help="stop after this many seconds without a message")
    asyncio.run(follow(parser.parse_args().idle))
