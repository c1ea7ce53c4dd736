"""What `anomalies.scanning.scan` does with one more reading, while no episode opens or is open."""

from typing import NamedTuple

import numpy as np

from forecasting.anomalies.day_limits import FLAG_BITS, HEADER_BYTES, ROW_BYTES, VERSION, Header
from forecasting.anomalies.runs import Progress, Run
from forecasting.anomalies.scanning import (
    ENOUGH,
    LONGEST_GAP_SECONDS,
    flat_evidence,
    high_evidence,
    is_under_base,
    low_evidence,
)
from forecasting.arrays import Bytes, Ints
from forecasting.kernels import as_tuple, kernel_part, places_in
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.packed import FALSE, NIL, TRUE

PROGRESS, RUN = places_in(Progress), places_in(Run)
# What a step returns in place of the end of what it wrote.
NOT_ORDINARY = -1


class Check(NamedTuple):
    """A reading, and the day that it is of."""

    start: int
    minutes: int
    net_dwh: int
    marks: int
    day_start: int


class _Run(NamedTuple):
    """A `Run` that is no episode. With no evidence there is none."""

    start: int
    seen: int
    total_dwh: int
    total_expected_dwh: int
    evidence: float
    under_base: bool


_Header: type[Header] = as_tuple(Header)
_NO_RUN = _Run(0, 0, 0, 0, 0.0, False)


@kernel_part
def check(
    data: Bytes, at: int, day_limits: Bytes, reading: Check, places: Ints, run: Ints, out: Bytes, to: int
) -> int:
    """Write the progress that follows the one at `at`. `places` and `run` are room for their fields'."""
    first, stop = packed.contents(data, at)
    if len(day_limits) and day_limits[0] != VERSION:
        return NOT_ORDINARY
    if not len(day_limits):
        return packed.copy(data, at, stop, out, to)
    limits, start, load, seconds = _header(day_limits), reading.start, reading.net_dwh, 60 * reading.minutes
    index, step = (start - reading.day_start) // seconds, int(limits.step_dwh)
    if limits.minutes != reading.minutes or index >= limits.intervals:
        return NOT_ORDINARY
    row = HEADER_BYTES + ROW_BYTES * index
    ceiling, floor = step * _little_endian(day_limits, row, 2), step * _little_endian(day_limits, row + 2, 2)
    if limits.start != reading.day_start:
        # Another day's limits only tell whether the reading looks suspicious.
        return packed.copy(data, at, stop, out, to) if floor <= load <= ceiling else NOT_ORDINARY
    if first == stop or not packed.find_fields(data, first, places):
        return NOT_ORDINARY
    if packed.integer(data, places[PROGRESS.until]) != start or data[places[PROGRESS.level_dwh]] == NIL:
        return NOT_ORDINARY
    high = _read_run(data, places[PROGRESS.high], run)
    low = _read_run(data, places[PROGRESS.low], run)
    flat = _read_run(data, places[PROGRESS.flat], run)
    if max(high.evidence, low.evidence, flat.evidence) >= ENOUGH:
        return NOT_ORDINARY

    mean = _little_endian(day_limits, row + 4, 2)
    expected, before = (mean >> FLAG_BITS) * step, packed.integer(data, places[PROGRESS.level_dwh])
    level = load if abs(load) > int(limits.zero_dwh) else 0

    if level != before:
        flat = _NO_RUN
    evidence = flat_evidence(limits, level, before, mean, reading.marks)
    if flat.evidence or evidence:
        if level and not flat.evidence:
            flat = _Run(start - seconds, start, load, expected, 0.0, False)
        flat = _add(flat, evidence, reading, expected, False)
    if high.evidence or (load > ceiling and limits.high_gain):
        evidence = high_evidence(limits, load, ceiling, int(day_limits[row + 6]), flat.evidence > 0)
        high = _add(high, evidence, reading, expected, False)
    if (low.evidence or (load < floor and limits.low_gain)) and level and not flat.evidence:
        evidence = low_evidence(limits, load, floor, int(day_limits[row + 7]))
        low = _add(low, evidence, reading, expected, low.under_base or is_under_base(limits, load))
    if max(high.evidence, low.evidence, flat.evidence) >= ENOUGH:
        return NOT_ORDINARY

    end = packed.copy(data, first, places[PROGRESS.until], out, to + 2)
    end = packed.put_integer(out, packed.put_integer(out, end, start + seconds), level)
    end = _put_run(out, _put_run(out, _put_run(out, end, high), low), flat)
    end = packed.copy(data, places[PROGRESS.flat + 1], stop, out, end)
    packed.put(out, to, packed.BIN_8, 1, end - to - 2)
    return end if end - to - 2 <= 0xFF else NOT_ORDINARY


@kernel_part
def _add(run: _Run, evidence: float, reading: Check, expected_dwh: int, under_base: bool) -> _Run:
    if not run.seen or reading.start - run.seen > LONGEST_GAP_SECONDS:
        run = _Run(reading.start, reading.start, 0, 0, 0.0, False)
    evidence += run.evidence
    if evidence <= 0.0:
        return _NO_RUN
    seen, total_dwh = reading.start + 60 * reading.minutes, run.total_dwh + reading.net_dwh
    return _Run(run.start, seen, total_dwh, run.total_expected_dwh + expected_dwh, evidence, under_base)


@kernel_part
def _read_run(data: Bytes, at: int, places: Ints) -> _Run:
    """An episode is read as having enough evidence."""
    if data[at] == NIL:
        return _NO_RUN
    if not packed.find_fields(data, at, places) or packed.integer(data, places[RUN.end]):
        return _Run(0, 0, 0, 0, 1.0, False)
    return _Run(
        packed.integer(data, places[RUN.start]),
        packed.integer(data, places[RUN.seen]),
        packed.integer(data, places[RUN.total_dwh]),
        packed.integer(data, places[RUN.total_expected_dwh]),
        packed.number(data, places[RUN.evidence]),
        data[places[RUN.under_base]] == TRUE,
    )


@kernel_part
def _put_run(out: Bytes, to: int, run: _Run) -> int:
    out[to] = packed.SHORT_ARRAY + len(RUN) if run.evidence else NIL
    to += 1
    if not run.evidence:
        return to
    for value in (run.start, run.seen, run.total_dwh, run.total_expected_dwh):
        to = packed.put_integer(out, to, value)
    to = packed.put_number(out, to, run.evidence)
    for byte in (0, 0, 0, FALSE, FALSE, TRUE if run.under_base else FALSE):
        out[to] = byte
        to += 1
    return to


@kernel_part
def _little_endian(data: Bytes, at: int, size: int) -> int:
    value, unused = 0, 64 - 8 * size
    for place in range(size):
        value |= int(data[at + place]) << 8 * place
    return value << unused >> unused


@kernel_part
def _float(day_limits: Bytes, index: int) -> float:
    return np.float64(np.int32(_little_endian(day_limits, 11 + 4 * index, 4)).view(np.float32))


@kernel_part
def _header(own: Bytes) -> Header:
    return _Header(
        int(own[0]), _little_endian(own, 1, 8), int(own[9]), int(own[10]),
        _float(own, 0), _float(own, 1), _float(own, 2), _float(own, 3), _float(own, 4),
        _float(own, 5), _float(own, 6), _float(own, 7), _float(own, 8), _float(own, 9),
        _float(own, 10), _float(own, 11), _float(own, 12), _float(own, 13),
    )  # fmt: skip
