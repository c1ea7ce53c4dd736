"""A block of loads: as it is summed, as it is stored, and in a group's own intervals."""

from enum import IntEnum

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.periods import BLOCK_HALF_HOURS, interleaved, quarters_of


class Row(IntEnum):
    """The rows of a block's loads."""

    ENERGY_DWH = 0
    # Meters with a reading for the period's first half, and for its second.
    FIRST_HALF = 1
    SECOND_HALF = 2
    # The most that one reading has added to the first half, as if it had lasted the whole period.
    LARGEST_FIRST_DWH = 3
    # The same for the second half, and the energy that it has more than the first.
    LARGEST_SECOND_DWH = 4
    TILT_DWH = 5


SUMS = [Row.ENERGY_DWH, Row.FIRST_HALF, Row.SECOND_HALF, Row.TILT_DWH]
MAXIMA = slice(Row.LARGEST_FIRST_DWH, Row.LARGEST_SECOND_DWH + 1)
# Where both halves are alike, the rows from here on are not stored.
_SHORT = Row.LARGEST_SECOND_DWH * BLOCK_HALF_HOURS


# One period of some meters: their dWh, how many have its first half and its second, and the largest reading.
Read = tuple[int, int, int, int]


def add_loads(first: Ints, second: Ints) -> Ints:
    """Of two arrays of (rows, periods)."""
    total = first + second
    np.maximum(first[MAXIMA], second[MAXIMA], out=total[MAXIMA])
    return total


def as_columns(rows: Ints) -> Ints:
    """A change to a block has a column for each half-hour that it changes: its place, and then its rows."""
    places = np.flatnonzero(rows.any(axis=0))
    return np.vstack([places, rows[:, places]]).T


def as_rows(columns: Ints) -> Ints:
    rows = np.zeros((len(Row), BLOCK_HALF_HOURS), np.int64)
    rows[:, columns[:, 0]] = columns[:, 1:].T
    return rows


def add_columns(values: list[int], columns: list[list[int]]) -> list[int]:
    """Add them to a stored block, in place if that has room for them."""
    for index, energy_dwh, first, second, largest_first, largest_second, tilt_dwh in columns:
        if (tilt_dwh or first != second or largest_first != largest_second) and len(values) == _SHORT:
            values = unflattened(values).reshape(-1).tolist()
        values[index] += energy_dwh
        values[index + BLOCK_HALF_HOURS] += first
        values[index + 2 * BLOCK_HALF_HOURS] += second
        if largest_first > values[at := index + 3 * BLOCK_HALF_HOURS]:
            values[at] = largest_first
        if len(values) > _SHORT:
            values[at + BLOCK_HALF_HOURS] = max(values[at + BLOCK_HALF_HOURS], largest_second)
            values[at + 2 * BLOCK_HALF_HOURS] += tilt_dwh
    return values


def ready_to_add(values: list[int] | None) -> list[int]:
    """A stored block, or a new one. One of format 1 whose halves differ gets its tilt now."""
    if values is None:
        return [0] * _SHORT
    alike = (
        values[BLOCK_HALF_HOURS : 2 * BLOCK_HALF_HOURS] == values[2 * BLOCK_HALF_HOURS : 3 * BLOCK_HALF_HOURS]
    )
    return values if alike or len(values) > _SHORT else unflattened(values).reshape(-1).tolist()


def unflattened(values: list[int]) -> Ints:
    rows = np.array(values, np.int64).reshape(-1, BLOCK_HALF_HOURS)
    if len(rows) == len(Row):
        return rows
    energy_dwh, first, second, largest_dwh = rows
    # Format 1 has no tilt. Where its halves have other meters, they share the energy by their numbers.
    return np.vstack([rows, largest_dwh, energy_dwh * (second - first) // np.maximum(first + second, 1)])


def in_intervals(rows: Ints, minutes: int) -> Ints:
    """(rows, half-hours) as (rows, periods)."""
    if minutes == 30:
        return rows
    meters = interleaved(rows[Row.FIRST_HALF], rows[Row.SECOND_HALF])
    largest_dwh = interleaved(*rows[MAXIMA]) // 2
    energy_dwh = quarters_of(rows[Row.ENERGY_DWH], rows[Row.TILT_DWH])
    return np.stack([energy_dwh, meters, meters, largest_dwh, largest_dwh, np.zeros_like(meters)])


def read_at(values: list[int], index: int, minutes: int) -> Read:
    """One period of a stored block, as `in_intervals` has it. The clock asks too often to build arrays."""
    if minutes == 30:
        column = values[index::BLOCK_HALF_HOURS]
        return column[0], column[1], column[2], column[3] if len(column) == 4 else max(column[3:5])
    half_hour, half = divmod(index, 2)
    column = values[half_hour::BLOCK_HALF_HOURS]
    energy_dwh, first, second, largest = column[:4]
    if len(column) < len(Row):
        column += [largest, energy_dwh * (second - first) // max(first + second, 1)]
    earlier_dwh = (energy_dwh - column[Row.TILT_DWH]) // 2
    meters = second if half else first
    own_dwh = energy_dwh - earlier_dwh if half else earlier_dwh
    return own_dwh, meters, meters, column[Row.LARGEST_FIRST_DWH + half] // 2
