"""Counts the deltas from a command, with or without a worker. What that publishes waits for a worker."""

import secrets
from dataclasses import dataclass, field

from streams.processing.groups import GroupProcessor
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.group_index import waiting_groups
from streams.store.imports import end_import, renew_import
from streams.store.queues import queue_ends, unfinished

_GROUPS_A_BATCH = 50


async def catch_up(store: Store, default_zone: str) -> None:
    """Count all the deltas that wait now."""
    ends = await queue_ends(store, [shard.deltas for shard in store.shards])
    processor = GroupProcessor(store, default_zone)
    while ends or processor.in_batch:
        await processor.run()
        ends = await unfinished(store, ends)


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
            await renew_import(store, self.name, self.until)

    async def keep_up(self) -> None:
        async with open_store(self.settings) as store:
            await renew_import(store, self.name, self.until)
            await catch_up(store, self.settings.timezone)

    async def end(self) -> None:
        """Each group lets go of its old detail, and publishes its newest load and forecast."""
        async with open_store(self.settings) as store:
            await catch_up(store, self.settings.timezone)
            processor, groups = GroupProcessor(store, self.settings.timezone), await waiting_groups(store)
            while groups:
                await renew_import(store, self.name, self.until)
                if (await processor.conclude(groups[:_GROUPS_A_BATCH], self.until)).committed:
                    del groups[:_GROUPS_A_BATCH]
            await end_import(store, self.name, self.until)
