"""Could a worker run on this Redis, as this user, and would Redis keep what it stores?"""

import shlex
from collections.abc import Iterator
from typing import Any

from streams.errors import Unavailable
from streams.kafka.topic_checks import Flaw
from streams.settings import Settings
from streams.store.connection import connect, stored_shards
from streams.store.persistence import eviction_policies, lacks_append_only_file
from streams.store.rights import MissingRights, missing_rights

_FOR_GOOD = "Put it in Redis's configuration too, and on its replicas."


async def check_redis(settings: Settings) -> list[Flaw]:
    try:
        rights = await missing_rights(settings)
        async with connect(settings) as store:
            facts, nodes = await store.server_facts(), await store.primaries()
            shards = None if rights.needed else await stored_shards(store)
    except Unavailable as error:
        cause = str(error).rstrip(".")
        return [Flaw("problem", f"{cause[0].upper()}{cause[1:]}.", "Nothing else of Redis could be checked.")]
    tools = [_redis_cli(settings, node) for node in nodes]
    return [*_of_rights(rights, tools), *_of_shards(shards, settings.shards), *_of_persistence(facts, tools)]


def _redis_cli(settings: Settings, node: str) -> str:
    host, _, port = node.rpartition(":")
    address = ["-s", node] if node.startswith("/") else ["-h", host, "-p", port]
    tls = ["--tls"] if settings.redis.startswith("rediss") else []
    trust = ["--cacert", str(settings.redis_ca_file)] if settings.redis_ca_file else []
    return shlex.join(["redis-cli", *address, *tls, *trust])


def _on_each(tools: list[str], *words: str) -> tuple[str, ...]:
    return tuple(f"{tool} {shlex.join(words)}" for tool in tools)


def _of_rights(rights: MissingRights, tools: list[str]) -> Iterator[Flaw]:
    if rights.needed:
        lacks = "lacks" if rights.checked else "can run no script on the service's keys, for want of some of"
        yield Flaw(
            "problem",
            f"The Redis user {rights.user} {lacks} these rights: {' '.join(rights.needed)}.",
            f"Grant them. {_FOR_GOOD}",
            _on_each(tools, "ACL", "SETUSER", rights.user, *rights.needed),
        )
    if rights.optional:
        yield Flaw(
            "note",
            f"The Redis user {rights.user} may not run INFO, so persistence and memory are not checked.",
            "Grant it, or check them where Redis is managed.",
            _on_each(tools, "ACL", "SETUSER", rights.user, *rights.optional),
        )


def _of_shards(stored: int | None, wanted: int | None) -> Iterator[Flaw]:
    if stored and wanted and stored != wanted:
        yield Flaw(
            "problem",
            f"This installation has {stored} shards, not {wanted}, so no worker will start.",
            "It keeps them for good. Use its number, or a new METERCAST_PREFIX.",
            (f"export METERCAST_SHARDS={stored}",),
        )


def _of_persistence(facts: list[dict[str, Any]], tools: list[str]) -> Iterator[Flaw]:
    if eviction_policies(facts):
        yield Flaw(
            "warning",
            "Redis may evict keys when it is full, and so lose meters' history.",
            f"Turn eviction off. {_FOR_GOOD}",
            _on_each(tools, "CONFIG", "SET", "maxmemory-policy", "noeviction"),
        )
    if lacks_append_only_file(facts):
        yield Flaw(
            "warning",
            "Redis keeps no append-only file, so a crash loses all since its last snapshot, if it makes any.",
            f"Turn it on. {_FOR_GOOD}",
            _on_each(tools, "CONFIG", "SET", "appendonly", "yes"),
        )
    if any(
        "err" in (each.get("aof_last_write_status"), each.get("rdb_last_bgsave_status")) for each in facts
    ):
        advice = "Read its log, free its disk or mend its folder's rights, and then save again."
        yield Flaw("problem", "Redis's last write to disk failed.", advice, _on_each(tools, "BGSAVE"))
    if any(each.get("role") == "slave" for each in facts):
        advice = "Give METERCAST_REDIS the address of its primary, or of the sentinels."
        yield Flaw("problem", "This Redis is a replica, which takes no writes.", advice)
