"""The pooled model and the fleet's training samples, which all workers share."""

import secrets
import time
from collections.abc import Collection, Mapping

from streams.store.connection import Store

_REFRESH_SECONDS = 1.0
_LEASE_MILLISECONDS = 120_000


class StoredPool:
    def __init__(self, store: Store) -> None:
        self._store = store
        # A hash of the pool, a random name for this one, and the count of samples since it was trained.
        self._state, self._samples = store.fleet.key("pool"), store.fleet.key("lessons")
        self._lease = store.fleet.key("pool-lease")
        self._pool: bytes | None = None
        self._name: bytes | None = None
        self._refresh_after = 0.0

    async def current(self, fresh: bool = False) -> bytes | None:
        """Up to a second old, unless `fresh`."""
        if fresh or time.monotonic() > self._refresh_after:
            self._refresh_after = time.monotonic() + _REFRESH_SECONDS
            if await self._store.one("HGET", self._state, "name") != self._name:
                self._name, self._pool = await self._store.one("HMGET", self._state, "name", "pool")
        return self._pool

    async def samples_at(self, places: Collection[int]) -> dict[int, bytes]:
        stored = await self._store.one("HMGET", self._samples, *places)
        return {place: sample for place, sample in zip(places, stored, strict=True) if sample}

    async def all_samples(self) -> dict[int, bytes]:
        stored = await self._store.one("HGETALL", self._samples)
        return {int(place): sample for place, sample in stored.items()}

    async def add_samples(self, kept: Mapping[int, bytes], offered: int) -> int:
        """Return how many have been offered since the last training."""
        pairs = [part for pair in kept.items() for part in pair]
        commands = [("HSET", self._samples, *pairs)] if pairs else []
        return int((await self._store.run([*commands, ("HINCRBY", self._state, "lessons", offered)]))[-1])

    async def count_meters(self) -> int:
        return sum(await self._store.run(("HLEN", shard.live) for shard in self._store.shards))

    async def claim_training(self) -> bool:
        return bool(await self._store.one("SET", self._lease, 1, "NX", "PX", _LEASE_MILLISECONDS))

    async def end_training(self, pool: bytes | None, rest_seconds: float) -> None:
        """No worker can claim the next training for `rest_seconds`."""
        fields = ("pool", pool, "name", secrets.token_hex(8)) if pool and pool != self._pool else ()
        rest = ("PEXPIRE", self._lease, 1 + int(1000 * rest_seconds))
        await self._store.run([("HSET", self._state, "lessons", 0, *fields), rest])
        self._refresh_after = 0.0
