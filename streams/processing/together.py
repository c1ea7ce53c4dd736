"""Runs many groups' steps to their end, and brings the pages that they ask for."""

import asyncio
from collections.abc import Mapping
from typing import TypeVar

from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.together import Together
from streams.store.connection import Store
from streams.store.group_pages import bring

T = TypeVar("T")


async def run_together(
    store: Store, groups: Mapping[str, GroupPages], steps: dict[str, Paged[T]]
) -> dict[str, T]:
    """In a thread, so that the event loop keeps ingesting and sending heartbeats."""
    together = Together(steps)
    while wanted := await asyncio.to_thread(together.advance):
        await bring(store, groups, wanted)
    return together.results
