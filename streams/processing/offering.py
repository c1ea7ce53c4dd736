"""Gives new triggers their candidates, from what the shortlisted meters' live records say now."""

import asyncio
from collections.abc import Mapping

from forecasting.groups.offering import offer, rivals, shortlisted
from forecasting.groups.pages import STATE, GroupPages
from forecasting.groups.step import GroupEvents
from forecasting.groups.trigger_log import TRIGGERS
from forecasting.steps.dispatching import presence_of
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import bring, bring_guarded
from streams.store.members import lives_of


async def offer_candidates(
    store: Store, commit: Commit, groups: Mapping[str, GroupPages], events: Mapping[str, GroupEvents]
) -> None:
    """The commit fails if another worker has offered any of the same meters meanwhile."""
    if not (meter_ids := shortlisted(groups, events)):
        return
    lives = await lives_of(store, sorted(meter_ids))
    presences = {meter_id: presence_of(live) for meter_id, live in lives.items()}
    others = {group: GroupPages(group) for group in rivals(presences)}
    await bring(store, others, {group: [STATE] for group in others})
    await bring_guarded(store, commit, others, TRIGGERS)
    await asyncio.to_thread(offer, groups, events, presences, others)
