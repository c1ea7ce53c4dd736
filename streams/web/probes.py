"""`/healthz`, `/readyz` and `/metrics`."""

import asyncio

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from streams.agents.context import Context
from streams.errors import Unavailable
from streams.web.replies import json_reply

_REDIS_SECONDS = 2


class Probe(msgspec.Struct, frozen=True):
    """`problems` is by the part that has one: `kafka`, `redis`, `worker` or a role."""

    status: str
    problems: dict[str, str] = {}


class Probes:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def health(self, _: web.Request) -> web.Response:
        """An agent that fails ends the process, and a restart mends no outage: so to answer is enough."""
        return json_reply(Probe("ok"))

    async def readiness(self, _: web.Request) -> web.Response:
        problems = await self._problems()
        return json_reply(Probe("not ready", problems), 503) if problems else json_reply(Probe("ready"))

    async def metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _problems(self) -> dict[str, str]:
        health, store = self._context.health, self._context.store
        problems = dict.fromkeys(health.joining, "it has not joined its consumer group yet") | health.problems
        if self._context.stopping.is_set():
            problems["worker"] = "it is stopping"
        try:
            await asyncio.wait_for(store.one("EXISTS", store.fleet.key("format")), _REDIS_SECONDS)
        except TimeoutError:
            problems["redis"] = f"Redis at {store.address} gave no answer in {_REDIS_SECONDS} s"
        except Unavailable as error:
            problems["redis"] = str(error)
        return problems
