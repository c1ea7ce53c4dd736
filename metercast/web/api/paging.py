"""Pages, and the cursor that leads from one to the next."""

import base64
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from msgspec import Meta

from metercast.web.api.endpoint import bad_parameter

Limit = Annotated[int, Meta(ge=1, le=500, description="The most items on a page.")]
Cursor = Annotated[str, Meta(max_length=3000, description="The `next` of the page before.")]
_Number = Annotated[int, Meta(ge=-(1 << 40), le=1 << 40)]

T = TypeVar("T")


class Page(msgspec.Struct, Generic[T], frozen=True):
    """`next` is the `cursor` of the following page. Only a null there means that this is the last."""

    items: list[T]
    next: str | None


def page(items: list[T], place: str | int | None) -> Page[T]:
    """`place` is where the next page starts, or None."""
    if place is None:
        return Page(items, None)
    return Page(items, base64.urlsafe_b64encode(msgspec.msgpack.encode(place)).decode().rstrip("="))


def place_of(cursor: str, start: T) -> T:
    """What `page` was given, which has the type of `start`. With no cursor it is `start`."""
    if not cursor:
        return start
    try:
        kind: Any = _Number if isinstance(start, int) else str
        place: T = msgspec.msgpack.decode(base64.urlsafe_b64decode(cursor + "=="), type=kind)
    except ValueError:
        raise bad_parameter("cursor", "expected the `next` of an earlier page of the same list") from None
    return place
