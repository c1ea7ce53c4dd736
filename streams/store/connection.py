"""The connection to Redis: one server, a cluster, or the primary that Sentinel names."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, NamedTuple

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.sentinel import SentinelConnectionPool

from forecasting.errors import BadInput
from forecasting.formats import NewerFormat
from streams.errors import Unavailable
from streams.settings import Settings
from streams.store.clients import CONNECT_SECONDS, cluster_client, server_client
from streams.store.commit import CONFLICT, Command, Commit
from streams.store.failures import REDIS_ERRORS, RedisForbids, unavailable
from streams.store.failures import RedisUnavailable as RedisUnavailable
from streams.store.keys import DEFAULT_SHARDS, KeyGroup, Shard, all_shards, shard_of
from streams.store.records import FORMAT
from streams.store.sentinel import follow_primary
from streams.threads import end_tasks


class Entry(NamedTuple):
    id: bytes
    value: bytes


class Store:
    def __init__(self, redis: Redis | RedisCluster, settings: Settings) -> None:
        self.redis = redis
        self.address = settings.redis_address
        self.prefix = settings.prefix
        self.shards = all_shards(settings.prefix, settings.shards or DEFAULT_SHARDS)
        # For what belongs to no one meter.
        self.fleet = KeyGroup(settings.prefix, "fleet")

    def shard_of(self, meter_id: str) -> Shard:
        return self.shards[shard_of(meter_id, len(self.shards))]

    async def run(self, commands: Iterable[Command]) -> list[Any]:
        """Send commands in one round trip to each node, and return their replies."""
        pipeline: Any = self.redis.pipeline(transaction=False)
        for command in (sent := list(commands)):
            pipeline.execute_command(*command)
        try:
            replies: list[Any] = await pipeline.execute(raise_on_error=False)
        except REDIS_ERRORS as error:
            raise unavailable(self.address, error) from None
        # Raised here, as redis-py's own message would quote the command and so meters' data.
        for command, reply in zip(sent, replies, strict=True):
            if isinstance(reply, Exception):
                await self._reconnect()
                raise unavailable(self.address, reply, command)
        return replies

    async def _reconnect(self) -> None:
        """After a failover the address may lead to a new primary, while open connections stay with the old.

        That one may refuse in many ways, READONLY among them. A cluster's client looks for itself.
        """
        if isinstance(self.redis, Redis):
            await self.redis.connection_pool.update_active_connections_for_reconnect()
            with suppress(*REDIS_ERRORS):
                await self.redis.connection_pool.disconnect(inuse_connections=False)

    async def one(self, *command: Any) -> Any:
        return (await self.run([command]))[0]

    async def ping(self) -> None:
        """With a key, so that on a cluster it reaches a node that must be there."""
        await self.one("EXISTS", self.fleet.key("format"))

    async def commit(self, commits: Sequence[Commit]) -> tuple[list[KeyGroup], list[KeyGroup]]:
        """The key groups that met a conflict and changed nothing, and those with messages to publish."""
        replies = await self.run(commit.command() for commit in commits)
        outcomes = [(commit.key_group, reply) for commit, reply in zip(commits, replies, strict=True)]
        return [key_group for key_group, reply in outcomes if reply == CONFLICT], [
            key_group for key_group, reply in outcomes if reply > 0
        ]

    async def entries(
        self, keys: Iterable[str], count: int, after: Iterable[bytes] | None = None
    ) -> list[list[Entry]]:
        """The first entries of each of these streams, or the first after an id for each."""
        keys = list(keys)
        starts = [b"-"] * len(keys) if after is None else [b"(" + each for each in after]
        replies = await self.run(
            ("XRANGE", key, start, "+", "COUNT", count) for key, start in zip(keys, starts, strict=True)
        )
        return [[Entry(entry_id, fields[b""]) for entry_id, fields in reply] for reply in replies]

    async def primaries(self) -> list[str]:
        """The address of each, as `host:port` or a socket's path."""
        if not isinstance(self.redis, Redis):
            return [node.name for node in self.redis.get_primaries()]
        if isinstance(pool := self.redis.connection_pool, SentinelConnectionPool) and pool.master_address:
            return [":".join(map(str, pool.master_address))]
        return [self.address]

    async def server_facts(self) -> list[dict[str, Any]]:
        """INFO of each primary, or nothing if it is forbidden, as it is with `-@dangerous`."""
        try:
            if isinstance(self.redis, Redis):
                return [await self.redis.info()]
            # Only a command with a key makes the client notice that nodes have moved.
            await self.ping()
            return [await self.redis.info(target_nodes=node) for node in self.redis.get_primaries()]
        except REDIS_ERRORS as error:
            if isinstance(failure := unavailable(self.address, error), RedisForbids):
                return []
            raise failure from None


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Store]:
    """Reads and writes no key, so only `open_store` knows where meters are. A cluster is found out here."""
    async with AsyncExitStack() as opened:
        store = Store(client := server_client(settings), settings)
        opened.push_async_callback(lambda: store.redis.aclose())
        if isinstance(client.connection_pool, SentinelConnectionPool):
            following = asyncio.create_task(follow_primary(client.connection_pool))
            opened.push_async_callback(end_tasks, [following], 1)
        try:
            patience = CONNECT_SECONDS + 1 + 2 * len(settings.redis_sentinels)
            version, mode = await asyncio.wait_for(_version_and_mode(store), patience)
        except TimeoutError as error:
            raise unavailable(store.address, error) from None
        if int(version.split(".")[0]) < 7:
            raise Unavailable(f"Redis at {store.address} is version {version}: 7 or newer is needed")
        if mode == "sentinel":
            raise BadInput(f"{store.address} is a sentinel: write redis+sentinel://{store.address}/SERVICE")
        if mode == "cluster":
            await client.aclose()
            store.redis = cluster_client(settings)
        yield store


async def _version_and_mode(store: Store) -> tuple[str, str]:
    """No ACL can forbid HELLO, but some proxies know only INFO."""
    for facts in await store.server_facts():
        mode = "cluster" if facts.get("cluster_enabled") else facts.get("redis_mode", "")
        return str(facts.get("redis_version", "7")), mode
    reply = await store.one("HELLO", 2)
    hello = dict(zip(reply[::2], reply[1::2], strict=True))
    return hello[b"version"].decode(), hello[b"mode"].decode()


@asynccontextmanager
async def open_store(settings: Settings, *, founding: bool = False) -> AsyncIterator[Store]:
    """What stores meters is `founding`: it fixes a new installation's number of shards. A look does not."""
    async with connect(settings) as store:
        await _settle(store, settings.shards, founding)
        yield store


async def keep_shards(store: Store) -> None:
    """Tell a Redis that came back empty the number of shards again. Raises if it has got another."""
    if int(await store.one("GET", store.shards[0].stamp) or 0) != len(store.shards):
        await _settle(store, len(store.shards), founding=True)


async def _settle(store: Store, wanted: int | None, founding: bool) -> None:
    """Each shard is stamped with their number, so that it outlives a node, and each commit checks it."""
    if (found := int(await store.one("GET", store.fleet.key("format")) or 0)) > FORMAT:
        raise NewerFormat("The state in Redis", found, FORMAT)
    stored = await stored_shards(store) or (DEFAULT_SHARDS if found == 1 else None)
    count = stored or wanted or DEFAULT_SHARDS
    # A full or read-only Redis can still be read, and a worker waits for it.
    with suppress(RedisUnavailable):
        if not found:
            # First, as it keeps out a release that knows only 64 shards.
            await store.one("SET", store.fleet.key("format"), FORMAT)
        if founding or found == 1:
            # Of two that start at once, the first to stamp the first shard decides.
            first = store.shards[0].stamp
            count = int((await store.run([("SET", first, count, "NX"), ("GET", first)]))[1] or count)
            await store.run(("SET", each.stamp, count, "NX") for each in all_shards(store.prefix, count))
        if 0 < found < FORMAT and wanted in (None, count):
            await store.one("SET", store.fleet.key("format"), FORMAT)
    if wanted not in (None, count):
        raise BadInput(
            f"the installation {store.prefix} in Redis at {store.address} has {count} shards, not {wanted}, "
            f"and keeps them for good: set METERCAST_SHARDS to {count}, or use a new METERCAST_PREFIX"
        )
    if count != len(store.shards):
        store.shards = all_shards(store.prefix, count)


async def stored_shards(store: Store) -> int | None:
    """Meters in a shard with no stamp are from format 1. A stamp is written before them, so read after."""
    replies = await store.run(
        command
        for shard in store.shards[:DEFAULT_SHARDS]
        for command in (("EXISTS", shard.live), ("GET", shard.stamp))
    )
    pairs = zip(replies[::2], replies[1::2], strict=True)
    counts = sorted({int(stamp or DEFAULT_SHARDS) for meters, stamp in pairs if meters or stamp})
    if len(counts) > 1:
        raise Unavailable(
            f"Redis at {store.address} holds parts of installations of {counts[0]} and {counts[-1]} shards "
            f"under the prefix {store.prefix}: stop every worker, and restore one backup to all of Redis"
        )
    return counts[0] if counts else None


async def check_store(settings: Settings) -> None:
    """Fail now, and not after a large file has been read."""
    async with open_store(settings):
        pass


async def found_shards(settings: Settings) -> int:
    """Their number, which is fixed from now on."""
    async with open_store(settings, founding=True) as store:
        return len(store.shards)
