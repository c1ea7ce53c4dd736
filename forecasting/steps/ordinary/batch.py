"""Runs the compiled step over many meters. All that goes in or comes out is msgpack."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from forecasting.arrays import Bytes, Ints
from forecasting.groups.deltas import NewLoad
from forecasting.kernels import kernel_part, parts_digest, whole_kernel
from forecasting.meter.reading import Reading
from forecasting.steps.live import Rules
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.booking import READING, Next, Places, book, new_places
from forecasting.steps.ordinary.checking import NOT_ORDINARY
from forecasting.steps.ordinary.packed import NIL

# A meter whose record or loads would not fit is left to the plain step.
_RECORD_BYTES = 8192
_GROWTH_BYTES = 512
_ROOM_BYTES = 1 << 16
_BYTES_A_LOAD = 16

_encode_into = msgspec.msgpack.Encoder().encode_into
_decode_records = msgspec.msgpack.Decoder(list[bytes | None]).decode
_decode_placements = msgspec.msgpack.Decoder(list[str]).decode


class Ordinary(NamedTuple):
    # Each meter's new live record as msgpack, or None if it needs the plain step.
    lives: list[bytes | None]
    # For `GroupDeltas.book_new`.
    placements: list[str]
    loads: Ints


class _Room(NamedTuple):
    records: Bytes
    placements: Bytes
    loads: Ints
    spare: Bytes


def take_ordinary(
    lives: Sequence[bytes | None],
    day_limits: Sequence[bytes | None],
    readings: Sequence[list[Reading]],
    rules: Rules,
) -> Ordinary:
    """`lives` and `day_limits` are msgpack, after which anything may follow."""
    _encode_into((rules.timezone, lives, day_limits, readings), data := bytearray())
    size = len(data) + _GROWTH_BYTES * len(lives) + _ROOM_BYTES
    loads = np.empty((size // _BYTES_A_LOAD, len(NewLoad)), np.int64)
    room = _Room(np.empty(size, np.uint8), np.empty(size, np.uint8), loads, np.empty(_RECORD_BYTES, np.uint8))
    try:
        records_end, placements_end = _take_all(np.frombuffer(data, np.uint8), new_places(), room)
    except (ValueError, IndexError):
        # A record is not what it should be. The plain step will find which.
        return Ordinary([None] * len(lives), [], loads[:0].copy())
    placements = _decode_placements(room.placements.data[:placements_end])
    return Ordinary(
        _decode_records(room.records.data[:records_end]), placements, loads[: len(placements)].copy()
    )


@kernel_part
def _take_meter(
    live: Bytes, limits: Bytes, zone: Bytes, data: Bytes, places: Places, room: _Room
) -> tuple[int, int, int]:
    """`data` starts with its readings. Returns the sizes of its record, its placements and its loads."""
    out, booked, loads, spare = room
    fields, none = places.reading, (NOT_ORDINARY, 0, 0)
    size = booked_end = intervals = 0
    count, at = packed.items(data, 0)
    for _ in range(count):
        if not packed.find_fields(data, at, fields) or data[fields[READING.local]] != packed.FALSE:
            return none
        at, minutes = fields[-1], packed.integer(data, fields[READING.minutes])
        imports, import_at = packed.items(data, fields[READING.import_dwh])
        exports, export_at = packed.items(data, fields[READING.export_dwh])
        if not imports:
            return none
        for index in range(imports):
            if intervals:
                live = spare[: packed.copy(out, 0, size, spare, 0)]
            most = len(live) + _GROWTH_BYTES
            if most > min(len(spare), len(out), len(booked) - booked_end) or intervals == len(loads):
                return none
            if data[import_at] == NIL or (exports and data[export_at] == NIL):
                return none
            reading = Next(
                packed.number(data, fields[READING.timestamp]) + 60 * minutes * index,
                minutes,
                packed.integer(data, import_at),
                exports > 0,
                packed.integer(data, export_at) if exports else 0,
                packed.integer(data, fields[READING.marks]),
                int(packed.number(data, fields[READING.fleet_time])),
            )
            size, placement = book(live, limits, zone, reading, places, out, loads[intervals])
            if size == NOT_ORDINARY:
                return none
            booked_end = packed.copy(live, placement, packed.contents(live, placement)[1], booked, booked_end)
            intervals += 1
            import_at, export_at = (
                packed.skip(data, import_at, 1),
                packed.skip(data, export_at, min(exports, 1)),
            )
    return (size, booked_end, intervals) if intervals else none


@kernel_part
def _take_meters(data: Bytes, places: Places, room: _Room) -> tuple[int, int]:
    records, booked, loads, spare = room
    zone = data[1 : packed.skip(data, 1, 1)]
    count, live_at = packed.items(data, 1 + len(zone))
    limits_at = packed.items(data, packed.skip(data, live_at, count))[1]
    readings_at = packed.items(data, packed.skip(data, limits_at, count))[1]
    to = booked_to = packed.put(records, 0, packed.ARRAY_32, 4, count)
    bookings = 0
    for _ in range(count):
        size, more, intervals, limits = NOT_ORDINARY, 0, 0, data[:0]
        if data[limits_at] != NIL:
            first, stop = packed.contents(data, packed.contents(data, limits_at)[0])
            limits = data[first:stop]
        if data[live_at] != NIL:
            first, stop = packed.contents(data, live_at)
            left = _Room(records[to + 5 :], booked[booked_to:], loads[bookings:], spare)
            size, more, intervals = _take_meter(
                data[first:stop], limits, zone, data[readings_at:], places, left
            )
        if size == NOT_ORDINARY:
            records[to] = NIL
            to += 1
        else:
            to = packed.put(records, to, packed.BIN_32, 4, size) + size
        booked_to, bookings = booked_to + more, bookings + intervals
        live_at, limits_at = packed.skip(data, live_at, 1), packed.skip(data, limits_at, 1)
        readings_at = packed.skip(data, readings_at, 1)
    packed.put(booked, 0, packed.ARRAY_32, 4, bookings)
    return to, booked_to


def _compiled(digest: int) -> Callable[[Bytes, Places, _Room], tuple[int, int]]:
    """Numba's cache goes by this file and a kernel's closure, so the digest stands for the other files."""

    @whole_kernel
    def take_all(data: Bytes, places: Places, room: _Room) -> tuple[int, int]:
        _ = digest
        return _take_meters(data, places, room)

    return take_all


_take_all = _compiled(parts_digest())
