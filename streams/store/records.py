"""The envelope of every stored value: a checksum, the format, a version, then msgpack.

The checksum tells a damaged value from one in a newer format. The version counts writes, so a commit
can check that nobody has written since it read.
"""

import struct
import zlib
from typing import Final, Generic, TypeVar

import msgspec

from streams.errors import Unavailable

FORMAT: Final = 1
HEADER_BYTES: Final = 9
_FIELDS = struct.Struct("<BI")
_encode = msgspec.msgpack.Encoder().encode

T = TypeVar("T")


class Corrupt(ValueError):
    """A stored value fails its checksum or does not fit its type."""


class NewerFormat(Unavailable):
    def __init__(self, found: int) -> None:
        super().__init__(
            f"Redis holds state in format {found}, and this metercast reads up to {FORMAT}. "
            "Nothing was changed: upgrade metercast"
        )


class Codec(Generic[T]):
    def __init__(self, kind: type[T]) -> None:
        self._decode = msgspec.msgpack.Decoder(kind).decode

    def decode(self, stored: bytes) -> T:
        if not _is_whole(stored):
            raise Corrupt("its checksum is wrong")
        if stored[4] > FORMAT:
            raise NewerFormat(stored[4])
        try:
            return self._decode(stored[HEADER_BYTES:])
        except msgspec.DecodeError as error:
            raise Corrupt(str(error)) from None

    def encode(self, value: T, replaces: bytes | None = None) -> bytes:
        """Returns `replaces` itself if the value has not changed."""
        body, version = _encode(value), 0
        if replaces:
            if len(replaces) == HEADER_BYTES + len(body) and replaces.endswith(body) and _is_whole(replaces):
                return replaces
            version = (int.from_bytes(replaces[5:HEADER_BYTES], "little") + 1) & 0xFFFFFFFF
        rest = _FIELDS.pack(FORMAT, version) + body
        return zlib.crc32(rest).to_bytes(4, "little") + rest


def _is_whole(stored: bytes) -> bool:
    return len(stored) >= HEADER_BYTES and zlib.crc32(stored[4:]) == int.from_bytes(stored[:4], "little")
