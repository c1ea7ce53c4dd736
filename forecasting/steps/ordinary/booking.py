"""What `take_readings` does with the next interval of a meter's open day, short of its last."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bytes, Ints
from forecasting.kernels import kernel_part, places_in
from forecasting.meter.day import Day
from forecasting.meter.reading import DWH_PER_KWH, HAS_EXPORT, IMPLAUSIBLE, PRESENT
from forecasting.steps.live import Live
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.checking import NOT_ORDINARY, PROGRESS, RUN, Check, check
from forecasting.steps.ordinary.packed import FALSE, NIL, SHORT_ARRAY
from forecasting.steps.ordinary.peaks import PEAKS, RANGE, admit
from forecasting.steps.take import SNAP_SECONDS

LIVE, DAY = places_in(Live), places_in(Day)


class Places(NamedTuple):
    """Room for `packed.find_fields`, one for each kind of struct."""

    live: Ints
    day: Ints
    plausible_range: Ints
    peaks: Ints
    progress: Ints
    run: Ints


def new_places() -> Places:
    kinds = LIVE, DAY, RANGE, PEAKS, PROGRESS, RUN
    return Places(*(np.zeros(len(each) + 1, np.int64) for each in kinds))


class Next(NamedTuple):
    """One interval of a reading."""

    timestamp: float
    minutes: int
    import_dwh: int
    has_export: bool
    export_dwh: int
    marks: int
    fleet_time: int


@kernel_part
def book(
    data: Bytes,
    day_limits: Bytes,
    default_zone: Bytes,
    reading: Next,
    places: Places,
    out: Bytes,
    load: Ints,
) -> tuple[int, int]:
    """Write the live record that follows `data`, and its `NewLoad`.

    Returns the record's size, and the place in `data` of the placement that the load counts in.
    """
    live, day, none = places.live, places.day, (NOT_ORDINARY, 0)
    if not (packed.find_fields(data, 0, live) and _is_ordinary(data, live, default_zone)):
        return none
    if not packed.find_fields(data, live[LIVE.today], day):
        return none
    start, minutes, seconds = packed.integer(data, live[LIVE.newest]), reading.minutes, 60 * reading.minutes
    day_start = packed.integer(data, day[DAY.start])
    index, off_grid = divmod(start - day_start, seconds)
    if (
        off_grid
        or index < 0
        or start + seconds >= packed.integer(data, day[DAY.end])
        or abs(reading.timestamp - start) > SNAP_SECONDS
        or start != packed.integer(data, live[LIVE.checked_until])
        or minutes != packed.integer(data, day[DAY.minutes])
        or reading.has_export == (data[day[DAY.export_dwh]] == SHORT_ARRAY)
    ):
        return none
    net_dwh = reading.import_dwh - reading.export_dwh
    marks = reading.marks | HAS_EXPORT * reading.has_export
    kw = max(abs(reading.import_dwh), abs(reading.export_dwh)) * 60 / (minutes * DWH_PER_KWH)
    peak_marks = marks if abs(reading.export_dwh) > abs(reading.import_dwh) else reading.marks

    at = live[LIVE.plausible_range]
    to = packed.copy(data, 0, at, out, 0)
    to = admit(data, at, start, kw, peak_marks, places.plausible_range, places.peaks, out, to)
    if to == NOT_ORDINARY:
        return none
    at, to = _set_item(data, live[LIVE.plausible_range + 1], day[DAY.net_dwh], index, net_dwh, out, to)
    if reading.has_export:
        at, to = _set_item(data, at, day[DAY.export_dwh], index, reading.export_dwh, out, to)
    out_marks = to + packed.contents(data, day[DAY.marks])[0] - at
    to = packed.copy(data, at, live[LIVE.progress], out, to)
    out[out_marks + index] = marks
    checked = Check(start, minutes, net_dwh, marks, day_start)
    to = check(data, live[LIVE.progress], day_limits, checked, places.progress, places.run, out, to)
    if to == NOT_ORDINARY:
        return none
    # `newest`, `minutes` and `heard` follow the progress.
    for value in (start + seconds, minutes, reading.fleet_time):
        to = packed.put_integer(out, to, value)
    to = packed.copy(data, live[LIVE.heard + 1], live[LIVE.checked_until], out, to)
    to = packed.copy(
        data, live[LIVE.checked_until + 1], live[-1], out, packed.put_integer(out, to, start + seconds)
    )

    placement = _placed_at(data, live[LIVE.stays], start)
    lone, lone_dwh = 0, 0
    if minutes == 15:
        if placement != _placed_at(data, live[LIVE.stays], start - start % 1800):
            return none
        lone, lone_dwh = _lone_change(data, day, index, index + 1 - start // 900 % 2 * 2, net_dwh)
    for column, value in enumerate((start, minutes, net_dwh, lone, lone_dwh)):
        load[column] = value
    return to, placement


@kernel_part
def _is_ordinary(data: Bytes, live: Ints, default_zone: Bytes) -> bool:
    """Whether the meter is in its zone, is being heard, and has nothing that waits."""
    zone, wanted = data[live[LIVE.zone] : live[LIVE.zone + 1]], default_zone
    if data[live[LIVE.timezone]] != NIL:
        wanted = data[live[LIVE.timezone] : live[LIVE.timezone + 1]]
    is_in_zone = len(zone) == len(wanted)
    for place in range(len(zone) * is_in_zone):
        is_in_zone &= zone[place] == wanted[place]
    return bool(
        is_in_zone
        and data[live[LIVE.heard]] != NIL
        and data[live[LIVE.silent]] == FALSE
        and data[live[LIVE.aside]] == SHORT_ARRAY
        and data[live[LIVE.as_checked]] == NIL
        and data[live[LIVE.dispatches]] == packed.SHORT_MAP
    )


@kernel_part
def _lone_change(data: Bytes, day: Ints, index: int, other: int, net_dwh: int) -> tuple[int, int]:
    """As `GroupDeltas.book_lone`, before and after. `other` is the other quarter of the half-hour."""
    if other < 0 or other > index:
        return (0, 0) if other < 0 else (1, net_dwh)
    marks = data[packed.contents(data, day[DAY.marks])[0] + other]
    if marks & (PRESENT | IMPLAUSIBLE) != PRESENT:
        return 1, net_dwh
    return -1, -packed.integer(data, packed.skip(data, packed.items(data, day[DAY.net_dwh])[1], other))


@kernel_part
def _set_item(
    data: Bytes, since: int, array: int, index: int, value: int, out: Bytes, to: int
) -> tuple[int, int]:
    """Copy up to an item of an array, and write another for it. Returns where to go on, in both."""
    at = packed.skip(data, packed.items(data, array)[1], index)
    return packed.skip(data, at, 1), packed.put_integer(out, packed.copy(data, since, at, out, to), value)


@kernel_part
def _placed_at(data: Bytes, stays: int, instant: int) -> int:
    count, at = packed.items(data, stays)
    found = packed.skip(data, at + 1, 1)
    for _ in range(count - 1):
        at = packed.skip(data, at, 1)
        if packed.integer(data, at + 1) <= instant:
            found = packed.skip(data, at + 1, 1)
    return found
