"""One worker's roles: connects them, runs them until told to stop, and lets them finish their batches."""

import asyncio
import gc
import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from functools import partial
from importlib import import_module
from typing import Any

from streams import metrics
from streams.agents.connectors import ConnectorHealth, report_connectors
from streams.agents.context import Agent, Connector, Context, Stopped
from streams.agents.feeding import feed_agent
from streams.agents.heartbeat import send_heartbeats
from streams.agents.liveness import Liveness
from streams.agents.servers import warn_of_redis_settings, watch_servers
from streams.kafka.batch import Batch
from streams.kafka.clients import open_consumer, open_producer
from streams.kafka.optional import lacking_topics
from streams.kafka.topics import ensure_topics
from streams.settings import Settings
from streams.store.connection import open_store
from streams.threads import end_tasks

log = logging.getLogger(__name__)

# By name, so that a worker loads only what its roles need.
AGENTS = {"ingest": "IngestAgent", "forecast": "ForecastAgent", "groups": "GroupAgent"}
# Past this, a batch that still waits for a server is left for the next worker.
_DRAIN_SECONDS = 20
# For a cancelled task to commit its offsets, leave its group or sign off.
_TIDY_SECONDS = 8

# A role that is no agent, such as `web`. It runs for as long as it is entered.
Companion = Callable[[Context], AbstractAsyncContextManager[None]]


class Roles:
    def __init__(self, settings: Settings, roles: Collection[str], connectors: Collection[Connector]) -> None:
        self.settings = settings
        # Set it to have the worker stop. A failure sets it too.
        self.stopping = asyncio.Event()
        self.failure: BaseException | None = None
        self._connectors = {each.role: each for each in connectors}
        # Those that get a Faust agent.
        self.agents = [role for role in (*AGENTS, *self._connectors) if role.partition(".")[0] in roles]
        self._names = list(self.agents)
        self._agents: dict[str, Agent] = {}
        self._opened = AsyncExitStack()
        self._feeds: list[asyncio.Task[None]] = []
        self._chores: list[asyncio.Task[None]] = []
        self._abandoned = asyncio.Event()

    async def connect(self, companions: Mapping[str, Companion]) -> None:
        async with AsyncExitStack() as opened:
            store = await opened.enter_async_context(open_store(self.settings, founding=True))
            await ensure_topics(self.settings)
            producer = await opened.enter_async_context(open_producer(self.settings))
            lacking = await lacking_topics(self.settings)
            context = Context(self.settings, store, producer, stopping=self.stopping, lacking=lacking)
            self._context = context
            await warn_of_redis_settings(store)
            for role in filter(self.agents.__contains__, AGENTS):
                self._agents[role] = getattr(import_module(f"streams.agents.{role}"), AGENTS[role])(context)
            await self._open_connectors(opened)
            if self._agents:
                consumer = open_consumer(self.settings, isolation_level="read_committed")
                self._onlooker = await opened.enter_async_context(consumer)
            context.health.joining.update(self._agents)
            self._names += companions
            names = ", ".join(self._names)
            log.info("Kafka at %s, Redis at %s, roles: %s", self.settings.kafka, store.address, names)
            for companion in companions.values():
                await opened.enter_async_context(companion(context))
            self._opened = opened.pop_all()

    async def _open_connectors(self, opened: AsyncExitStack) -> None:
        """One that this worker does not run is reported too, so that `status` can tell if none does."""
        context = self._context
        for role, connector in self._connectors.items():
            health = ConnectorHealth(role, connector.peer, running=role in self.agents)
            context.health.connectors[role] = health
            if health.running and not any(map(context.has, connector.topics)):
                names = ", ".join(map(context.topic, connector.topics))
                health.report(f"the worker started without {names}: see `metercast doctor`, and restart it")
            elif health.running:
                self._agents[role] = await opened.enter_async_context(connector.open(context, health))

    def start(self, channels: Mapping[str, Any]) -> None:
        """`channels` lead to the Faust agents, which call `handle`."""
        # A batch makes many short-lived objects and no cycles, so collecting often would only cost time.
        gc.freeze()
        gc.set_threshold(300_000, 10, 10)
        context = self._context
        feeds = []
        chores = [watch_servers(context), send_heartbeats(context, self._names), self._announce()]
        if context.health.connectors:
            chores.append(report_connectors(context.store, context.health.connectors.values()))
        for role, agent in self._agents.items():
            liveness = Liveness(context, agent, self._onlooker)
            feeds.append(feed_agent(channels[role], agent, context, liveness))
            chores.append(liveness.watch())
        self._feeds, self._chores = ([asyncio.create_task(each) for each in own] for own in (feeds, chores))
        for task in self._feeds + self._chores:
            task.add_done_callback(self._on_done)

    async def handle(self, role: str, batch: Batch) -> None:
        started = time.monotonic()
        try:
            await self._context.persist(role, partial(self._agents[role].handle, batch))
        except Exception as error:
            # Faust would restart the agent and go on with the next batch.
            self._fail(error)
            return
        batch.acknowledged.set()
        if batch.records:
            metrics.BATCH_SECONDS.labels(role).observe(time.monotonic() - started)

    async def drain(self) -> None:
        self.stopping.set()
        drained = asyncio.gather(*self._feeds, return_exceptions=True)
        drained.add_done_callback(lambda _: self._abandoned.set())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._abandoned.wait(), _DRAIN_SECONDS)
        await end_tasks(self._feeds + self._chores, _TIDY_SECONDS)

    async def disconnect(self) -> None:
        await self._opened.aclose()

    async def _announce(self) -> None:
        while not self._context.health.ready:
            await asyncio.sleep(0.02)
        log.info("ready to work")

    def _fail(self, error: BaseException) -> None:
        if not isinstance(error, Stopped):
            self.failure = self.failure or error
        self.stopping.set()
        self._abandoned.set()

    def _on_done(self, task: asyncio.Task[None]) -> None:
        if task.cancelled():
            if not self.stopping.is_set():
                self._fail(RuntimeError(f"{task.get_coro()} was cancelled"))
        elif error := task.exception():
            self._fail(error)
