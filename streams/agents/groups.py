"""The group agent: deltas and group registrations in; loads, forecasts and demand-response triggers out."""

import math
import time
from itertools import compress

import msgspec

from forecasting.groups.changes import Change, Terms
from forecasting.groups.placement import OVERALL
from forecasting.schedules.together import depth_of
from streams.agents.acknowledging import Acknowledging
from streams.agents.context import Context
from streams.agents.gap_reports import report_expired
from streams.kafka.batch import Batch, Partition
from streams.kafka.standing import read_standings
from streams.messages.dead_letters import Record
from streams.messages.outputs import Outgoing
from streams.messages.registry import decode_group, terms_of
from streams.messages.topics import Topic
from streams.processing.elements import take_elements
from streams.processing.groups import GroupProcessor
from streams.store.group_lanes import LANES, all_lanes
from streams.store.losses import note_registry_read, read_losses
from streams.store.queues import queue_lengths

# The pace: a batch publishes each changed interval and forecast once, however many meters changed it.
# While deltas keep coming, costly batches are further apart, up to what still leaves time to publish
# within ten seconds.
_SHORTEST_REST_SECONDS, _LONGEST_REST_SECONDS = 1.5, 4.0
_REST_PER_SECOND_OF_WORK = 4
_QUIET_SECONDS = 0.45
# A limit that was sent before a replay must be known before its deltas are counted.
_REGISTRY_PATIENCE_SECONDS = 20.0
_TERMS_A_COMMIT = 1000


class GroupAgent:
    role = "groups"
    group_suffix = "-groups"
    # The last only shares out the lanes. Its records mean nothing here.
    topics: tuple[Topic, ...] = (Topic.GROUPS, Topic.ACKNOWLEDGEMENTS, Topic.CLOSED_DAYS)
    registries: tuple[Topic, ...] = ()

    def __init__(self, context: Context) -> None:
        self.context, self.store = context, context.store
        self._processor = GroupProcessor(context.store, context.settings.timezone, lanes=())
        self._registry, self._sharing = context.topic(Topic.GROUPS), context.topic(Topic.CLOSED_DAYS)
        self._acknowledging = Acknowledging(context)
        self._registry_awaited_since, self._lost_at = time.monotonic(), 0
        # Of the batch under way, or the last: when it began, and whether it has stepped any group.
        self._began, self._stepped = 0.0, False
        # While it rests it counts the entries of deltas that wait.
        self._rest_until, self._waiting, self._count_after = 0.0, 0, 0.0

    async def handle(self, batch: Batch) -> None:
        if lost := await self._acknowledging.lost_from(batch):
            batch.read_again = batch.starts | lost
            return
        await report_expired(self.store, batch, unless=self._sharing)
        await self._acknowledging.take(batch)
        self._take_lanes(batch)
        if records := [each for each in batch.records if each.topic == self._registry]:
            terms, dead_letters = _decode(records)
            # From the top down, as a group takes its zone from those above.
            await self._apply([(group, terms[group]) for group in sorted(terms, key=depth_of)])
            await self.context.deliver(dead_letters)
            await self._publish(batch)
        if not batch.logs or await self._rereads_registry(batch) or not self._processor.lanes:
            return
        if await self._knows_registry(batch) and await self._has_rested():
            batch.hurry = await self._take_turn(batch)

    def queues(self, batch: Batch) -> list[str]:
        """Deltas go once all lanes have counted them, so they are the work of those that are behind."""
        lanes = [all_lanes(self.store.prefix)[each] for each in batch.owned(self._sharing, LANES)]
        deltas = [shard.deltas for shard in self.store.shards if lanes and self._processor.holds_back]
        return [*deltas, *(lane.outbox for lane in lanes)]

    def _shares(self, batch: Batch) -> dict[Partition, range]:
        """The lanes of each partition that this worker owns."""
        count = batch.partition_counts.get(self._sharing, 0)
        owned = (each for each in batch.logs if each[0] == self._sharing and each[1] < min(count, LANES))
        return {each: range(each[1], LANES, count) for each in owned}

    def _take_lanes(self, batch: Batch) -> None:
        if batch.logs and (lanes := batch.owned(self._sharing, LANES)) != self._processor.lanes:
            losses = self._processor.losses
            self._processor = GroupProcessor(self.store, self.context.settings.timezone, lanes)
            self._processor.losses, self._registry_awaited_since = losses, time.monotonic()
        for partition, own in self._shares(batch).items():
            self._processor.losses.expect(own, batch.logs[partition].commits)

    async def _apply(self, terms: list[tuple[str, Terms]]) -> None:
        """To any worker's groups. The fewer they are, the less likely is that worker to commit first."""
        count = _TERMS_A_COMMIT
        while terms:
            changes = {group: Change(terms=own) for group, own in terms[:count]}
            if (await self._processor.apply(changes)).committed:
                terms, count = terms[count:], min(2 * count, _TERMS_A_COMMIT)
            else:
                count = max(1, len(changes) // 4)

    async def _take_turn(self, batch: Batch) -> bool:
        """Say whether more work waits."""
        if not self._processor.in_batch:
            self._began, self._stepped = time.monotonic(), False
        done = await self._processor.run()
        await self._publish(batch)
        self._stepped |= bool(done.events)
        rest = _REST_PER_SECOND_OF_WORK * (time.monotonic() - self._began)
        rest = min(max(rest, _SHORTEST_REST_SECONDS), _LONGEST_REST_SECONDS)
        self._rest_until = time.monotonic() + rest if self._stepped and not done.more else 0.0
        self._waiting = -1
        return done.more

    async def _has_rested(self) -> bool:
        """Once deltas have stopped coming, waiting would gather no more."""
        if (now := time.monotonic()) >= self._rest_until:
            return True
        if now < self._count_after:
            return False
        before, self._count_after = self._waiting, now + _QUIET_SECONDS
        self._waiting = sum(await queue_lengths(self.store, (shard.deltas for shard in self.store.shards)))
        return self._waiting == before and now >= self._began + _SHORTEST_REST_SECONDS

    async def _publish(self, batch: Batch) -> None:
        """Only once Kafka has the number of commits: by it the next owner tells that Redis has lost some."""
        counts = {each: self._processor.losses.commits(own) for each, own in self._shares(batch).items()}
        if counts and batch.keep_commits and await batch.keep_commits(counts):
            lanes = [all_lanes(self.store.prefix)[each] for each in self._processor.lanes]
            lengths = await queue_lengths(self.store, (lane.outbox for lane in lanes))
            await self.context.flush(compress(lanes, lengths))

    async def _rereads_registry(self, batch: Batch) -> bool:
        """Lost writes may have taken limits and zones with them."""
        await self._processor.losses.load_cursors()
        losses = await read_losses(self.store)
        unread = losses.lost_at != losses.registry_read_for
        if losses.lost_at != self._lost_at:
            self._registry_awaited_since, self._lost_at = time.monotonic(), losses.lost_at
        if unread and (self._registry, 0) in batch.logs:
            await note_registry_read(self.store, losses.lost_at)
            logs = batch.logs.items()
            batch.read_again = {each: log.first_offset for each, log in logs if each[0] != self._sharing}
        return unread

    async def _knows_registry(self, batch: Batch) -> bool:
        if (waited := time.monotonic() - self._registry_awaited_since) > _REGISTRY_PATIENCE_SECONDS:
            return True
        own = [waiting for (topic, _), waiting in batch.backlog.items() if topic == self._registry]
        if len(own) == batch.partition_counts.get(self._registry):
            applied = all(waiting == 0 for waiting in own)
        elif applied := waited > 1:
            # Another worker reads it, and has had the time to commit that it starts over.
            group = self.context.settings.prefix + self.group_suffix
            standings = await read_standings(self.context.settings, group, [self._registry])
            applied = all(each.committed >= each.readable_end for each in standings.values())
        if applied:
            self._registry_awaited_since = -math.inf
        return applied


def _decode(records: list[Record]) -> tuple[dict[str, Terms], list[Outgoing]]:
    terms: dict[str, Terms] = {}

    def take(element: bytes) -> None:
        message = decode_group(element)
        terms[message.group or OVERALL] = terms_of(message)

    def erase(group: str) -> None:
        """It goes back to the defaults."""
        take(msgspec.json.encode({"group": group}))

    return terms, [letter for record in records for letter in take_elements(record, take, erase)]
