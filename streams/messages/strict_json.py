"""Splits a message into its elements under the stated limits, and says what is wrong with a bad one."""

import re
from typing import Final, TypeVar

import msgspec

from streams.plain_text import shown

MOST_BYTES: Final = 1 << 20
MOST_ELEMENTS: Final = 20_000
DEEPEST_NESTING: Final = 32

_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(_STRING, re.DOTALL)
_NOT_NUMBERS = re.compile(_STRING + rb"|(NaN|-?Infinity)", re.DOTALL)
_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FIELD = re.compile(r"(.*) - at `\$\.?(.*)`", re.DOTALL)
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_check_syntax = msgspec.json.Decoder(msgspec.Raw).decode

T = TypeVar("T")


class Rejected(Exception):
    """`reason` is a dead letter's code, and `message` names the field and the cause."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason, self.message = reason, message


def check_limits(payload: bytes | None) -> bytes:
    if not payload:
        raise Rejected("empty_message", "the message has no value: send a JSON object or an array of them")
    if len(payload) > MOST_BYTES:
        raise Rejected("too_large", f"the message has {len(payload):,} bytes, and the limit is 1 MiB")
    # Brackets inside strings count in the first, quick look, but not in the second.
    if _is_too_deep(payload) and _is_too_deep(_STRINGS.sub(b"", payload)):
        raise Rejected("too_deep", f"the message is nested more than {DEEPEST_NESTING} deep")
    return payload


def _is_too_deep(payload: bytes) -> bool:
    brackets = payload.translate(_AS_BRACKETS, _ALL_BUT_BRACKETS)
    if len(brackets) <= DEEPEST_NESTING:
        return False
    for _ in range(DEEPEST_NESTING):
        brackets = brackets.replace(b"[]", b"")
    return b"[]" in brackets or b"[" * DEEPEST_NESTING in brackets


def is_array(payload: bytes) -> bool:
    return payload.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"[")


def elements_of(payload: bytes) -> list[bytes]:
    """The elements of an array, or else the one value.

    Python's own encoder writes NaN and Infinity, which are not JSON. They are quoted here, so that only
    their own element fails.
    """
    payload = payload.removeprefix(b"\xef\xbb\xbf").strip()
    if b"NaN" in payload or b"Infinity" in payload:
        payload = _NOT_NUMBERS.sub(lambda found: b'"%s"' % found[1] if found[1] else found[0], payload)
    try:
        elements = _split_array(payload) if payload.startswith(b"[") else [_check_syntax(payload)]
    except RecursionError:
        raise Rejected("too_deep", f"the message is nested more than {DEEPEST_NESTING} deep") from None
    except msgspec.DecodeError as error:
        _check_text(payload)
        raise Rejected("invalid_json", f"the message is not JSON: {error}") from None
    if len(elements) > MOST_ELEMENTS:
        raise Rejected(
            "too_large", f"the array has {len(elements):,} elements, and the limit is {MOST_ELEMENTS:,}"
        )
    return [bytes(element) for element in elements]


def decode_element(element: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    _check_text(element)
    try:
        return decoder.decode(element)
    except msgspec.ValidationError as error:
        raise _explained(str(error), element) from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Rejected("invalid_json", f"the message is not JSON: {error}") from None


def _check_text(payload: bytes) -> None:
    try:
        payload.decode()
    except UnicodeDecodeError as error:
        raise Rejected(
            "invalid_utf8", f"the message is not UTF-8: {error.reason} at byte {error.start}"
        ) from None


def _explained(error: str, element: bytes) -> Rejected:
    if missing := re.fullmatch(r"Object missing required field `(\w+)`", error):
        return Rejected("missing_field", f"{missing[1]}: the field is missing")
    if not (found := _FIELD.fullmatch(error)):
        return Rejected("invalid_field", f"expected a JSON object, not {shown(element.decode())}")
    cause = found[1].replace("`", "")[:200]
    cause = cause[0].lower() + cause[1:]
    if re.search(rb'"(NaN|-?Infinity)"', element) and cause.endswith("got str"):
        cause += " (NaN and Infinity are no readings: send null for a missing one)"
    out_of_range = re.search(r"[<>]=|out of range", cause)
    return Rejected("out_of_range" if out_of_range else "invalid_field", f"{found[2]}: {cause}")
