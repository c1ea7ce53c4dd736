"""Shares this worker's view of event time with the other ingest workers, and works out fleet time."""

import time
from collections import deque
from collections.abc import Collection
from statistics import median_high

import msgspec

from forecasting.meter.calendar import HOUR_SECONDS
from forecasting.meter.reading_table import Column
from forecasting.steps.fleet_time import FleetClock, PartitionTime, fleet_time
from forecasting.steps.live import Rules
from streams import metrics
from streams.kafka.batch import Batch, Partition
from streams.processing.arrivals import Arrivals
from streams.store.connection import Store
from streams.store.partition_times import Report, read_reports, write_reports

# A partition whose owner has not reported for this long may have any backlog.
_STALE_SECONDS = 3.0
# Fleet time is the least of this many seconds. In a fast replay, days of readings can be in a
# producer's buffer, where no backlog shows them.
_SETTLE_SECONDS = 4.0
_RECENT_RECORDS = 9


class SharedClock:
    def __init__(self, store: Store, rules: Rules, topics: list[str]) -> None:
        self.clock = FleetClock()
        self._store, self._topics = store, topics
        self._live_seconds = rules.silent_seconds
        self._started = False
        self._live: bool | None = None
        self._recent: dict[Partition, deque[float]] = {}
        # Each partition's last report, and when it was first seen.
        self._reports: dict[str, tuple[Report, float]] = {}
        self._samples: deque[tuple[float, float]] = deque()
        # The partitions that have brought readings since the last report.
        self._flowing: set[Partition] = set()
        # The latest that fleet time has been, and how much of that the other workers hold up by themselves.
        self._reached = self._held_by_others = 0.0

    async def start(self) -> None:
        """Go on from the clock that the workers had before."""
        if not self._started:
            await self._read()
            self.clock.now = fleet_time([report.time for report, _ in self._reports.values()], time.time())
            self._started = True

    def note(self, arrivals: Arrivals) -> None:
        """Call it after the clock has observed these readings, and before they are applied."""
        records, times = arrivals.records, arrivals.times
        latest = max(0, len(records) - 1000)
        # One meter's old messages turn its partition's time back no more than they do the clock.
        least = self.clock.now if sum(map(len, arrivals.readings.values())) == 1 else 0
        for record, at in zip(records[latest:], times[latest:].tolist(), strict=True):
            if at:
                partition = (record.topic, record.partition)
                self._recent.setdefault(partition, deque(maxlen=_RECENT_RECORDS)).append(max(at, least))
                self._flowing.add(partition)
        if times.any():
            self._live = time.time() - self.clock.now < self._live_seconds
        if self._held_by_others - self.clock.now > HOUR_SECONDS:
            # Silence is judged by the whole fleet's time, so these meters were heard at that time too.
            for meters in arrivals.readings.values():
                heard = meters.table.rows[:, Column.FLEET_TIME]
                heard[:] = heard.clip(self._held_by_others)

    async def exchange(self, batch: Batch) -> int:
        """Report on the owned partitions, and return fleet time, or 0 while it cannot be told."""
        await self.start()
        owned = [partition for partition in batch.logs if partition[0] in self._topics]
        self._recent = {
            partition: self._recent[partition] for partition in owned if partition in self._recent
        }
        reports = {
            _field(each): Report(self._time_of(each, batch, len(owned)), time.time()) for each in owned
        }
        self._flowing.clear()
        await write_reports(self._store, reports)
        await self._read()

        now = time.monotonic()
        fields = [
            _field((topic, each)) for topic in self._topics for each in range(batch.partition_counts[topic])
        ]
        fresh = {
            each: known[0].time
            for each in fields
            if (known := self._reports.get(each)) and now - known[1] < _STALE_SECONDS
        }
        told = len(fresh) == len(fields)
        self._samples.append((now, fleet_time([*fresh.values()], time.time()) if told else 0.0))
        while len(self._samples) > 1 and now - self._samples[1][0] >= _SETTLE_SECONDS:
            self._samples.popleft()
        settled = (
            int(min(at for _, at in self._samples)) if now - self._samples[0][0] >= _SETTLE_SECONDS else 0
        )
        metrics.FLEET_TIME.set(settled)
        self._reached = max(self._reached, settled)
        if told:
            self._held_by_others = min(self._reached, _time_of_others(fresh, reports))
        return settled

    def _time_of(self, partition: Partition, batch: Batch, owned: int) -> PartitionTime:
        backlog, recent = batch.backlog[partition] != 0, self._recent.get(partition)
        if self._live is None or not self.clock.voters:
            # This worker has read nothing yet, so what the partition's last owner said still stands.
            known = self._reports.get(_field(partition))
            last = known[0].time if known else PartitionTime(backlog, 0, 0, 0, False)
            return msgspec.structs.replace(last, backlog=backlog)
        return PartitionTime(
            # While old readings keep coming, their producer has the backlog.
            backlog or (partition in self._flowing and not self._live),
            median_high(recent) if recent else 0,
            self.clock.now,
            self.clock.voters / owned,
            self._live,
        )

    async def _read(self) -> None:
        for field, report in (await read_reports(self._store)).items():
            if field not in self._reports or self._reports[field][0] != report:
                self._reports[field] = report, time.monotonic()


def _time_of_others(times: dict[str, PartitionTime], own: Collection[str]) -> float:
    """Fleet time with no backlog, however far back this worker's clock goes. 0 if it has most voters."""
    return fleet_time(
        [
            PartitionTime(False, 0, 0, each.voters, False)
            if field in own
            else msgspec.structs.replace(each, backlog=False)
            for field, each in times.items()
        ],
        time.time(),
    )


def _field(partition: Partition) -> str:
    return f"{partition[0]}:{partition[1]}"
