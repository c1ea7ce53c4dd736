"""Hands over a record's elements one by one, so that a bad one holds up no other."""

from collections.abc import Callable

from streams import metrics
from streams.messages.dead_letters import Record, dead_letter
from streams.messages.outputs import Outgoing
from streams.messages.strict_json import Rejected, check_limits, elements_of, is_array


def take_elements(
    record: Record, take: Callable[[bytes], None], erase: Callable[[str], None]
) -> list[Outgoing]:
    """`erase` gets a tombstone's key. What either rejects comes back as dead letters."""
    payload, letters = record.value or b"", []

    def reject(rejected: Rejected, position: int | None, element: bytes) -> None:
        metrics.DEAD_LETTERS.labels(rejected.reason).inc()
        letters.append(dead_letter(record, rejected.reason, rejected.message, position, element))

    try:
        if record.value is None and record.key:
            erase(record.key.decode(errors="replace"))
            return []
        for position, element in enumerate(elements_of(check_limits(payload))):
            try:
                take(element)
            except Rejected as rejected:
                reject(rejected, position if is_array(payload) else None, element)
    except Rejected as rejected:
        reject(rejected, None, payload)
    return letters
