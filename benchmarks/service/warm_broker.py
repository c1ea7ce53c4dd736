"""Keeps Java's compiler out of a measurement: a broker in service has long since compiled its code."""

import asyncio
import time

from benchmarks.service.rig import PARTITIONS, cpu_seconds
from streams.kafka.clients import deliver, open_consumer, open_producer
from streams.kafka.topics import ensure_topics
from streams.messages.outputs import Outgoing
from streams.messages.topics import Topic
from streams.settings import load_settings

# Java compiles a method for the last time after about this many calls.
_ROUNDS = 15_000


def warm_up(broker):
    asyncio.run(_send_and_fetch(load_settings(kafka=broker.address, prefix="warm", partitions=PARTITIONS)))


async def _send_and_fetch(settings):
    await ensure_topics(settings, {Topic.FORECASTS})
    async with open_producer(settings) as producer, open_consumer(settings, group_id="warm") as consumer:
        consumer.subscribe([Topic.FORECASTS.named(settings.prefix)])
        for number in range(_ROUNDS):
            keys = map(str, range(number, number + (1 if number % 100 else 250)))
            messages = [Outgoing(Topic.FORECASTS.value, key, bytes(4000), key) for key in keys]
            await deliver(producer, settings.prefix, messages)
            if await consumer.getmany() and number % 4 == 0:
                await consumer.commit()


def wait_until_idle(broker, seconds=0.25, most_tries=20):
    """So that what an earlier phase has set off is not charged to the next."""
    for _ in range(most_tries):
        before = cpu_seconds(broker)
        time.sleep(seconds)
        if cpu_seconds(broker) - before < 0.1 * seconds:
            return
