"""Apache Kafka, Redis and workers for a benchmark, and the means to measure them. Linux only."""

import asyncio
import os
import signal
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition

from metercast.embedded.worker import start_worker
from streams.kafka.topics import ensure_topics
from streams.settings import load_settings
from streams.store.group_lanes import all_lanes
from streams.store.keys import DEFAULT_SHARDS, Shard
from tests.servers.brokers import ApacheKafka
from tests.servers.redis_servers import RedisNode

PARTITIONS = 12
# Long enough to hold a consumer still while its backlog is produced.
SESSION_SECONDS = 120
RECOMMENDED_REDIS = (
    *("--appendonly", "yes", "--appendfsync", "everysec"),
    *("--maxmemory-policy", "noeviction", "--rdbcompression", "no"),
)


def cpu_seconds(*processes):
    """With that of children which have ended, such as those that rewrite Redis's file."""
    fields = [Path(f"/proc/{each.pid}/stat").read_text().rpartition(")")[2].split() for each in processes]
    return sum(int(ticks) for own in fields for ticks in own[11:15]) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def lower_priority(process):
    """As `nice -n 10` would have. On Linux each thread has its own."""
    for thread in Path(f"/proc/{process.pid}/task").iterdir():
        os.setpriority(os.PRIO_PROCESS, int(thread.name), 10)


@contextmanager
def held_still(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    yield
    for process in processes:
        process.send_signal(signal.SIGCONT)


@contextmanager
def servers():
    with (
        ApacheKafka(java_options=("-Xmx768m", "-XX:+UseSerialGC")) as broker,
        RedisNode(RECOMMENDED_REDIS) as redis,
    ):
        yield broker, redis


class Rig(ExitStack):
    """One installation, under a prefix of its own. Leaving it ends its processes and empties Redis."""

    def __init__(self, broker, redis_server):
        super().__init__()
        self.broker, self.redis_server, self.redis = broker, redis_server, redis_server.client()
        self.prefix = f"bench{uuid.uuid4().hex[:4]}"
        self.topic = f"{self.prefix}.readings.30min"
        self.given = {"kafka": broker.address, "redis": redis_server.url, "prefix": self.prefix}
        asyncio.run(ensure_topics(load_settings(**self.given, partitions=PARTITIONS)))
        self.producer = Producer({"bootstrap.servers": broker.address, "linger.ms": 5, "log_level": 0})
        self.processes, self.rewrite_percentage = [], 100
        self._onlookers, self._rewrite_seconds_a_byte = {}, 0.0
        self.callback(self.redis.flushall)

    def variables(self):
        given = self.given | {"session_timeout": SESSION_SECONDS}
        return {f"METERCAST_{name.upper()}": str(value) for name, value in given.items()}

    def start(self, process, ready):
        self.processes.append(self.enter_context(process))
        process.wait_until(lambda: ready in process.output(), 300)
        return process

    def worker(self, *roles):
        return self.start(
            start_worker(self.variables(), [f"--role={role}" for role in roles]), "ready to work"
        )

    def produce(self, messages, a_second=None):
        started, count = time.monotonic(), 0
        for count, (key, value) in enumerate(messages, 1):
            self.producer.produce(self.topic, value, key)
            if count % 200 == 0:
                self.producer.poll(0)
                while len(self.producer) > 50_000:
                    self.producer.poll(0.01)
                if a_second:
                    time.sleep(max(0, started + count / a_second - time.monotonic()))
        self.producer.flush()
        return count

    def ends(self, topic):
        partitions = (TopicPartition(f"{self.prefix}.{topic}", each) for each in range(PARTITIONS))
        return [self._onlooker(self.prefix).get_watermark_offsets(each, 60)[1] for each in partitions]

    def count(self, topic):
        return sum(self.ends(topic))

    def _onlooker(self, group):
        if group not in self._onlookers:
            self._onlookers[group] = Consumer({"bootstrap.servers": self.broker.address, "group.id": group})
            self.callback(self._onlookers[group].close)
        return self._onlookers[group]

    def queued(self, *kinds):
        pipeline = self.redis.pipeline(transaction=False)
        for key_group in (
            *(Shard(self.prefix, number) for number in range(DEFAULT_SHARDS)),
            *all_lanes(self.prefix),
        ):
            for kind in kinds:
                pipeline.xlen(key_group.key(kind))
        return sum(pipeline.execute())

    def wait_while(self, busy, every_seconds=0.25):
        while busy():
            for process in self.processes:
                process.check()
            time.sleep(every_seconds)

    def wait_for_ingest(self, group=None):
        """Until all that has been sent so far is committed."""
        ends, onlooker = self.ends("readings.30min"), self._onlooker(group or self.prefix)
        partitions = [TopicPartition(self.topic, each) for each in range(PARTITIONS)]
        self.wait_while(
            lambda: any(
                max(0, each.offset) < ends[each.partition] for each in onlooker.committed(partitions, 60)
            )
        )

    def wait_for_queues(self, *kinds):
        self.wait_while(lambda: self.queued(*kinds, "outbox"))

    @contextmanager
    def filling_redis(self):
        """The append-only file is written once, at the end, which shows what a rewrite costs."""
        self.redis.config_set("appendonly", "no")
        yield
        before = cpu_seconds(self.redis_server)
        self.redis.config_set("appendonly", "yes")
        busy = "aof_rewrite_in_progress", "aof_rewrite_scheduled"
        self.wait_while(lambda: any(map(self.redis.info("persistence").get, busy)))
        size = self.redis.info("persistence")["aof_base_size"]
        self._rewrite_seconds_a_byte = (cpu_seconds(self.redis_server) - before) / size

    def redis_seconds(self):
        """With each appended byte's share of the next rewrite, which comes when the file has doubled."""
        facts = self.redis.info("persistence")
        appended = facts["aof_current_size"] - facts["aof_base_size"]
        return cpu_seconds(self.redis_server) + appended * self._rewrite_seconds_a_byte

    def megabytes_in_redis(self):
        return self.redis.info("memory")["used_memory"] / 1e6
