"""Creates the topics that are missing."""

import asyncio
from collections.abc import Iterable

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from streams.errors import Unavailable
from streams.kafka.clients import KAFKA_ERRORS, open_admin
from streams.messages.topics import Topic
from streams.settings import Settings

# The registries are small, and one partition keeps their changes in order.
_SINGLE = (Topic.METERS, Topic.GROUPS)
# Room for a message past the 1 MiB limit, so that it gets a dead letter and not a broker error.
_READINGS = {"max.message.bytes": str(2 << 20)}
_CONFIGS = {
    Topic.READINGS_30: _READINGS,
    Topic.READINGS_15: _READINGS,
    Topic.METERS: {"cleanup.policy": "compact"},
    Topic.GROUPS: {"cleanup.policy": "compact"},
    Topic.CLOSED_DAYS: {"retention.ms": str(3600 * 1000)},
}


async def ensure_topics(settings: Settings, topics: Iterable[Topic] = Topic) -> None:
    async with open_admin(settings) as admin:
        try:
            await _create(admin, settings, {topic.named(settings.prefix): topic for topic in topics})
        except KAFKA_ERRORS as error:
            raise Unavailable(f"cannot create topics on Kafka at {settings.kafka}: {error!r}") from None


async def _create(admin: AIOKafkaAdminClient, settings: Settings, wanted: dict[str, Topic]) -> None:
    missing = sorted(set(wanted) - set(await admin.list_topics()))
    if not missing:
        return
    replication = settings.replication or min(3, len((await admin.describe_cluster())["brokers"]))
    response = await admin.create_topics(
        [
            NewTopic(
                name,
                1 if wanted[name] in _SINGLE else settings.partitions,
                replication,
                topic_configs=_CONFIGS.get(wanted[name]),
            )
            for name in missing
        ]
    )
    for name, code, *detail in response.topic_errors:
        if code not in (0, TopicAlreadyExistsError.errno):
            raise for_code(code)(name, *detail)
    # Creation returns before every broker knows of it.
    async with asyncio.timeout(30):
        while set(missing) - set(await admin.list_topics()):
            await asyncio.sleep(0.05)
