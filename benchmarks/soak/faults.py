"""What the soak does to workers, Redis and Kafka. Each fault returns once it has been made and undone."""

import os
import signal
import time
from contextlib import contextmanager

from aiokafka.protocol.admin import AlterPartitionReassignmentsRequest
from confluent_kafka import ElectionType, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from streams.errors import Unavailable
from streams.kafka.clients import KAFKA_ERRORS, open_admin
from tests.servers.redis_failover import wait_until

ROLES = ("ingest", "forecast", "groups")
SESSION_SECONDS = 6


class Faults:
    """The faults of one part, which come one after another. `shares` is how many of each in 1,000."""

    def __init__(self, service, chance):
        self.service, self.chance = service, chance

    def _wait(self, least_seconds=0.1, most_seconds=0.8):
        time.sleep(self.chance.uniform(least_seconds, most_seconds))

    def _freeze(self, server, *seconds):
        server.freeze()
        self._wait(*seconds)
        server.resume()


class WorkerFaults(Faults):
    shares = (
        ("freeze_worker", 140),
        ("freeze_worker_past_session", 12),
        ("kill_worker", 20),
        ("stop_worker", 8),
    )

    def __init__(self, service, chance):
        super().__init__(service, chance)
        self.workers = [self._start() for _ in range(2)]

    def _start(self):
        worker = self.service.start_worker(*ROLES, wait=False)
        wait_until(lambda: "roles:" in worker.output() or worker.exit_code is not None, "a worker", 600)
        # One that starts while a server is away says so in a line and ends, to be started again.
        if worker.exit_code == 1 and "Traceback" not in worker.output():
            return self._start()
        worker.check()
        return worker

    def _one(self):
        for worker in self.workers:
            worker.check()
        self.chance.shuffle(self.workers)
        return self.workers[0]

    def freeze_worker(self, *seconds):
        (worker := self._one()).send_signal(signal.SIGSTOP)
        self._wait(*seconds)
        worker.send_signal(signal.SIGCONT)

    def freeze_worker_past_session(self):
        self.freeze_worker(1.1 * SESSION_SECONDS, 1.5 * SESSION_SECONDS)

    def kill_worker(self):
        self._one().kill()
        self.workers[0] = self._start()

    def stop_worker(self):
        assert self._one().stop(180) == 0, self.workers[0].output()[-3000:]
        self.workers[0] = self._start()


class RedisFaults(Faults):
    shares = (
        ("drop_redis_connections", 120),
        ("freeze_redis", 70),
        ("fill_redis", 45),
        ("refuse_writes", 30),
        ("withdraw_a_right", 40),
        ("fail_over", 30),
        ("kill_primary", 8),
        ("kill_primary_with_replica_behind", 8),
        ("kill_replica", 8),
        ("kill_sentinel", 8),
        ("cut_redis_power", 5),
    )

    def __init__(self, service, chance):
        super().__init__(service, chance)
        self.redis = service.redis_server

    def _primary(self):
        return self.redis.wait_until_whole()[0]

    def _tell(self, node, *command):
        wait_until(lambda: [self.redis.ask(node, *command)], f"Redis to take {command}")

    @contextmanager
    def _set(self, node, name, value, usual):
        self._tell(node, "CONFIG SET", name, value)
        yield
        self._tell(node, "CONFIG SET", name, usual)

    def drop_redis_connections(self):
        self._tell(self._primary(), "CLIENT KILL", "USER", self.service.redis_user)

    def freeze_redis(self):
        self._freeze(self._primary())

    def fill_redis(self):
        with self._set(self._primary(), "maxmemory", 1, 0):
            self._wait()

    def refuse_writes(self):
        with self._set(self._primary(), "min-replicas-to-write", 2, 0):
            self._wait()

    def withdraw_a_right(self):
        primary, verb = self._primary(), self.chance.choice(["xadd", "xtrim", "hset", "zadd"])
        self._tell(primary, "ACL SETUSER", self.service.redis_user, f"-{verb}")
        self._wait()
        self._tell(primary, "ACL SETUSER", self.service.redis_user, f"+{verb}")

    def fail_over(self):
        self.redis.fail_over()

    def _replace(self, primary):
        primary.kill()
        wait_until(lambda: self.redis.named_primary() is not primary, "the replica to take over")
        primary.start()

    def kill_primary(self):
        self._replace(self._primary())

    def kill_primary_with_replica_behind(self):
        """The replica is cut off first, so it takes over without the last writes."""
        primary, replica = self.redis.wait_until_whole()
        with self._set(replica, "masterauth", "wrong", ""):
            self._tell(primary, "CLIENT KILL", "TYPE", "replica")
            self._wait(0.5, 2)
            primary.kill()
        self._replace(primary)

    def kill_replica(self):
        _, replica = self.redis.wait_until_whole()
        replica.kill()
        replica.start()

    def kill_sentinel(self):
        self.redis.wait_until_whole()
        (sentinel := self.chance.choice(self.redis.sentinels)).kill()
        self._wait()
        sentinel.start()

    def cut_redis_power(self):
        """Both nodes stop, and their append-only files lose what was written in the last second."""
        nodes = self.redis.wait_until_whole()
        for node in nodes:
            wait_until(
                lambda node=node: not self.redis.ask(node, "INFO")["aof_rewrite_in_progress"], "a file"
            )
        sizes = {file: file.stat().st_size for node in nodes for file in node.folder.rglob("*.incr.aof")}
        time.sleep(1)
        for node in nodes:
            node.kill()
        for file in filter(os.path.exists, sizes):
            os.truncate(file, sizes[file])
        for node in nodes:
            node.start()


class KafkaFaults(Faults):
    shares = (("change_leaders", 150), ("freeze_broker", 92), ("stop_broker", 3), ("kill_broker", 3))

    def __init__(self, service, chance):
        super().__init__(service, chance)
        self.nodes = service.broker.nodes
        self._admin = AdminClient({"bootstrap.servers": service.broker.address, "log_level": 0})

    def _partitions(self):
        """Ours and Kafka's own, whose leaders coordinate the consumer groups and the transactions."""
        try:
            topics = self._admin.list_topics(timeout=10).topics
        except KafkaException:
            return {}
        return {
            (name, number): partition
            for name, topic in topics.items()
            if name.startswith(("__", f"{self.service.prefix}."))
            for number, partition in topic.partitions.items()
        }

    def _in_sync(self):
        partitions = self._partitions()
        return all(len(each.isrs) == len(self.nodes) for each in partitions.values()) and partitions

    def _one(self):
        """Once every replica has caught up, as Kafka promises nothing if two brokers are lost."""
        wait_until(self._in_sync, "Kafka's replicas", 600)
        return self.chance.choice(self.nodes)

    def change_leaders(self):
        """Of a partition of readings, and of two others."""

        def changed():
            if not (before := self._partitions()):
                return False
            chosen = self.chance.sample(sorted(before), 2)
            chosen.append(self.chance.choice([each for each in sorted(before) if "30min" in each[0]]))
            # The first replica is the preferred leader.
            orders = {each: sorted(before[each].replicas, key=before[each].leader.__eq__) for each in chosen}
            try:
                self.service.wait_on(self._reorder(orders))
                elected = [TopicPartition(*each) for each in orders]
                results = self._admin.elect_leaders(ElectionType.PREFERRED, elected).result()
            except (KafkaException, Unavailable, *KAFKA_ERRORS):
                return False
            return any(each is None for each in results.values())

        wait_until(changed, "a leader to change", 600)

    async def _reorder(self, orders):
        topics = [(name, [(number, order, {})], {}) for (name, number), order in orders.items()]
        async with open_admin(self.service.settings) as admin:
            await admin._send_request(AlterPartitionReassignmentsRequest(10_000, topics, {}))

    def freeze_broker(self):
        self._freeze(self.chance.choice(self.nodes))

    def stop_broker(self):
        self._one().restart()

    def kill_broker(self):
        (node := self._one()).kill()
        node.start()
