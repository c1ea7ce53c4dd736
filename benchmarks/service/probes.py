"""Measures the time from sending a reading to receiving its flag, from outside."""

import json
import threading
import time

import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.service.rig import PARTITIONS

A_SECOND = 4


class Probes(threading.Thread):
    """While it is entered, it sends (meter, message) pairs, each of which must raise a `high` flag."""

    def __init__(self, rig, messages):
        super().__init__(daemon=True)
        self._rig, self._messages, self._done = rig, iter(messages), threading.Event()
        self._sent_at, self.seconds = {}, []
        connection = {"bootstrap.servers": rig.broker.address}
        self._producer = Producer(connection | {"linger.ms": 0})
        self._consumer = Consumer(
            connection | {"group.id": "probes", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        )
        flags = [TopicPartition(f"{rig.prefix}.anomalies", each) for each in range(PARTITIONS)]
        for partition in flags:
            partition.offset = self._consumer.get_watermark_offsets(partition, 60)[1]
        self._consumer.assign(flags)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self.join(120)
        assert self.seconds and not self._sent_at, f"{len(self._sent_at)} probes got no flag"
        self._producer.flush()
        self._consumer.close()

    def run(self):
        next_at = time.monotonic()
        while self._sent_at or not self._done.is_set():
            if time.monotonic() >= next_at and not self._done.is_set():
                (name, message), next_at = next(self._messages), next_at + 1 / A_SECOND
                self._sent_at[name] = time.monotonic()
                self._producer.produce(self._rig.topic, message, name)
                self._producer.poll(0)
            record = self._consumer.poll(0.01)
            flag = json.loads(record.value()) if record else {}
            if flag.get("kind") == "high" and (sent_at := self._sent_at.pop(flag["meter_id"], None)):
                self.seconds.append(time.monotonic() - sent_at)

    def __str__(self):
        median, high, worst = np.percentile(self.seconds, (50, 99, 100))
        times = f"median {median:.2f} s, 99th percentile {high:.2f} s, longest {worst:.2f} s"
        return f"{times}, of {len(self.seconds):,} flags"
