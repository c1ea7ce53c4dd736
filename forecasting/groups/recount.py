"""Sets a group's stored totals against the sum of its meters' own readings."""

from dataclasses import replace

import numpy as np

from forecasting.groups.blocks import MAXIMA, SUMS, Row, as_columns
from forecasting.groups.changes import Change
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.records import Kind, Page


def correction(pages: GroupPages, whole: Change, first_half_hour: int) -> Paged[Change]:
    """The change that makes the group's members, and its loads from that half-hour on, those of `whole`."""
    state = pages.state
    first_block = max(state.first_block, first_half_hour // BLOCK_HALF_HOURS)
    blocks = [block for block in {*state.blocks, *whole.loads} if block >= first_block]
    yield from pages.need(Page(Kind.LOADS, block) for block in blocks if block in state.blocks)
    nothing, loads = np.zeros((len(Row), BLOCK_HALF_HOURS), np.int64), {}
    for block in blocks:
        stored, true, parts = pages.loads(block), whole.rows(block), {}
        for part in stored.keys() | true.keys():
            rows = true.get(part, nothing) - stored.get(part, nothing)
            rows[MAXIMA] = true.get(part, nothing)[MAXIMA]
            rows[:, : max(0, first_half_hour - block * BLOCK_HALF_HOURS)] = 0
            if rows[SUMS].any():
                parts[part] = as_columns(rows)
        if parts:
            loads[block] = parts

    members = {(name, since): -count for name, own in state.members.items() for since, count in own.items()}
    for name, since, count in whole.members:
        members[name, since] = members.get((name, since), 0) + count
    return replace(
        whole,
        loads=loads,
        members=[(*key, count) for key, count in members.items() if count],
        lone=_lone_change(pages, whole, blocks, first_half_hour),
        child_loads=[],
    )


def _lone_change(
    pages: GroupPages, whole: Change, blocks: list[int], first_half_hour: int
) -> list[tuple[str, int, int, int]]:
    sums = {
        (name, half_hour): (-meters, -energy_dwh)
        for block in blocks
        if (stored := pages.loaded.get(Page(Kind.LOADS, block)))
        for half_hour, classes in stored.lone.items()
        for name, (meters, energy_dwh) in classes.items()
    }
    for name, half_hour, meters, energy_dwh in whole.lone:
        before = sums.get((name, half_hour), (0, 0))
        sums[name, half_hour] = before[0] + meters, before[1] + energy_dwh
    first = max(first_half_hour, pages.state.first_block * BLOCK_HALF_HOURS)
    return [(*key, *change) for key, change in sums.items() if any(change) and key[1] >= first]
