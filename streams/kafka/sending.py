"""Sends a command's messages, with no worker."""

from collections.abc import Sequence

from streams.errors import Unavailable
from streams.kafka.clients import KAFKA_ERRORS, deliver, open_producer
from streams.kafka.topics import ensure_topics
from streams.messages.outputs import Outgoing
from streams.settings import Settings

_MESSAGES_A_SEND = 5000


async def send_all(settings: Settings, messages: Sequence[Outgoing]) -> None:
    await ensure_topics(settings)
    async with open_producer(settings) as producer:
        for first in range(0, len(messages), _MESSAGES_A_SEND):
            try:
                await deliver(producer, settings.prefix, messages[first : first + _MESSAGES_A_SEND])
            except KAFKA_ERRORS as error:
                raise Unavailable(
                    f"lost Kafka at {settings.kafka} after {first:,} messages ({type(error).__name__}). "
                    "It is safe to run the command again"
                ) from None
