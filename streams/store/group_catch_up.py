"""Counts the ledgers from a command, with or without a worker. What that publishes waits for a worker."""

import secrets
import time
from dataclasses import dataclass, field

from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.group_pages import GroupSlot
from streams.store.group_rounds import GroupRounds

# An import that has not been heard of for this long has died, and no longer silences anything.
_LEASE_SECONDS = 300
_GROUPS_A_ROUND = 50


async def catch_up(store: Store, default_zone: str) -> None:
    """Count all the ledgers that wait now."""
    newest = await store.run(("XREVRANGE", shard.ledger, "+", "-", "COUNT", 1) for shard in store.shards)
    ends = {shard.ledger: found[0][0] for shard, found in zip(store.shards, newest, strict=True) if found}
    while ends:
        await GroupRounds(store, default_zone).run()
        left = await store.run(("XRANGE", key, "-", end, "COUNT", 1) for key, end in ends.items())
        ends = {key: end for (key, end), entries in zip(ends.items(), left, strict=True) if entries}


async def groups_are_behind(store: Store) -> bool:
    """Whether any ledger waits to be counted, any group's clock to go on, or any message to be sent."""
    slot = GroupSlot(store.prefix)
    ledgers = (("XLEN", shard.ledger) for shard in store.shards)
    return any(await store.run([*ledgers, ("ZCARD", slot.clock_due), ("XLEN", slot.outbox)]))


@dataclass(frozen=True, slots=True)
class QuietImport:
    """While it lasts, no process announces group loads or forecasts from before `until`."""

    settings: Settings
    until: int
    name: str = field(default_factory=lambda: secrets.token_hex(6))

    async def begin(self) -> None:
        async with open_store(self.settings) as store:
            # What came before the import is not its to silence.
            await catch_up(store, self.settings.timezone)
            await self._renew(store)

    async def keep_up(self) -> None:
        async with open_store(self.settings) as store:
            await self._renew(store)
            await catch_up(store, self.settings.timezone)

    async def end(self) -> None:
        """Each group lets go of its old detail, and publishes its newest load and forecast."""
        async with open_store(self.settings) as store:
            await catch_up(store, self.settings.timezone)
            rounds = GroupRounds(store, self.settings.timezone)
            groups = [each.decode() for each in await store.one("ZRANGE", rounds.slot.clock_due, 0, -1)]
            while groups:
                await self._renew(store)
                if (await rounds.conclude(groups[:_GROUPS_A_ROUND], self.until)).committed:
                    del groups[:_GROUPS_A_ROUND]
            await store.one("ZREM", rounds.slot.imports, f"{self.name}:{self.until}")

    async def _renew(self, store: Store) -> None:
        key, now = GroupSlot(store.prefix).imports, time.time()
        await store.run(
            [
                ("ZREMRANGEBYSCORE", key, 0, now),
                ("ZADD", key, now + _LEASE_SECONDS, f"{self.name}:{self.until}"),
            ]
        )
