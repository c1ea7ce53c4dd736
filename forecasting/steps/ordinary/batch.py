"""Runs the compiled step over many meters. Their records go in and come out as msgpack."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from forecasting.arrays import Bytes, Floats, Ints
from forecasting.groups.deltas import NewLoad
from forecasting.kernels import kernel_part, parts_digest, whole_kernel
from forecasting.meter.reading_table import UNLISTED, Column, ReadingTable
from forecasting.steps.live import Rules
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.booking import Next, Places, book, new_places
from forecasting.steps.ordinary.checking import NOT_ORDINARY
from forecasting.steps.ordinary.packed import NIL

# A meter whose record or loads would not fit is left to the plain step.
_RECORD_BYTES = 8192
_GROWTH_BYTES = 512
_ROOM_BYTES = 1 << 16
_BYTES_A_LOAD = 64
_TIMESTAMP, _MINUTES, _MARKS, _FLEET_TIME, _, _COUNT, _FIRST = map(int, Column)

_encode_into = msgspec.msgpack.Encoder().encode_into
_decode_records = msgspec.msgpack.Decoder(list[bytes | None]).decode
_decode_placements = msgspec.msgpack.Decoder(list[str]).decode


class Ordinary(NamedTuple):
    # Each meter's new live record as msgpack, or None if it needs the plain step.
    lives: list[bytes | None]
    # For `GroupDeltas.book_new`.
    placements: list[str]
    loads: Ints


class _Readings(NamedTuple):
    rows: Floats
    energy_dwh: Floats


class _Room(NamedTuple):
    records: Bytes
    placements: Bytes
    loads: Ints
    spare: Bytes


def take_ordinary(
    lives: Sequence[bytes | None],
    day_limits: Sequence[bytes | None],
    table: ReadingTable,
    bounds: Ints,
    rules: Rules,
) -> Ordinary:
    """`lives` and `day_limits` are msgpack, after which anything may follow.

    Meter n has the table's rows from `bounds[n]` up to `bounds[n + 1]`.
    """
    _encode_into((rules.timezone, lives, day_limits), data := bytearray())
    intervals = int(table.rows[:, Column.COUNT].sum())
    size = len(data) + _GROWTH_BYTES * len(lives) + _BYTES_A_LOAD * intervals + _ROOM_BYTES
    loads = np.empty((intervals, len(NewLoad)), np.int64)
    room = _Room(np.empty(size, np.uint8), np.empty(size, np.uint8), loads, np.empty(_RECORD_BYTES, np.uint8))
    # Any other layout would be compiled anew.
    readings = _Readings(np.ascontiguousarray(table.rows), np.ascontiguousarray(table.energy_dwh))
    try:
        records_end, placements_end = _take_all(
            np.frombuffer(data, np.uint8), readings, bounds, new_places(), room
        )
    except (ValueError, IndexError):
        # A record is not what it should be. The plain step will find which.
        return Ordinary([None] * len(lives), [], loads[:0])
    placements = _decode_placements(room.placements.data[:placements_end])
    return Ordinary(_decode_records(room.records.data[:records_end]), placements, loads[: len(placements)])


def compile_ordinary() -> None:
    table = ReadingTable(np.zeros((0, len(Column))), np.zeros((0, 2)))
    take_ordinary([], [], table, np.zeros(1, np.int64), Rules())


@kernel_part
def _take_meter(
    live: Bytes, limits: Bytes, zone: Bytes, readings: _Readings, places: Places, room: _Room
) -> tuple[int, int, int]:
    """Returns the sizes of its record, its placements and its loads."""
    out, booked, loads, spare = room
    none = NOT_ORDINARY, 0, 0
    size = booked_end = intervals = 0
    for number in range(len(readings.rows)):
        row = readings.rows[number]
        minutes, first = int(row[_MINUTES]), int(row[_FIRST])
        if first == UNLISTED:
            return none
        for index in range(int(row[_COUNT])):
            if intervals:
                live = spare[: packed.copy(out, 0, size, spare, 0)]
            if len(live) + _GROWTH_BYTES > min(len(spare), len(out), len(booked) - booked_end):
                return none
            imported, exported = readings.energy_dwh[first + index, 0], readings.energy_dwh[first + index, 1]
            has_export = not math.isnan(exported)
            reading = Next(
                row[_TIMESTAMP] + 60 * minutes * index,
                minutes,
                int(imported),
                has_export,
                int(exported) if has_export else 0,
                int(row[_MARKS]),
                int(row[_FLEET_TIME]),
            )
            size, placement = book(live, limits, zone, reading, places, out, loads[intervals])
            if size == NOT_ORDINARY:
                return none
            booked_end = packed.copy(live, placement, packed.contents(live, placement)[1], booked, booked_end)
            intervals += 1
    return (size, booked_end, intervals) if intervals else none


@kernel_part
def _take_meters(
    data: Bytes, readings: _Readings, bounds: Ints, places: Places, room: _Room
) -> tuple[int, int]:
    records, booked, loads, spare = room
    zone = data[1 : packed.skip(data, 1, 1)]
    count, live_at = packed.items(data, 1 + len(zone))
    limits_at = packed.items(data, packed.skip(data, live_at, count))[1]
    to = booked_to = packed.put(records, 0, packed.ARRAY_32, 4, count)
    bookings = 0
    for meter in range(count):
        size, more, intervals, limits = NOT_ORDINARY, 0, 0, data[:0]
        if data[limits_at] != NIL:
            first, stop = packed.contents(data, packed.contents(data, limits_at)[0])
            limits = data[first:stop]
        if data[live_at] != NIL:
            first, stop = packed.contents(data, live_at)
            own = _Readings(readings.rows[bounds[meter] : bounds[meter + 1]], readings.energy_dwh)
            left = _Room(records[to + 5 :], booked[booked_to:], loads[bookings:], spare)
            size, more, intervals = _take_meter(data[first:stop], limits, zone, own, places, left)
        if size == NOT_ORDINARY:
            records[to] = NIL
            to += 1
        else:
            to = packed.put(records, to, packed.BIN_32, 4, size) + size
        booked_to, bookings = booked_to + more, bookings + intervals
        live_at, limits_at = packed.skip(data, live_at, 1), packed.skip(data, limits_at, 1)
    packed.put(booked, 0, packed.ARRAY_32, 4, bookings)
    return to, booked_to


def _compiled(digest: int) -> Callable[[Bytes, _Readings, Ints, Places, _Room], tuple[int, int]]:
    """Numba's cache goes by this file and a kernel's closure, so the digest stands for the other files."""

    @whole_kernel
    def take_all(
        data: Bytes, readings: _Readings, bounds: Ints, places: Places, room: _Room
    ) -> tuple[int, int]:
        _ = digest
        return _take_meters(data, readings, bounds, places, room)

    return take_all


_take_all = _compiled(parts_digest())
