"""Keeps an eye on Kafka and Redis, so that an idle worker knows of an outage too."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from streams.agents.context import Context, Stopped
from streams.kafka.clients import open_admin
from streams.kafka.topic_checks import read_cluster, topic_flaws
from streams.kafka.topics import WITHOUT_TOPIC, WORKER_TOPICS, ensure_topics
from streams.settings import Settings, warn_of_country
from streams.store.connection import Store, keep_shards
from streams.store.persistence import eviction_policies, lacks_append_only_file

log = logging.getLogger(__name__)

_CHECK_SECONDS = 3


async def watch_servers(context: Context) -> None:
    checks: dict[str, Callable[[], Awaitable[object]]] = {
        # A broker that came back empty gets its topics again.
        "kafka": partial(
            ensure_topics, context.settings, [*WORKER_TOPICS, *filter(context.has, WITHOUT_TOPIC)]
        ),
        "redis": partial(_check_redis, context.store),
    }

    async def watch(part: str) -> None:
        with suppress(Stopped):
            while not context.stopping.is_set():
                await context.pause(_CHECK_SECONDS)
                await context.persist(part, checks[part])

    async def warn() -> None:
        warn_of_country(context.settings.country)
        with suppress(Stopped):
            await context.persist("kafka", partial(_warn_of_topics, context.settings))

    await asyncio.gather(warn(), *map(watch, checks))


async def _check_redis(store: Store) -> None:
    await store.server_facts()
    await keep_shards(store)


async def _warn_of_topics(settings: Settings) -> None:
    async with open_admin(settings) as admin:
        for flaw in topic_flaws(await read_cluster(admin, settings)):
            log.warning("%s %s", flaw.message, flaw.remedy)


def redis_warnings(facts: list[dict[str, Any]]) -> list[str]:
    """What could make this Redis lose state, from the INFO of each primary."""
    warnings = []
    if policies := eviction_policies(facts):
        warnings.append(
            f"may evict keys (maxmemory-policy {', '.join(sorted(policies))}), and so lose meters' history: "
            "set it to noeviction"
        )
    if lacks_append_only_file(facts):
        warnings.append(
            "keeps no append-only file on disk, so a crash loses all since its last snapshot, "
            "if it makes any: set appendonly yes"
        )
    return warnings


async def warn_of_redis_settings(store: Store) -> None:
    for warning in redis_warnings(await store.server_facts()):
        log.warning("Redis at %s %s", store.address, warning)
