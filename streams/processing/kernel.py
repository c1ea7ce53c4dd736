"""Gets the compiled take step ready in the background, while the plain step does its work."""

import logging
import threading

from forecasting.steps.ordinary.batch import compile_ordinary
from streams.processing.arrivals import Arrivals
from streams.processing.shard_readings import ShardReadings
from streams.store.applied import Marks

log = logging.getLogger(__name__)

# The first compilation takes some ten seconds, which smaller batches would never win back.
FEWEST_METERS = 250
READY = "ordinary readings now take the compiled step"


class Kernel:
    def __init__(self) -> None:
        self._started = self._ready = False

    def readings_for(self, arrivals: Arrivals, marks: Marks) -> dict[int, ShardReadings]:
        """By shard number: those that it may take, as it is ready and the shard has had none of the batch."""
        if not self._started and sum(map(len, arrivals.readings.values())) >= FEWEST_METERS:
            self._started = True
            threading.Thread(target=self._compile, daemon=True).start()
        return {
            number: arrivals.readings[number]
            for number in marks.stored.keys() & arrivals.readings.keys()
            if self._ready and not marks.cover_any(number)
        }

    def _compile(self) -> None:
        try:
            compile_ordinary()
        except Exception:
            log.exception("the take step could not be compiled, so ingest needs several times the CPU")
        else:
            self._ready = True
            log.info(READY)
