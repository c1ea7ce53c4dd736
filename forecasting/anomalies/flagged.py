"""Keeps the readings of `high` and `low` episodes from a meter's limits.

The models learn from most of them, as they are mostly real load. If the limits did too, a bypassed meter
would look normal within days.
"""

import numpy as np

from forecasting.anomalies.habits import Flagged
from forecasting.arrays import Bools, Floats, Ints
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.models.interface import Past


def flagged_slots(spans: list[Flagged], past: Past) -> Bools:
    """(days, slots): true for the past's slots that lie in one of the spans."""
    flagged = np.zeros(past.loads.size, np.bool_)
    first_midnight, step = (past.last_day + 1 - len(past.loads)) * DAY_SECONDS, DAY_SECONDS // past.slots
    for span in spans:
        first, last = (
            (each + span.shift_seconds - first_midnight) // step for each in (span.start, span.end - 1)
        )
        flagged[max(first, 0) : max(last + 1, 0)] = True
    return flagged.reshape(past.loads.shape)


def unflagged_mean_kwh(past: Past, usable: Bools, types: Ints, coming_type: int) -> Floats:
    """(slots,): the mean usable load on the coming type of day since the last change, or NaN."""
    days = np.arange(past.last_day + 1 - len(past.loads), past.last_day + 1)
    alike = usable & ((types == coming_type) & (days >= (past.changed_on or 0)))[:, None]
    counts = alike.sum(axis=0)
    mean: Floats = (past.loads * alike).sum(axis=0) / np.where(counts, counts, np.nan)
    return mean
