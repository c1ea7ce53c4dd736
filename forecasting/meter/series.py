"""A meter's readings from a file, as arrays, and the readings that they make for the take step."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.meter.reading import DWH_PER_KWH, ESTIMATED, PRESENT, Reading, spread_each


@dataclass(frozen=True, slots=True)
class Series:
    """Every array is (readings,), in time order. NaN is missing."""

    meter_id: str
    starts: Ints
    # Each reading's own length: 15, 30 or a multiple.
    minutes: Ints
    kwh: Floats
    export_kwh: Floats
    estimated: Bools

    def between(self, start: int, end: int) -> slice:
        return slice(*np.searchsorted(self.starts, (start, end)).tolist())

    def runs(self, part: slice = slice(None)) -> list[slice]:
        """Split where a reading does not follow on from the one before, or differs in length or quality."""
        first, stop, _ = part.indices(len(self.starts))
        starts, minutes, estimated = self.starts[part], self.minutes[part], self.estimated[part]
        breaks = (starts[1:] != starts[:-1] + 60 * minutes[:-1]) | (minutes[1:] != minutes[:-1])
        edges = [
            first,
            *(np.flatnonzero(breaks | (estimated[1:] != estimated[:-1])) + first + 1).tolist(),
            stop,
        ]
        return [slice(a, b) for a, b in pairwise(edges) if b > a]

    def readings(self, part: slice = slice(None)) -> list[Reading]:
        """The same readings that these rows give when they are replayed through a topic.

        Each one's `origin` is the index of its first row.
        """
        return [self._reading(run) for run in self.runs(part)]

    def _reading(self, run: slice) -> Reading:
        own_minutes = int(self.minutes[run.start])
        minutes = topic_minutes(own_minutes)
        imports = _in_dwh(self.kwh[run])
        exports = [] if np.isnan(self.export_kwh[run]).all() else _in_dwh(self.export_kwh[run])
        marks = PRESENT | ESTIMATED if self.estimated[run.start] or own_minutes > minutes else PRESENT
        if own_minutes > minutes:
            imports, exports = (spread_each(each, own_minutes // minutes) for each in (imports, exports))
        start = int(self.starts[run.start])
        return Reading(start, minutes, imports, exports, marks, fleet_time=start, origin=run.start)


def topic_minutes(interval_minutes: int) -> int:
    return 15 if interval_minutes % 30 else 30


def _in_dwh(kwh: Floats) -> list[int | None]:
    missing = np.isnan(kwh)
    values: list[int | None] = np.rint(np.where(missing, 0, kwh) * DWH_PER_KWH).astype(np.int64).tolist()
    for index in np.flatnonzero(missing).tolist():
        values[index] = None
    return values
