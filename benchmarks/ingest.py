"""Ingest's CPU a reading, beside Quix Streams, an idle Faust agent and a bare consumer.

Each consumer is warmed up, held still while its backlog is produced, and measured until that is committed.
All get the same messages. metercast keeps every reading, checks it for flags and publishes group totals.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from benchmarks.service.fleet import readings, simulate_homes, write_fleet
from benchmarks.service.peers import READY
from benchmarks.service.rig import Rig, cpu_seconds, held_still, servers
from metercast.embedded.child import Child
from streams.processing import kernel
from tests.servers.apicurio import Apicurio

OURS = "metercast, a reading a message"
QUIX = "Quix Streams, a daily sum"
READINGS = 800_000
# The half-hours that each consumer gets before it is measured.
WARM_UP = 3
AVRO_SCHEMA = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "meter_id", "type": "string"},
        {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "kwh", "type": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 3}},
    ],
}


class Cost(NamedTuple):
    """Microseconds of CPU a reading."""

    consumers: float
    redis: float
    kafka: float
    readings_a_second: float

    @property
    def total(self):
        return self.consumers + self.redis + self.kafka

    def __str__(self):
        return f"{self.consumers:>10.2f}{self.redis:>8.2f}{self.kafka:>8.2f}{self.total:>8.2f}"


def measure(rig, group, messages, size=1):
    """Every process of the rig counts, until the backlog is committed and its group totals are out."""

    def used():
        return np.array([cpu_seconds(*rig.processes), rig.redis_seconds(), cpu_seconds(rig.broker)])

    # A rewrite that happened to fall in this stretch would count for all of its cost.
    rig.redis.config_set("auto-aof-rewrite-percentage", 0)
    with held_still(*rig.processes):
        count = size * rig.produce(messages)
        before = used()
    started = time.monotonic()
    rig.wait_for_ingest(group)
    seconds = time.monotonic() - started
    rig.wait_for_queues("ledger")
    cost = Cost(*(1e6 * (used() - before) / count), count / seconds)
    rig.redis.config_set("auto-aof-rewrite-percentage", rig.rewrite_percentage)
    return cost


def of_metercast(rig, homes, meters, intervals, size=1, encoded=iter, workers=1):
    """With several workers, the group role has a process of its own."""
    with rig.filling_redis():
        write_fleet(rig.redis, rig.prefix, homes, meters)
    ingesting = [rig.worker("ingest", *["groups"] * (workers == 1)) for _ in range(workers)]
    if workers > 1:
        rig.worker("groups")
    for interval in range(WARM_UP):
        rig.produce(encoded(readings(homes, meters, [interval])))
        rig.wait_for_ingest()
        rig.wait_while(lambda: any(kernel.READY not in each.output() for each in ingesting))
    rig.wait_for_queues("ledger")
    return measure(rig, rig.prefix, encoded(readings(homes, meters, intervals, size)), size)


def unkeyed(messages):
    """Each goes to any partition."""
    return ((str(number), value) for number, (_, value) in enumerate(messages))


def of_avro(rig, homes, meters, intervals):
    """The same readings from confluent-kafka's serializer, with a logical time and a decimal."""
    with Apicurio() as registry, SchemaRegistryClient({"url": registry.url}) as client:
        rig.given["schema_registry"] = registry.url
        serialize = AvroSerializer(client, json.dumps(AVRO_SCHEMA))
        about = SerializationContext(rig.topic, MessageField.VALUE)

        def in_avro(messages):
            for key, value in messages:
                fields = json.loads(value, parse_float=Decimal)
                yield (
                    key,
                    serialize(fields | {"timestamp": datetime.fromisoformat(fields["timestamp"])}, about),
                )

        return of_metercast(rig, homes, meters, intervals, 1, in_avro)


def of_peer(rig, homes, meters, intervals, name):
    command = [sys.executable, "-m", "benchmarks.service.peers", name, rig.broker.address, rig.topic]
    rig.start(Child(name, command), READY)
    rig.produce(readings(homes, meters, range(WARM_UP)))
    rig.wait_for_ingest(name + rig.topic)
    return measure(rig, name + rig.topic, readings(homes, meters, intervals))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, default=100_000)
    parser.add_argument("--only", nargs="+", default=[""], help="further rows, which hold any of these words")
    parser.add_argument("--rounds", type=int, default=3, help="of ours and Quix in turn; the median counts")
    arguments, _ = parser.parse_known_args()
    homes, meters = simulate_homes(), arguments.meters
    # Short of the day's last reading: closing is measured on its own.
    half_hours = range(WARM_UP, min(47, WARM_UP - (-READINGS // meters)))
    # The first also warms the broker's compiler, which would otherwise count against whoever came first.
    runs = {
        "aiokafka and msgspec alone": (of_peer, half_hours, "bare"),
        OURS: (of_metercast, half_hours),
        "metercast, Avro": (of_avro, half_hours),
        f"metercast, {len(half_hours)} readings a message": (of_metercast, [WARM_UP], len(half_hours)),
        "metercast, two workers": (of_metercast, half_hours, 1, iter, 2),
        "metercast, two workers, unkeyed": (of_metercast, half_hours, 1, unkeyed, 2),
        QUIX: (of_peer, half_hours, "quix"),
        "Faust, an agent that does nothing": (of_peer, half_hours[: 1 + len(half_hours) // 6], "faust"),
    }
    first, *others = (name for name in runs if name not in (OURS, QUIX))
    chosen = [name for name in others if any(word in name for word in arguments.only)]
    rounds = defaultdict(list)
    with servers() as started:
        for name in [first, *[OURS, QUIX] * arguments.rounds, *chosen]:
            run, *options = runs[name]
            with Rig(*started) as rig:
                rounds[name].append(run(rig, homes, meters, *options))
    costs = {name: Cost(*np.median(rounds[name], axis=0)) for name in runs if name in rounds}
    print(f"{meters:,} meters\n{'µs a reading':<35} consumers   Redis   Kafka     all  readings/s  ours/it")
    for name, cost in costs.items():
        print(f"{name:<35}{cost}{cost.readings_a_second:>12,.0f}{costs[OURS].total / cost.total:>9.2f}")
    ratios = (ours.total / quix.total for ours, quix in zip(rounds[OURS], rounds[QUIX], strict=True))
    print("ours/Quix in each round:", ", ".join(f"{each:.2f}" for each in ratios))


if __name__ == "__main__":
    main()
