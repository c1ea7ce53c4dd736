"""The envelope of every stored value: msgpack, then the format, a version and a checksum.

The checksum tells a damaged value from one in a newer format. The version counts writes, so a commit
can check that nobody has written since it read.

Format 2 adds fields at the ends of records, which a reader of format 1 would drop. A record of format 1 gets
their defaults as it is read, and then its codec's `from_format_1` if a default will not do.
"""

import struct
from collections.abc import Callable, Iterable
from operator import add, itemgetter
from typing import Final, Generic, TypeVar

import msgspec
import numpy as np
from zlib_ng.zlib_ng import crc32

from forecasting.formats import NewerFormat as NewerFormat

FORMAT: Final = 2
TRAILER_BYTES: Final = 9
# The CRC-32 of any bytes that end with their own.
_WHOLE: Final = 0x2144DF1C
_FIELDS = struct.Struct("<BI")
_TRAILER = np.dtype([("format", "u1"), ("version", "<u4"), ("checksum", "<u4")])
_encode = msgspec.msgpack.Encoder().encode

T = TypeVar("T")


class Corrupt(ValueError):
    """A stored value fails its checksum or does not fit its type."""


class Codec(Generic[T]):
    def __init__(self, kind: type[T], from_format_1: Callable[[T], T] = lambda value: value) -> None:
        self._from_format_1 = from_format_1
        self._decode = msgspec.msgpack.Decoder(kind).decode

    def decode(self, stored: bytes) -> T:
        if crc32(stored) != _WHOLE or len(stored) < TRAILER_BYTES:
            raise Corrupt("its checksum is wrong")
        if (found := stored[-TRAILER_BYTES]) > FORMAT:
            raise NewerFormat("A record in Redis", found, FORMAT)
        try:
            value = self._decode(stored[:-TRAILER_BYTES])
        except msgspec.DecodeError as error:
            raise Corrupt(str(error)) from None
        return value if found == FORMAT else self._from_format_1(value)

    def encode(self, value: T, replaces: bytes | None = None) -> bytes:
        """Returns `replaces` itself if the value has not changed."""
        body = _encode(value)
        if replaces and replaces.startswith(body) and crc32(replaces) == _WHOLE:
            return replaces
        return _sealed(body, replaces)


def _sealed(body: bytes, replaces: bytes | None) -> bytes:
    version = 0
    if replaces and len(replaces) >= TRAILER_BYTES:
        version = (_FIELDS.unpack_from(replaces, -TRAILER_BYTES)[1] + 1) & 0xFFFFFFFF
    body += _FIELDS.pack(FORMAT, version)
    return body + crc32(body).to_bytes(4, "little")


def all_sealed(bodies: list[bytes], trailers: list[bytes]) -> list[bytes]:
    """Msgpack in its envelopes, given the trailers of the current records that they replace."""
    new = np.frombuffer(b"".join(trailers), _TRAILER).copy()
    new["version"] += 1
    fields = new.view([("fields", f"V{_FIELDS.size}"), ("checksum", "<u4")])["fields"].tolist()
    new["checksum"] = np.fromiter(map(crc32, fields, map(crc32, bodies)), np.uint32, len(new))
    return list(map(add, bodies, new.view(f"V{TRAILER_BYTES}").tolist()))


def all_current(stored: Iterable[bytes | None]) -> bool:
    """Whether each is absent, or else undamaged and of this format, so that it needs no upgrade."""
    there = [each for each in stored if each is not None]
    return (
        {*map(crc32, there)} <= {_WHOLE}
        and min(map(len, there), default=TRAILER_BYTES) >= TRAILER_BYTES
        and {*map(itemgetter(-TRAILER_BYTES), there)} <= {FORMAT}
    )
