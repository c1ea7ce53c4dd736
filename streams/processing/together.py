"""Runs many groups' steps to their end, and brings the pages that they ask for."""

import asyncio
from collections.abc import Mapping
from typing import TypeVar

from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.together import Together
from streams.store.connection import Store
from streams.store.group_pages import Stored, fetch, open_pages

T = TypeVar("T")


async def run_together(
    store: Store,
    groups: Mapping[str, GroupPages],
    steps: dict[str, Paged[T]],
    fetched: dict[str, Stored] | None = None,
) -> dict[str, T]:
    """In a thread, so that the event loop keeps ingesting and sending heartbeats.

    A group's pages are opened just before its step goes on, so that they are in the processor's cache.
    """
    together, waiting = Together(steps), fetched or {}

    def prepare(group: str) -> None:
        open_pages(groups[group], waiting.pop(group, {}))

    while wanted := await asyncio.to_thread(together.advance, prepare):
        waiting |= await fetch(store, wanted)
    return together.results
