"""Lets go of a group's detail once no correction can reach it, and no lagging shard is still bringing it."""

from forecasting.groups.archive import archive_block
from forecasting.groups.bands import ERROR_DAYS
from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.months import fold
from forecasting.groups.pages import EXPECTED, GroupPages, Paged
from forecasting.groups.periods import block_of_date
from forecasting.groups.records import Errors, Kind, Page, Wait
from forecasting.meter.calendar import DAY_SECONDS, EXACT_DAYS

# Counted back from the group's clock. A meter's exact window ends with its own last closed day, which
# for a silent one is two days behind.
KEPT_BLOCKS = EXACT_DAYS + 3
KEPT_ISSUES = 9
# Detail goes once it has not changed for this long. While meters are missing, they may be in a
# partition that has yet to be read.
_WHOLE_SECONDS, _PARTIAL_SECONDS = 30.0, 3600.0


def tidy(pages: GroupPages, change: Change, context: StepContext) -> Paged[float | None]:
    """Return the wall time at which to look again, if there is more to let go of."""
    state, wait = pages.state, pages.state.tidying
    now = state.clock.settled // state.grid.block_periods
    if state.timetable and state.timetable.issue_times:
        # In a replay, schedules that are still to be issued need the detail of their own time.
        imported = state.clock.imported // state.grid.block_periods
        now = min(now, max(imported, state.timetable.through // DAY_SECONDS))
    for block in change.loads:
        if block >= state.first_block:
            wait.through = min(wait.through, block + KEPT_BLOCKS)
    for day in change.issues:
        if day >= state.first_issue:
            wait.through = min(wait.through, block_of_date(day) + KEPT_ISSUES)
    if context.final:
        wait.through = now
    patience = _WHOLE_SECONDS if state.clock.whole else _PARTIAL_SECONDS
    busy = context.more_coming or context.importing_until
    is_due = context.final or (context.wall_time - wait.since >= patience and not busy)
    if is_due and _has_old(pages, wait.through):
        yield from _let_go(pages, wait.through)
    if not _has_old(pages, now):
        return None
    if not _has_old(pages, wait.through):
        wait = state.tidying = Wait(context.wall_time, now)
    return max(wait.since + patience, context.wall_time + _WHOLE_SECONDS / 3)


def _has_old(pages: GroupPages, now: int) -> bool:
    blocks, issues = pages.state.blocks, pages.state.issues
    if blocks and blocks[0] < now - KEPT_BLOCKS:
        return True
    return bool(issues) and block_of_date(issues[0]) < now - KEPT_ISSUES


def _let_go(pages: GroupPages, now: int) -> Paged[None]:
    state = pages.state
    blocks = [block for block in state.blocks if block < now - KEPT_BLOCKS]
    issues = [day for day in state.issues if block_of_date(day) < now - KEPT_ISSUES]
    errors_page = Page(Kind.ERRORS)
    yield from pages.need([*(Page(Kind.LOADS, block) for block in blocks), *[errors_page] * bool(issues)])
    if blocks:
        detail = {block: pages.loads(block) for block in blocks}
        yield from fold(pages, detail)
        state.first_block = blocks[-1] + 1
        del state.blocks[: len(blocks)]
        for block, parts in detail.items():
            archive_block(pages, block, parts)
            pages.put(Page(Kind.LOADS, block), None)
            pages.forget_loads(block)
        for changes in state.members.values():
            for since in [each for each in changes if 0 < each < state.first_block * DAY_SECONDS]:
                changes[0] = changes.get(0, 0) + changes.pop(since)
    if issues:
        state.first_issue = issues[-1] + 1
        del state.issues[: len(issues)]
        pages.put(EXPECTED, None)
        for day in issues:
            pages.put(Page(Kind.ISSUE, day), None)
        errors: Errors = pages.loaded[errors_page] or {}
        oldest = state.first_issue + KEPT_ISSUES // 2 - ERROR_DAYS
        kept = {name: {day: own[day] for day in own if day >= oldest} for name, own in errors.items()}
        pages.put(errors_page, {name: own for name, own in kept.items() if own})
