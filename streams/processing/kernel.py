"""Gets the compiled take step ready in the background, while the plain step does its work."""

import logging
import threading

from forecasting.steps.live import Rules
from forecasting.steps.ordinary.batch import take_ordinary
from streams.processing.arrivals import Arrivals

log = logging.getLogger(__name__)

# The first compilation takes some ten seconds, which smaller batches would never win back.
FEWEST_METERS = 250
READY = "ordinary readings now take the compiled step"


class Kernel:
    def __init__(self) -> None:
        self._started = self._ready = False

    def is_ready(self, arrivals: Arrivals) -> bool:
        if not self._started and sum(map(len, arrivals.readings.values())) >= FEWEST_METERS:
            self._started = True
            threading.Thread(target=self._compile, daemon=True).start()
        return self._ready

    def _compile(self) -> None:
        try:
            take_ordinary([], [], [], Rules())
        except Exception:
            log.exception("the take step could not be compiled, so ingest needs several times the CPU")
        else:
            self._ready = True
            log.info(READY)
