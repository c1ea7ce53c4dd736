"""Sends committed messages to Kafka, and only then drops them from Redis."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence

from streams import metrics
from streams.messages.forecasts import unpacked
from streams.messages.outputs import Outgoing
from streams.store.commit import OUTBOX_ENTRY, id_after
from streams.store.connection import Store
from streams.store.keys import KeyGroup
from streams.store.records import Corrupt

log = logging.getLogger(__name__)

# A lease keeps two workers from sending the same entries. If its holder dies, they are sent again.
_LEASE_MILLISECONDS = 3000
_ENTRIES_A_CLAIM = 16
# How often an agent looks for messages that nobody is sending.
CHECK_SECONDS = 2.0
_OUTBOXES_A_TURN = 16

_CLAIM = f"""#!lua flags=allow-oom
local entries = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', {_ENTRIES_A_CLAIM})
if #entries == 0 then return entries end
if (redis.call('GET', KEYS[2]) or ARGV[1]) ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[2], ARGV[1], 'PX', {_LEASE_MILLISECONDS})
return entries
"""
# If the last entry that was sent is gone, this may be a new primary, whose earlier entries nobody has sent.
_CLEAR = """#!lua flags=allow-oom
if #redis.call('XRANGE', KEYS[1], ARGV[2], ARGV[2]) > 0 then
  redis.call('XTRIM', KEYS[1], 'MINID', ARGV[3])
end
if redis.call('GET', KEYS[2]) == ARGV[1] then redis.call('DEL', KEYS[2]) end
"""

Deliver = Callable[[list[Outgoing]], Awaitable[None]]


async def flush(store: Store, key_groups: Iterable[KeyGroup], deliver: Deliver) -> None:
    """Return once all that these outboxes hold is in Kafka, whoever committed it and whoever sends it."""
    holder, waiting = secrets.token_hex(8), list(key_groups)
    while waiting:
        now, waiting = waiting[:_OUTBOXES_A_TURN], waiting[_OUTBOXES_A_TURN:]
        replies = await store.run(
            ("EVAL", _CLAIM, 2, key_group.outbox, key_group.key("lease"), holder) for key_group in now
        )
        claims = list(zip(now, replies, strict=True))
        if claimed := [(key_group, entries) for key_group, entries in claims if entries]:
            await deliver(
                [
                    each
                    for key_group, entries in claimed
                    for _, (_, entry) in entries
                    for each in _opened(key_group, entry)
                ]
            )
            await clear(store, holder, [(key_group, entries[-1][0]) for key_group, entries in claimed])
        elif 0 in replies:
            await asyncio.sleep(0.02)
        waiting += [
            key_group for key_group, entries in claims if entries == 0 or len(entries) == _ENTRIES_A_CLAIM
        ]


async def clear(store: Store, holder: str, sent: list[tuple[KeyGroup, bytes]]) -> None:
    await store.run(
        ("EVAL", _CLEAR, 2, key_group.outbox, key_group.key("lease"), holder, last_id, id_after(last_id))
        for key_group, last_id in sent
    )


async def unsent(store: Store, key_groups: Sequence[KeyGroup]) -> list[KeyGroup]:
    """The key groups with messages that nobody is sending: left by a crash, or by `import`."""
    replies = await store.run(
        command
        for key_group in key_groups
        for command in (("XLEN", key_group.outbox), ("EXISTS", key_group.key("lease")))
    )
    return [
        key_group
        for key_group, length, leased in zip(key_groups, replies[::2], replies[1::2], strict=True)
        if length and not leased
    ]


def _opened(key_group: KeyGroup, entry: bytes) -> list[Outgoing]:
    try:
        return [unpacked(each) for each in OUTBOX_ENTRY.decode(entry)]
    except Corrupt as error:
        metrics.METER_FAULTS.labels("corrupt_record").inc()
        log.error("messages in %s are corrupt and cannot be sent: %s", key_group.outbox, error)
        return []
