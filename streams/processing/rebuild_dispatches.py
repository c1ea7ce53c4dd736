"""Sums the whole dispatches anew from their meters' results, and publishes those that were wrong."""

from collections import defaultdict

from forecasting.demand_response.recount import Recount
from forecasting.demand_response.whole import Whole
from forecasting.groups.context import StepContext
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.steps.calls import KEPT_DAYS
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.dispatches import all_calls, book_dispatches, stored_wholes
from streams.store.group_pages import GroupKeys
from streams.store.losses import read_losses


async def rebuild_dispatches(store: Store, closed_until: int) -> int:
    """Return how many were wrong. `closed_until` ends the latest day that any meter has closed."""
    recounts: defaultdict[str, Recount] = defaultdict(Recount)
    async for calls in all_calls(store):
        for name, call in calls.by_id.items():
            recount = recounts[name]
            if not call.cancelled:
                recount.add(call.dispatch, call.result)

    # Some of an older one's meters may have let their results go, which its whole still counts.
    oldest = closed_until - KEPT_DAYS * DAY_SECONDS
    wholes, wrong = await stored_wholes(store, list(recounts)), {}
    for name, recount in recounts.items():
        whole = wholes.get(name, Whole())
        versions = [*recount.meters, *([whole.order.dispatch] if whole.order else [])]
        if all(each.start >= oldest for each in versions) and (news := recount.correction(whole)):
            wrong[name] = news
    context = StepContext(0, "UTC", lost_at=(await read_losses(store)).lost_at)
    await book_dispatches(store, commit := Commit(GroupKeys(store.prefix)), wrong, context.least_number)
    await store.commit([commit])
    return len(wrong)
