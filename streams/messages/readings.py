"""Messages on the reading topics."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Annotated, Any, Final, Literal

import msgspec
from msgspec import Meta

from forecasting.meter.calendar import DAY_SECONDS, iso_time
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED, PRESENT, Reading, spread_each
from streams.messages.avro import DECODERS, FRAME_BYTES
from streams.messages.outputs import Outgoing
from streams.messages.strict_json import MOST_ELEMENTS, Rejected, check_limits, decode_element, elements_of
from streams.messages.topics import READING_TOPICS
from streams.plain_text import shown

LONGEST_ID: Final = 128
LARGEST_KWH: Final = 10_000_000
LARGEST_REGISTER_KWH: Final = 100_000_000_000
EARLIEST: Final = datetime(1990, 1, 1, tzinfo=UTC).timestamp()
# As seconds this is the year 5138, and as milliseconds 1973.
_MILLISECONDS_FROM = 1e11
# Too short to pass any limit, and the usual size of a message with one reading.
_SMALL_BYTES = 128
# Too few bytes for more than MOST_ELEMENTS.
_LOT_BYTES = 250_000
_FIRST_TIMESTAMP = re.compile(rb'"timestamp"\s*:\s*"?([0-9][-0-9:+TZ ]*)')

MeterId = Annotated[str, Meta(min_length=1, max_length=LONGEST_ID)] | int
_Kwh = Annotated[float, Meta(ge=-LARGEST_KWH, le=LARGEST_KWH)]
_Register = Annotated[float, Meta(ge=-LARGEST_REGISTER_KWH, le=LARGEST_REGISTER_KWH)]
_Values = _Kwh | Annotated[list[_Kwh | None], Meta(max_length=MOST_ELEMENTS)] | None


class ReadingMessage(msgspec.Struct, gc=False, omit_defaults=True):
    """One interval, or consecutive intervals, of one meter. Unknown fields are ignored."""

    meter_id: MeterId
    timestamp: str | float
    kwh: _Values | msgspec.UnsetType = msgspec.UNSET
    export_kwh: _Values = None
    register_kwh: _Register | msgspec.UnsetType | None = msgspec.UNSET
    quality: Literal["actual", "estimated"] | None = None
    interval_minutes: Annotated[float, Meta(ge=1, le=1440)] | None = None
    export_register_kwh: _Register | None = None


_decode_all = msgspec.json.Decoder(
    ReadingMessage | Annotated[list[ReadingMessage], Meta(max_length=MOST_ELEMENTS)]
).decode
_one = msgspec.json.Decoder(ReadingMessage)


def decode_readings(payload: bytes | None) -> list[ReadingMessage | Rejected]:
    """One entry for each element. Raises Rejected if the message cannot even be split into them."""
    if not (payload and len(payload) <= _SMALL_BYTES):
        payload = check_limits(payload)
    try:
        decoded: Any = _decode_all(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return [_decoded_or_rejected(element) for element in elements_of(payload)]
    return decoded if type(decoded) is list else [decoded]


def decode_singles(payloads: list[Any]) -> list[ReadingMessage]:
    """The quick way, for payloads that are each one small, sound object. If any is not, there are none."""
    try:
        return list(map(_one.decode, payloads)) if max(map(len, payloads)) <= _SMALL_BYTES else []
    except (TypeError, ValueError, RecursionError):
        return []


def first_time(payload: bytes | None) -> float:
    """Roughly when a message's first reading is, at a glance and with no checks. 0 if that cannot be told."""
    try:
        if payload and (decode := DECODERS.get(payload[:FRAME_BYTES])):
            payload = decode(payload)
        found = _FIRST_TIMESTAMP.search(payload or b"", 0, 1000)
        return parse_instant(found[1].decode())[0] if found else 0.0
    except Rejected:
        return 0.0


def _decoded_or_rejected(element: bytes) -> ReadingMessage | Rejected:
    try:
        return decode_element(element, _one)
    except Rejected as rejected:
        return rejected


def meter_id_of(given: str | int) -> str:
    meter_id = str(given)
    if len(meter_id) > LONGEST_ID:
        raise Rejected("out_of_range", f"meter_id: expected at most {LONGEST_ID} characters")
    return meter_id


def to_reading(message: ReadingMessage, minutes: int, wall_time: float) -> Reading | None:
    """The reading for the take step, or None if every value in it is null."""
    timestamp, local = parse_instant(message.timestamp)
    marks = PRESENT | ESTIMATED if message.quality == "estimated" else PRESENT
    kwh, register_kwh, seconds = message.kwh, message.register_kwh, 0
    if isinstance(register_kwh, float) or message.export_register_kwh is not None:
        if kwh not in (None, msgspec.UNSET) or message.export_kwh is not None:
            field = "register_kwh" if isinstance(register_kwh, float) else "export_register_kwh"
            raise Rejected("invalid_field", f"{field}: send it in place of kwh and export_kwh, not with them")
        imported, exported = (
            next(iter(_in_dwh(each)), None) for each in (register_kwh, message.export_register_kwh)
        )
        reading = Reading(timestamp, minutes, [], [], marks, imported, local, export_register_dwh=exported)
    else:
        if kwh is msgspec.UNSET and register_kwh is msgspec.UNSET and message.export_kwh is None:
            raise Rejected("missing_field", "kwh: the field is missing, and there is no register_kwh either")
        reading = _intervals(message, Reading(timestamp, minutes, [], [], marks, None, local))
        if not reading.import_dwh:
            return None
        seconds = 60 * minutes * (len(reading.import_dwh) - 1)
    if local:
        # Only the take step knows the meter's zone. In any zone, it is at most 14 hours ahead of UTC.
        reading.latest = wall_time + DAY_SECONDS - seconds
    if timestamp + seconds > wall_time + DAY_SECONDS + 14 * 3600 * local:
        raise Rejected(
            "future_timestamp",
            f"timestamp: {iso_time(timestamp + seconds)} is more than 24 h past the wall clock",
        )
    return reading


def check_reading(element: bytes, minutes: int, wall_time: float) -> tuple[str, int]:
    """Its meter and number of readings. Raises Rejected as ingest does, before it loads the meter."""
    message = decode_element(element, _one)
    meter_id, reading = meter_id_of(message.meter_id), to_reading(message, minutes, wall_time)
    return meter_id, max(1, len(reading.import_dwh) if reading else 0)


def reading_messages(meter_id: str, minutes: int, elements: Iterable[bytes]) -> Iterator[Outgoing]:
    """One meter's elements in order, under its key, in as few messages as any broker takes."""
    lots, size = list[list[bytes]](), _LOT_BYTES
    for element in elements:
        if (size := size + len(element) + 1) > _LOT_BYTES:
            lots.append([])
            size = len(element)
        lots[-1].append(element)
    for lot in lots:
        value = b"[%s]" % b",".join(lot) if lot[1:] else lot[0]
        yield Outgoing(READING_TOPICS[minutes].value, meter_id, value)


def _intervals(message: ReadingMessage, reading: Reading) -> Reading:
    imports, exports = _in_dwh(message.kwh), _in_dwh(message.export_kwh)
    if imports and exports and len(imports) != len(exports):
        raise Rejected(
            "invalid_field", f"export_kwh: expected {len(imports)} values, as in kwh, got {len(exports)}"
        )
    imports = imports or [None] * len(exports)
    while imports and imports[-1] is None and (not exports or exports[-1] is None):
        del imports[-1], exports[-1:]

    parts, rest = divmod(message.interval_minutes or reading.minutes, reading.minutes)
    if rest:
        raise Rejected(
            "invalid_field",
            f"interval_minutes: {message.interval_minutes:g} is no multiple of the topic's {reading.minutes}",
        )
    if parts * len(imports) > MOST_ELEMENTS:
        raise Rejected("too_large", f"kwh: it covers more than {MOST_ELEMENTS:,} of this topic's intervals")
    if parts > 1:
        imports, exports = spread_each(imports, int(parts)), spread_each(exports, int(parts))
        reading.marks |= ESTIMATED
    reading.import_dwh, reading.export_dwh = imports, exports
    return reading


def _in_dwh(values: float | list[float | None] | msgspec.UnsetType | None) -> list[int | None]:
    if isinstance(values, list):
        return [None if kwh is None else round(kwh * DWH_PER_KWH) for kwh in values]
    return [round(values * DWH_PER_KWH)] if isinstance(values, float) else []


@lru_cache(maxsize=1 << 12)
def parse_instant(timestamp: str | float) -> tuple[float, bool]:
    """Epoch seconds, and whether they are really a local time."""
    local = False
    if isinstance(timestamp, str) and not (
        9 <= len(timestamp) <= 13 and timestamp.isascii() and timestamp.isdigit()
    ):
        moment = _parsed(timestamp)
        local = moment.tzinfo is None
        seconds = (moment.replace(tzinfo=UTC) if local else moment).timestamp()
    else:
        seconds = float(timestamp) / (1000 if float(timestamp) >= _MILLISECONDS_FROM else 1)
    if seconds < EARLIEST:
        raise Rejected("out_of_range", f"timestamp: {shown(timestamp)} is before 1990")
    if seconds >= _MILLISECONDS_FROM:
        raise Rejected(
            "future_timestamp", f"timestamp: {shown(timestamp)} is more than 24 h past the wall clock"
        )
    return seconds, local


def _parsed(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.upper() if len(text) <= 64 else "")
    except ValueError:
        raise Rejected(
            "invalid_field", f"timestamp: {shown(text)} is not ISO 8601, or epoch seconds or milliseconds"
        ) from None
