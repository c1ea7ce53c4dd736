"""The consumers that ingest is measured beside: python -m benchmarks.service.peers NAME BROKER TOPIC"""

import asyncio
import sys
import tempfile

import msgspec
import uvloop

READY = "peer is consuming"
SESSION_SECONDS = 120


def quix(broker, topic, folder):
    """Keeps each meter's daily sum, and nothing else."""
    from quixstreams import Application

    app = Application(
        broker_address=broker,
        consumer_group="quix" + topic,
        auto_offset_reset="earliest",
        state_dir=folder,
        loglevel="WARNING",
        consumer_extra_config={"session.timeout.ms": 1000 * SESSION_SECONDS},
    )

    def add(reading, state):
        day = reading["timestamp"][:10]
        state.set(day, state.get(day, 0.0) + reading["kwh"])

    app.dataframe(app.topic(topic, value_deserializer="json")).update(add, stateful=True)
    print(READY, flush=True)
    app.run()


def faust(broker, topic, folder):
    """An agent that does nothing, with raw values and on uvloop, which is Faust at its quickest."""
    import faust

    async def run():
        app = faust.App(
            "faust" + topic,
            broker=f"kafka://{broker}",
            datadir=folder,
            web_enabled=False,
            value_serializer="raw",
            topic_disable_leader=True,
            broker_session_timeout=SESSION_SECONDS,
            broker_request_timeout=2 * SESSION_SECONDS,
        )

        @app.agent(app.topic(topic))
        async def nothing(stream):
            async for _ in stream:
                pass

        await app.start()
        print(READY, flush=True)
        await asyncio.Event().wait()

    uvloop.run(run())


def bare(broker, topic, _):
    """aiokafka and msgspec alone: the floor for any consumer on this stack."""
    from aiokafka import AIOKafkaConsumer

    async def run():
        async with AIOKafkaConsumer(
            topic,
            bootstrap_servers=broker,
            group_id="bare" + topic,
            auto_offset_reset="earliest",
            auto_commit_interval_ms=500,
            session_timeout_ms=1000 * SESSION_SECONDS,
            request_timeout_ms=2000 * SESSION_SECONDS,
        ) as consumer:
            print(READY, flush=True)
            while True:
                for records in (await consumer.getmany(timeout_ms=500)).values():
                    for record in records:
                        msgspec.json.decode(record.value)

    uvloop.run(run())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {"quix": quix, "faust": faust, "bare": bare}[sys.argv[1]](*sys.argv[2:], scratch)
