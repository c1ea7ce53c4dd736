"""Says in the log what input was never applied."""

import logging
from collections.abc import Iterable

from streams.kafka.batch import Batch
from streams.store.connection import Store
from streams.store.gaps import Gap, add_gaps

log = logging.getLogger(__name__)

_WHAT = {
    "expired": "Kafka deleted %d records of %s:%d before they were applied (offsets %d to %d)",
    "unexplained": "the group's offset was moved past %d records of %s:%d (offsets %d to %d)",
}


def log_gaps(gaps: Iterable[Gap]) -> None:
    for gap in gaps:
        message = f"{_WHAT[gap.cause]}: see `metercast status`"
        log.error(message, gap.size, gap.topic, gap.partition, gap.first, gap.stop - 1)


async def report_expired(store: Store, batch: Batch, unless: str = "") -> None:
    """For an agent that keeps no accounts. Nothing is missed of the topic `unless`."""
    gaps = [
        Gap(*partition, "expired", each.start, each.stop)
        for partition, span in batch.spans.items()
        for each in span.expired
        if partition[0] != unless
    ]
    if gaps:
        await add_gaps(store, gaps)
        log_gaps(gaps)
