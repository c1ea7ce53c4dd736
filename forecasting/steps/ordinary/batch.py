"""Runs the compiled step over many meters. All that goes in or comes out is msgpack."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from forecasting.arrays import Bytes
from forecasting.groups.deltas import NewLoad
from forecasting.kernels import kernel_part, parts_digest, whole_kernel
from forecasting.meter.reading import Reading
from forecasting.steps.live import Rules
from forecasting.steps.ordinary import packed
from forecasting.steps.ordinary.booking import READING, Next, Places, book, new_places
from forecasting.steps.ordinary.checking import NOT_ORDINARY
from forecasting.steps.ordinary.packed import NIL

# A meter whose record or bookings would not fit is left to the plain step.
_RECORD_BYTES = 8192
_GROWTH_BYTES = 512
_ROOM_BYTES = 1 << 16

_encode_into = msgspec.msgpack.Encoder().encode_into
_decode_records = msgspec.msgpack.Decoder(list[bytes | None]).decode
_decode_booked = msgspec.msgpack.Decoder(list[NewLoad]).decode


def take_ordinary(
    lives: Sequence[bytes | None],
    day_limits: Sequence[bytes | None],
    readings: Sequence[list[Reading]],
    rules: Rules,
) -> tuple[list[bytes | None], list[NewLoad]]:
    """Each meter's new live record, or None if it needs the plain step; and the others' loads.

    `lives` and `day_limits` are msgpack, after which anything may follow.
    """
    _encode_into((rules.timezone, lives, day_limits, readings), packed_input := bytearray())
    data = np.frombuffer(packed_input, np.uint8)
    room = len(data) + _GROWTH_BYTES * len(lives) + _ROOM_BYTES
    records, booked, spare = (np.empty(size, np.uint8) for size in (room, room, _RECORD_BYTES))
    try:
        records_end, booked_end = _take_all(data, new_places(), spare, records, booked)
    except (ValueError, IndexError):
        # A record is not what it should be. The plain step will find which.
        return [None] * len(lives), []
    return _decode_records(records.data[:records_end]), _decode_booked(booked.data[:booked_end])


@kernel_part
def _take_meter(
    live: Bytes,
    limits: Bytes,
    zone: Bytes,
    data: Bytes,
    places: Places,
    spare: Bytes,
    out: Bytes,
    booked: Bytes,
) -> tuple[int, int, int]:
    """`data` starts with its readings. Returns the sizes of what it wrote, and the number of intervals."""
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
            if most > min(len(spare), len(out), len(booked) - booked_end):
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
            size, more = book(live, limits, zone, reading, places, out, booked[booked_end:])
            if size == NOT_ORDINARY:
                return none
            booked_end, intervals = booked_end + more, intervals + 1
            import_at, export_at = (
                packed.skip(data, import_at, 1),
                packed.skip(data, export_at, min(exports, 1)),
            )
    return (size, booked_end, intervals) if intervals else none


@kernel_part
def _take_meters(data: Bytes, places: Places, spare: Bytes, records: Bytes, booked: Bytes) -> tuple[int, int]:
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
            live, out = data[first:stop], records[to + 5 :]
            size, more, intervals = _take_meter(
                live, limits, zone, data[readings_at:], places, spare, out, booked[booked_to:]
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


def _compiled(digest: int) -> Callable[[Bytes, Places, Bytes, Bytes, Bytes], tuple[int, int]]:
    """Numba's cache goes by this file and a kernel's closure, so the digest stands for the other files."""

    @whole_kernel
    def take_all(data: Bytes, places: Places, spare: Bytes, records: Bytes, booked: Bytes) -> tuple[int, int]:
        _ = digest
        return _take_meters(data, places, spare, records, booked)

    return take_all


_take_all = _compiled(parts_digest())
