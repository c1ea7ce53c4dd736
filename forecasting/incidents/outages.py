"""`outage`: a good part of a group's meters go to zero together, at a time when they usually do not."""

from bisect import insort
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.records import Kind, Page
from forecasting.incidents.look import Look
from forecasting.incidents.records import DAY_QUARTERS, QUARTER_SECONDS, Signs, ZeroCounts
from forecasting.incidents.symptom import LONGEST_SECONDS, IncidentKind, Symptom, good_part
from forecasting.meter.reading import DWH_PER_KWH

_KIND = IncidentKind.OUTAGE
_HOUR_QUARTERS = 4
_WEEK, _USUAL_DAYS, _HABIT_DAYS = 7, 14, 3


def book_zeros(pages: GroupPages, signs: Signs, zeros: Mapping[int, int]) -> Paged[None]:
    """`zeros` has the change in the number of meters that read zero, by quarter."""
    state = pages.state
    # A replay may be far ahead of the last look, and an import is followed by none.
    oldest = max(state.first_block, signs.looked // QUARTER_SECONDS // DAY_QUARTERS - _USUAL_DAYS - 1)
    blocks = {quarter // DAY_QUARTERS for quarter in zeros if quarter // DAY_QUARTERS >= oldest}
    yield from pages.need(Page(Kind.ZEROS, block) for block in blocks if block in signs.zero_blocks)
    for block in blocks:
        page = Page(Kind.ZEROS, block)
        pages.put(page, pages.loaded.get(page) or [0] * DAY_QUARTERS)
        if block not in signs.zero_blocks:
            insort(signs.zero_blocks, block)
    for quarter, change in zeros.items():
        block, index = divmod(quarter, DAY_QUARTERS)
        if block in blocks:
            pages.loaded[Page(Kind.ZEROS, block)][index] += change
    while signs.zero_blocks and signs.zero_blocks[0] < oldest:
        pages.put(Page(Kind.ZEROS, signs.zero_blocks.pop(0)), None)


def follow_outages(look: Look, quarters: Sequence[int]) -> Paged[None]:
    signs = look.signs
    if quarters and (signs.new_zeros or _KIND in signs.open):
        yield from _need_zeros(look, quarters[0] - _HOUR_QUARTERS, quarters[-1])
        enough = good_part(look.meters(quarters[-1]))
        for quarter in quarters:
            if symptom := signs.open.get(_KIND):
                yield from _go_on(look, symptom.start // QUARTER_SECONDS, quarter, enough)
            elif (last := signs.last_outage) and last.start <= quarter * QUARTER_SECONDS < (last.end or 0):
                yield from _count_again(look, last, quarter)
            elif _zeros(look, quarter) - _zeros(look, quarter - _HOUR_QUARTERS) >= enough:
                dark = _zeros(look, quarter) - (yield from _usual_zeros(look, quarter, quarter))
                is_new = dark >= enough and quarter >= signs.over.get(_KIND, 0)
                if is_new and not (yield from _is_dispatched(look, quarter, dark)):
                    look.show(_KIND, quarter, dark)
    if (symptom := signs.open.get(_KIND)) and look.time.now - symptom.start >= LONGEST_SECONDS:
        look.end(_KIND, (symptom.start + LONGEST_SECONDS) // QUARTER_SECONDS)


def _is_dispatched(look: Look, quarter: int, dark: int) -> Paged[bool]:
    """Whether meters that were told to shed have half the load that so many have lost."""
    state, start, before = look.pages.state, quarter * QUARTER_SECONDS, quarter - _HOUR_QUARTERS
    shedding_kw, _ = state.response.dispatched.load_kw(start, start + QUARTER_SECONDS, 0.0)
    if not shedding_kw:
        return False
    yield from look.need_counts(before, before)
    parts = look.pages.read(before * QUARTER_SECONDS // state.grid.seconds)
    group_kw = sum(energy_dwh for _, (energy_dwh, *_) in parts) / DWH_PER_KWH * state.grid.kw_per_kwh
    return 2 * shedding_kw >= group_kw * dark / max(look.reporting(before), dark)


def _go_on(look: Look, start: int, quarter: int, enough: int) -> Paged[None]:
    if quarter < start:
        return
    yield from look.need_counts(start, start)
    dark = _zeros(look, quarter) - (yield from _usual_zeros(look, start, quarter))
    # A meter that has not reported may still be dark.
    unheard = max(0, look.reporting(start) - look.reporting(quarter))
    if 2 * (dark + unheard) < enough:
        look.signs.last_outage = look.end(_KIND, quarter)
    elif 2 * unheard < enough or dark > look.signs.open[_KIND].affected:
        look.show(_KIND, start, dark)


def _count_again(look: Look, ended: Symptom, quarter: int) -> Paged[None]:
    dark = _zeros(look, quarter) - (yield from _usual_zeros(look, ended.start // QUARTER_SECONDS, quarter))
    if dark > ended.affected:
        wider = replace(ended, meters=max(ended.meters, dark), affected=dark, most_affected=dark)
        look.signs.last_outage = look.news[ended.key] = wider


def _usual_zeros(look: Look, start: int, quarter: int) -> Paged[int]:
    """As many as an hour before the start, or as usual at about this time of the day or week.

    Vacant homes read zero all day, shops at night, and solar homes with no export channel at noon.
    """
    latest = quarter - (quarter - start) // DAY_QUARTERS * DAY_QUARTERS
    yield from _need_zeros(look, start - (_USUAL_DAYS + 1) * DAY_QUARTERS, start)
    earlier = range(latest - DAY_QUARTERS, latest - (_USUAL_DAYS + 1) * DAY_QUARTERS, -DAY_QUARTERS)
    known_from = look.pages.state.blocks[0] * DAY_QUARTERS
    days = [
        max(_zeros(look, each) for each in range(at - _HOUR_QUARTERS, min(at + _HOUR_QUARTERS + 1, start)))
        for at in earlier
        if at >= known_from
    ]
    before = start - _HOUR_QUARTERS
    if len(days) > _WEEK:
        return max(sorted(days)[-_HABIT_DAYS], min(days[_WEEK - 1 :: _WEEK]), _zeros(look, before))
    # In a new group, a meter that has not been heard before may always read zero.
    yield from look.need_counts(before, start)
    newcomers = max(0, look.reporting(start) - look.reporting(before))
    return max([*sorted(days)[-2:][:1], _zeros(look, before) + newcomers])


def _need_zeros(look: Look, first: int, last: int) -> Paged[None]:
    blocks = range(first // DAY_QUARTERS, last // DAY_QUARTERS + 1)
    yield from look.pages.need(Page(Kind.ZEROS, each) for each in look.signs.zero_blocks if each in blocks)


def _zeros(look: Look, quarter: int) -> int:
    counts: ZeroCounts | None = look.pages.loaded.get(Page(Kind.ZEROS, quarter // DAY_QUARTERS))
    return counts[quarter % DAY_QUARTERS] if counts else 0
