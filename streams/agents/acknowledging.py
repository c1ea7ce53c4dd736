"""The group agent's side job: it keeps what comes on `acknowledgements`."""

import time

from streams.agents.context import Context
from streams.kafka.batch import Batch, Partition
from streams.messages.acknowledgements import check_episode, decode_acknowledgement
from streams.messages.dead_letters import Record
from streams.messages.outputs import Outgoing, utc
from streams.messages.topics import Topic
from streams.processing.elements import take_elements
from streams.store.acknowledgements import Acknowledgement, applied_until, write_acknowledgements
from streams.store.outbox import CHECK_SECONDS


class Acknowledging:
    def __init__(self, context: Context) -> None:
        self._context, self._topic = context, context.topic(Topic.ACKNOWLEDGEMENTS)
        self._check_after = 0.0

    async def lost_from(self, batch: Batch) -> dict[Partition, int]:
        """Where to read again, if Redis has lost any that were applied."""
        if time.monotonic() < self._check_after and not self._marks(batch):
            return {}
        self._check_after = time.monotonic() + CHECK_SECONDS
        lost = {}
        for partition, log in batch.logs.items():
            if partition[0] == self._topic and batch.starts[partition] > log.first_offset:
                applied = await applied_until(self._context.store, log.name)
                if applied < batch.starts[partition]:
                    lost[partition] = max(applied, log.first_offset)
        return lost

    async def take(self, batch: Batch) -> None:
        if marks := self._marks(batch):
            news: dict[str, Acknowledgement | None] = {}
            letters = [
                letter
                for record in batch.records
                if record.topic == self._topic
                for letter in _decode(record, news)
            ]
            await write_acknowledgements(self._context.store, news, marks)
            await self._context.deliver(letters)

    def _marks(self, batch: Batch) -> dict[str, int]:
        return {
            batch.logs[partition].name: span.stop
            for partition, span in batch.spans.items()
            if partition[0] == self._topic and span.stop > span.first
        }


def _decode(record: Record, news: dict[str, Acknowledgement | None]) -> list[Outgoing]:
    """Add the record's to `news`, and return its dead letters."""

    def take(element: bytes) -> None:
        message, at = decode_acknowledgement(element), utc(record.timestamp / 1000)
        news[message.episode] = Acknowledgement(message.episode, message.note or "", at)

    def erase(key: str) -> None:
        news[check_episode(key)] = None

    return take_elements(record, take, erase)
