"""aiokafka clients with the connection settings applied, and clear errors when they cannot connect."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from forecasting.errors import BadInput
from streams.errors import Unavailable
from streams.messages.outputs import Outgoing
from streams.settings import Settings

CONNECT_SECONDS = 10
REQUEST_SECONDS = 15
_STOP_SECONDS = 5
KAFKA_ERRORS = (KafkaError, OSError)

# aiokafka logs each failed attempt, several times a second. Callers say it once, with the address.
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def connection_options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": settings.kafka,
        "client_id": settings.prefix,
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        # New partitions, and a topic that was made anew, lie unread this long. The default is five minutes.
        "metadata_max_age_ms": 10_000,
    }
    tls = bool(settings.kafka_tls or settings.kafka_ca_file or settings.kafka_cert_file)
    if tls:
        options |= {"security_protocol": "SSL", "ssl_context": _tls_context(settings)}
    if settings.kafka_username:
        if settings.kafka_password is None:
            raise BadInput("a Kafka user needs a password: set METERCAST_KAFKA_PASSWORD")
        options |= {
            "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
            "sasl_mechanism": settings.kafka_sasl_mechanism,
            "sasl_plain_username": settings.kafka_username,
            "sasl_plain_password": settings.kafka_password.get_secret_value(),
        }
    return options


def _tls_context(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
        if settings.kafka_cert_file:
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file)
    except OSError as error:
        raise BadInput(
            f"cannot load the TLS files of METERCAST_KAFKA_CA_FILE, _CERT_FILE and _KEY_FILE: {error}"
        ) from None
    return context


@asynccontextmanager
async def _started(client: Any, settings: Settings) -> AsyncIterator[Any]:
    try:
        try:
            await asyncio.wait_for(client.start(), CONNECT_SECONDS)
        except KAFKA_ERRORS as error:
            secured = connection_options(settings).get("security_protocol")
            hint = f"the address and the {secured} settings" if secured else "METERCAST_KAFKA"
            raise Unavailable(
                f"cannot reach Kafka at {settings.kafka} ({type(error).__name__}): check {hint}"
            ) from None
        yield client
    finally:
        stop = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
        # In a task of its own: in an outage aiokafka's `stop` can raise CancelledError, which would end ours.
        stopping = asyncio.create_task(stop())
        stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([stopping], timeout=_STOP_SECONDS)
        stopping.cancel()


@asynccontextmanager
async def open_producer(settings: Settings) -> AsyncIterator[AIOKafkaProducer]:
    # Not idempotent: the embedded broker refuses that, and every message may be repeated anyway.
    producer = AIOKafkaProducer(
        **connection_options(settings), acks="all", max_batch_size=256 * 1024, max_request_size=2 << 20
    )
    async with _started(producer, settings):
        yield producer


@asynccontextmanager
async def open_consumer(settings: Settings, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    defaults = {"enable_auto_commit": False, "auto_offset_reset": "earliest"}
    consumer = AIOKafkaConsumer(**(connection_options(settings) | defaults | options))
    async with _started(consumer, settings):
        yield consumer


@asynccontextmanager
async def open_admin(settings: Settings) -> AsyncIterator[AIOKafkaAdminClient]:
    async with _started(AIOKafkaAdminClient(**connection_options(settings)), settings) as admin:
        yield admin


async def deliver(producer: AIOKafkaProducer, prefix: str, messages: Iterable[Outgoing]) -> None:
    """Return once the broker has every message. `send` alone only queues them."""
    # The producer retries for as long as a partition has no leader, so the limit is set here.
    async with asyncio.timeout(2 * REQUEST_SECONDS):
        deliveries = [
            await producer.send(
                f"{prefix}.{message.topic}",
                message.value,
                None if message.key is None else message.key.encode(),
                headers=message.headers(prefix),
            )
            for message in messages
        ]
        for result in await asyncio.gather(*deliveries, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
