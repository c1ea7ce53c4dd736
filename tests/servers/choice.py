"""Which servers a run uses: METERCAST_TEST_SERVERS is embedded (the default), kafka or cluster."""

import os

from tests.servers.brokers import ApacheKafka, EmbeddedBroker
from tests.servers.redis_servers import EmbeddedRedis, RedisCluster, RedisNode

SERVERS = {
    "embedded": (EmbeddedBroker, EmbeddedRedis),
    "kafka": (ApacheKafka, RedisNode),
    "cluster": (ApacheKafka, RedisCluster),
}


def chosen_servers():
    name = os.environ.get("METERCAST_TEST_SERVERS") or "embedded"
    if name not in SERVERS:
        raise ValueError(f"METERCAST_TEST_SERVERS is {name!r}; it must be one of {', '.join(SERVERS)}")
    return name


def new_broker():
    """A broker of the chosen kind, not yet started: for a test that stops or kills it."""
    return SERVERS[chosen_servers()][0]()


def new_redis(arguments=()):
    """A Redis of the chosen kind, not yet started: for a test that stops, kills or reconfigures it."""
    return SERVERS[chosen_servers()][1](arguments)
