"""All that is stored of a meter, as one series: what `export` writes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from forecasting.groups.ledger import Ledger
from forecasting.meter.calendar import day_bounds
from forecasting.meter.day import Interval, as_sent
from forecasting.meter.history import History, take_handover
from forecasting.meter.live import Handover, Live, Mode, Rules
from forecasting.meter.older_days import older_days
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED, PRESENT


class Stored(NamedTuple):
    """Oldest first. `older` is decoded from load features, and its `import_dwh` is the net load."""

    older: list[Interval]
    exact: list[Interval]


def stored_intervals(
    live: Live | None, history: History | None, waiting: Iterable[Handover], rules: Rules
) -> Stored:
    """The history, with the handovers that still wait for it, the open day and readings kept aside.

    `history` is used up.
    """
    handovers = list(waiting)
    if live and live.today:
        handovers.append(Handover("", live.zone, live.country, live.stays, live.closed_day, live.today))
    for handover in handovers:
        if handover.mode == Mode.FORGET:
            history = None
        else:
            history = history or History(handover.zone, handover.stays)
            take_handover(history, handover, rules, Ledger())

    exact = as_sent(each for day in (history.exact_days() if history else ()) for each in day.intervals())
    if live and live.aside:
        exact = sorted({each.start: each for each in (*exact, *_aside(live))}.values())
    return Stored(_older(history, exact[0].start if exact else None) if history else [], exact)


def _aside(live: Live) -> Iterable[Interval]:
    for reading in live.aside:
        exports = reading.export_dwh or [None] * len(reading.import_dwh)
        for index, values in enumerate(zip(reading.import_dwh, exports, strict=True)):
            if values != (None, None):
                start = int(reading.timestamp) + index * 60 * reading.minutes
                yield Interval(start, reading.minutes, *values, reading.marks)


def _older(history: History, until: int | None) -> list[Interval]:
    intervals: list[Interval] = []
    for older in older_days(history.older):
        loads, first = older.loads(), day_bounds(older.zone, older.day).start
        # Days that were cut in two zones can overlap.
        after = intervals[-1].start if intervals else -1
        for index in np.flatnonzero(~np.isnan(loads)).tolist():
            start = first + index * 60 * older.minutes
            if after < start and (until is None or start < until):
                net_dwh = round(loads[index] * DWH_PER_KWH)
                intervals.append(Interval(start, older.minutes, net_dwh, None, PRESENT | ESTIMATED))
    return intervals
