"""Follows one group: its live load, and the peak of each day's forecast.

python examples/group_consumer.py [GROUP] [--idle SECONDS]

It reads METERCAST_KAFKA and METERCAST_PREFIX, and needs only aiokafka.
"""

import argparse
import asyncio
import json
import os

from aiokafka import AIOKafkaConsumer


async def follow(group, idle_seconds):
    prefix = os.environ.get("METERCAST_PREFIX", "metercast")
    # A revision replaces the earlier ones of its interval or day, and a repeat changes nothing.
    loads, forecasts = {}, {}
    async with AIOKafkaConsumer(
        f"{prefix}.group-loads",
        f"{prefix}.group-forecasts",
        bootstrap_servers=os.environ.get("METERCAST_KAFKA", "127.0.0.1:9092").split(","),
        auto_offset_reset="earliest",
    ) as consumer:
        while True:
            try:
                record = await asyncio.wait_for(consumer.getone(), idle_seconds)
            except TimeoutError:
                break
            message = json.loads(record.value)
            if message["group"] != group or message.get("class"):
                continue
            known = forecasts if "day" in message else loads
            if message["revision"] > known.get(message["start"], {"revision": -1})["revision"]:
                known[message["start"]] = message
                print(line(message), flush=True)
    print(f"{sum(each['kwh'] for each in loads.values()):.1f} kWh in {len(loads)} intervals")


def line(message):
    if "day" in message:
        return f"forecast for {message['day']}: peak {2 * max(message['kwh'][:48]):.1f} kW"
    reporting = f"{message['meters_reporting']} of {message['meters']} meters"
    return f"{message['start']}  {2 * message['kwh']:.1f} kW from {reporting}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("group", nargs="?", default="*", help="a path or a virtual group; * is all meters")
    parser.add_argument("--idle", type=float, help="stop after this many seconds without a message")
    arguments = parser.parse_args()
    asyncio.run(follow(arguments.group, arguments.idle))
