"""The Faust app: for each role an agent, and a feed that hands it one batch at a time."""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import faust
from faust.app.base import BootStrategy

from streams import metrics
from streams.agents.context import Agent, Context, Stopped
from streams.kafka.batch import Batch
from streams.kafka.feed import Feed, open_feed

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
# A batch costs a few milliseconds whatever its size, so a trickle is left to gather for this long.
_SHORTEST_CYCLE_SECONDS = 0.05

Fail = Callable[[BaseException], None]


class _AgentsOnly(BootStrategy):
    """Each role is a consumer group of its own, read by a `Feed`, and all state is in Redis."""

    enable_kafka = False
    enable_web = False
    enable_sensors = False


class _App(faust.App):
    BootStrategy = _AgentsOnly
    logger = logging.getLogger("faust")


def new_app(context: Context, data_dir: Path) -> faust.App:
    return _App(context.settings.prefix, datadir=data_dir, web_enabled=False, loop=asyncio.get_running_loop())


def add_agent(app: faust.App, agent: Agent, context: Context, fail: Fail) -> Any:
    """Return the agent's channel."""
    channel = app.channel()

    async def handle_batches(batches: faust.StreamT[Batch]) -> None:
        async for batch in batches:
            started = time.monotonic()
            try:
                await context.persist(agent.role, partial(agent.handle, batch))
            except Exception as error:
                # Faust would restart the agent and go on with the next batch.
                fail(error)
                continue
            batch.acknowledged.set()
            if batch.records:
                metrics.BATCH_SECONDS.labels(agent.role).observe(time.monotonic() - started)

    app.agent(channel, name=agent.role)(handle_batches)
    return channel


async def feed_agent(channel: Any, agent: Agent, context: Context) -> None:
    """Until the worker is told to stop; then the last batch is finished and its offsets committed."""
    part = f"{agent.role} feed"
    group = context.settings.prefix + agent.group_suffix
    topics = [context.topic(topic) for topic in agent.topics]
    registry = agent.registry and context.topic(agent.registry)

    async def run() -> None:
        context.health.joining.add(agent.role)
        async with open_feed(context.settings, group, topics, registry) as feed:
            hurry = False
            while not context.stopping.is_set():
                hurry = await _cycle(feed, channel, agent, context, hurry)
                if feed.joined:
                    context.health.clear(part)

    try:
        await context.persist(part, run)
    except Stopped:
        return


async def _cycle(feed: Feed, channel: Any, agent: Agent, context: Context, hurry: bool) -> bool:
    started = time.monotonic()
    batch = await feed.next_batch(0 if hurry else _TICK_SECONDS)
    if not feed.joined:
        context.health.joining.add(agent.role)
    elif agent.role in context.health.joining:
        context.health.joining.remove(agent.role)
        log.info("the %s role has joined its group; partitions: %d", agent.role, len(batch.logs))
    lag, backlog = metrics.LAG.labels(agent.role), sum(filter(None, batch.backlog.values()))
    lag.set(backlog + len(batch.records))
    await channel.put(batch)
    await batch.acknowledged.wait()
    lag.set(backlog)
    if not batch.hurry:
        await asyncio.sleep(started + _SHORTEST_CYCLE_SECONDS - time.monotonic())
    return batch.hurry
