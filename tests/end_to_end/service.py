"""Drives the product from outside: real workers and commands, a producer, and readers of the topics."""

import asyncio
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from contextlib import AsyncExitStack

import polars as pl
from aiokafka import TopicPartition

from metercast.embedded.ports import HOST, free_port
from metercast.embedded.worker import start_worker
from streams.kafka.clients import open_admin, open_consumer, open_producer
from streams.kafka.reading import read_topic
from streams.kafka.topics import ensure_topics
from streams.kafka.transactions import READ_COMMITTED
from streams.messages.topics import INGEST_TOPICS
from streams.settings import load_settings
from streams.store.connection import open_store
from streams.store.group_lanes import all_lanes

WAIT_SECONDS = 120


class Service:
    """One installation, under a prefix of its own. `settings` are by their names, such as model="mean7"."""

    def __init__(self, broker, redis_server, folder, **settings):
        self.broker, self.redis_server, self.folder = broker, redis_server, folder
        self.prefix = settings.pop("prefix", None) or f"t{uuid.uuid4().hex[:10]}"
        servers = {"kafka": broker.address, "redis": redis_server.url, "prefix": self.prefix}
        self.given = servers | {"session_timeout": 4, "partitions": 4} | settings
        self.workers = []
        self._clients = AsyncExitStack()
        self._producer = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
            print(f"--- worker {worker.pid} ---\n{worker.output()}")
        self.wait_on(self._clients.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def settings(self):
        return load_settings(**self.given)

    def variables(self, **settings):
        return {f"METERCAST_{name.upper()}": str(value) for name, value in (self.given | settings).items()}

    def wait_on(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(WAIT_SECONDS)

    def start_worker(self, *roles, wait=True, **settings):
        """With no roles: all. The worker's `http` is the address of its API."""
        settings.setdefault("http", f"{HOST}:{free_port()}")
        arguments = [part for role in roles for part in ("--role", role)]
        worker = start_worker(
            self.variables(**settings), arguments, self.folder / f"worker-{uuid.uuid4().hex[:8]}.log"
        )
        worker.http, worker.counts_groups = settings["http"], not roles or "groups" in roles
        self.workers.append(worker)
        if wait:
            worker.wait_until(lambda: "ready to work" in worker.output(), WAIT_SECONDS)
        return worker

    def run(self, *arguments, check=True, **settings):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "metercast", *map(str, arguments)],
            env=os.environ | self.variables(**settings),
            capture_output=True,
            text=True,
            timeout=2 * WAIT_SECONDS,
            cwd=self.folder,
        )
        assert not check or done.returncode == 0, done.stderr
        return done

    def send(self, values, topic="readings.30min", key=None, partition=None):
        """Each value is bytes, None or JSON. An object goes under its meter or group, unless `key` is given.

        `key` and `partition` may be functions of the value.
        """
        self.wait_on(self._send(list(values), f"{self.prefix}.{topic}", key, partition))

    async def _send(self, values, topic, key, partition):
        if self._producer is None:
            await ensure_topics(self.settings)
            self._producer = await self._clients.enter_async_context(open_producer(self.settings))
        deliveries = []
        for value in values:
            own_key = key(value) if callable(key) else key
            if key is None and isinstance(value, dict):
                own_key = str(value.get("meter_id", value.get("group", value.get("station", ""))))
            deliveries.append(
                await self._producer.send(
                    topic,
                    value if value is None or isinstance(value, bytes) else json.dumps(value).encode(),
                    own_key.encode() if own_key is not None else (b"" if value is None else None),
                    partition(value) if callable(partition) else partition,
                )
            )
        await asyncio.gather(*deliveries)

    def records(self, topic):
        """All that the topic holds now."""

        async def read():
            return [
                each
                async for lot in read_topic(self.settings, f"{self.prefix}.{topic}", False)
                for each in lot
            ]

        return self.wait_on(read())

    def messages(self, topic):
        """One of each id. A repeat must be the same message."""
        by_id = {}
        for record in self.records(topic):
            message = json.loads(record.value)
            assert by_id.setdefault(message["id"], message) == message, "two messages share an id"
        return list(by_id.values())

    def wait_for(self, topic, enough=bool):
        """The topic's messages, once `enough(messages)` holds."""
        return self.wait_until(
            lambda: enough(found := self.messages(topic)) and (found,), f"enough on {topic}"
        )[0]

    def wait_until(self, holds, what="a condition"):
        deadline = time.monotonic() + WAIT_SECONDS
        while not (result := holds()):
            assert time.monotonic() < deadline, f"timed out waiting for {what}"
            assert not self.workers or any(each.exit_code is None for each in self.workers), "no worker runs"
            time.sleep(0.2)
        return result

    def settle(self, *queues):
        """Wait until all input is acknowledged, and these queues in Redis are empty (by default, all)."""
        self.wait_until(lambda: not self.wait_on(self._lag()), "the input to be acknowledged")
        for queue in queues or ("handovers", *["ledger"] * self._counts_groups(), "outbox"):
            self.wait_until(
                lambda queue=queue: not self.wait_on(self._queued(queue)), f"the {queue} to empty"
            )

    def _counts_groups(self):
        return any(each.counts_groups and each.exit_code is None for each in self.workers)

    async def _lag(self):
        names = [f"{self.prefix}.{each}" for each in INGEST_TOPICS]
        async with (
            open_admin(self.settings) as admin,
            open_consumer(self.settings, **READ_COMMITTED) as consumer,
        ):
            described = await admin.describe_topics(names)
            partitions = [
                TopicPartition(t["topic"], p["partition"]) for t in described for p in t["partitions"]
            ]
            ends = await consumer.end_offsets(partitions)
            committed = await admin.list_consumer_group_offsets(self.prefix, partitions=partitions)
        # A coordinator that is still loading answers for no partition.
        offsets = {each: max(0, at.offset) for each, at in committed.items()}
        return sum(max(0, end - offsets.get(each, 0)) for each, end in ends.items())

    async def _queued(self, queue):
        async with open_store(self.settings) as store:
            key_groups = (*store.shards, store.fleet, *all_lanes(self.prefix) * self._counts_groups())
            return sum(await store.run(("XLEN", key_group.key(queue)) for key_group in key_groups))

    def export(self):
        self.run("export", "--out", "export.parquet")
        return pl.read_parquet(self.folder / "export.parquet").sort("meter_id", "timestamp")
