"""The step that follows the group step: (a group's pages, its change) → (its pages, its symptoms).

Booking needs no clock. Looking goes by fleet time, so that a partition which lags is not taken for meters
that have stopped, and a replay finds what live data would.
"""

from dataclasses import dataclass, field

from forecasting.groups.changes import Change
from forecasting.groups.context import StepContext
from forecasting.groups.pages import GroupPages, Paged
from forecasting.incidents import flagged
from forecasting.incidents.look import FleetTime, Look
from forecasting.incidents.outages import book_zeros, follow_outages
from forecasting.incidents.records import DAY_QUARTERS, LATE_QUARTERS, QUARTER_SECONDS, SIGNS, Signs
from forecasting.incidents.rhythm import follow_rhythm, rhythm_due
from forecasting.incidents.symptom import LONGEST_SECONDS, Symptom

# Fleet time is the wall clock's if it is this near.
_LIVE_SECONDS = 120
# A live group's first readings may be its history, on the way to the present. Its first look by the wall
# clock waits until they have paused for this long, or have come for the longer time.
_QUIET_SECONDS, _PATIENCE_SECONDS = 8.0, 120.0
# Any fleet time is past it.
_AT_ONCE = 1


@dataclass(slots=True)
class Found:
    # Those that have opened, changed or ended.
    symptoms: list[Symptom] = field(default_factory=list)
    # The fleet time at which to step again with no change.
    due: int | None = None
    failure: Exception | None = None


def find_symptoms(pages: GroupPages, change: Change, context: StepContext, time: FleetTime) -> Paged[Found]:
    yield from pages.need([SIGNS])
    signs: Signs = pages.loaded[SIGNS] or Signs()
    pages.put(SIGNS, signs)
    look = Look(pages, signs, time, live=abs(context.wall_time - time.now) < _LIVE_SECONDS)
    try:
        yield from _book(pages, signs, change, context)
        due = yield from _look(look, context)
    except Exception as error:
        # One group's trouble must stop neither the others nor its own totals.
        return Found([*look.news.values()], failure=error)
    return Found([*look.news.values()], due)


def _book(pages: GroupPages, signs: Signs, change: Change, context: StepContext) -> Paged[None]:
    signals = change.signals
    if signals.zeros:
        yield from book_zeros(pages, signs, signals.zeros)
    if signals.flags:
        yield from flagged.book_flags(pages, signals.flags)
        signs.new_flags = True
    for minutes, end in signals.newest.items():
        signs.rhythm.newest[minutes] = max(end, signs.rhythm.newest.get(minutes, 0))

    oldest = max(signs.looked // QUARTER_SECONDS - LATE_QUARTERS, context.importing_until // QUARTER_SECONDS)
    zeros = [quarter for quarter, count in signals.zeros.items() if count > 0 and quarter >= oldest]
    if changed := zeros + _more_reporting(change, oldest):
        signs.first, signs.stop = min(signs.first or changed[0], *changed), max(signs.stop, max(changed) + 1)
        signs.new_zeros |= bool(zeros)
        if not signs.was_live:
            signs.first_change, signs.last_change = signs.first_change or context.wall_time, context.wall_time


def _more_reporting(change: Change, oldest: int) -> list[int]:
    """The quarters from `oldest` on that more meters have reported."""
    quarters = []
    for block, parts in change.loads.items():
        for columns in parts.values() if oldest < (block + 1) * DAY_QUARTERS else ():
            for index, _, first, second, _, _, _ in columns.tolist():
                quarter = block * DAY_QUARTERS + 2 * index
                if first > 0 and quarter >= oldest:
                    quarters.append(quarter)
                if second > 0 and quarter + 1 >= oldest:
                    quarters.append(quarter + 1)
    return quarters


def _look(look: Look, context: StepContext) -> Paged[int | None]:
    signs, now = look.signs, look.time.now
    if not signs.looked and not signs.first:
        return None
    if not now:
        return _AT_ONCE
    if look.goes_live and _is_catching_up(signs, context.wall_time):
        return now + 1
    if not signs.looked and now < (signs.first + 1) * QUARTER_SECONDS:
        return (signs.first + 1) * QUARTER_SECONDS

    quarters = yield from _take_changed_quarters(look)
    yield from follow_outages(look, quarters)
    yield from follow_rhythm(look, quarters)
    signs.looked, flags_due = max(signs.looked, now), None
    signs.was_live |= look.live
    signs.first_change = 0.0
    signs.new_zeros &= bool(signs.first)
    if signs.new_flags or any(kind in signs.open for kind in flagged.KINDS):
        flags_due = yield from flagged.follow_flags(look, context.more_coming)
        signs.new_flags = flags_due is not None
    times = [signs.first and (signs.first + 1) * QUARTER_SECONDS, rhythm_due(look), flags_due]
    times += [max(each.start + LONGEST_SECONDS, now + 1) for each in signs.open.values()]
    return min(filter(None, times), default=None)


def _is_catching_up(signs: Signs, wall_time: float) -> bool:
    since = signs.first_change or signs.last_change
    return wall_time - signs.last_change < _QUIET_SECONDS and wall_time - since < _PATIENCE_SECONDS


def _take_changed_quarters(look: Look) -> Paged[list[int]]:
    """Those that fleet time has passed, in the blocks that the group has."""
    signs = look.signs
    first, stop = signs.first, min(signs.stop, look.time.now // QUARTER_SECONDS)
    if not first or stop <= first:
        return []
    signs.first, signs.stop = (stop, signs.stop) if stop < signs.stop else (0, 0)
    yield from look.need_counts(first, stop - 1)
    return [
        quarter
        for block in look.blocks(first, stop - 1)
        for quarter in range(max(first, block * DAY_QUARTERS), min(stop, (block + 1) * DAY_QUARTERS))
    ]
