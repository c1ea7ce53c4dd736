"""Meters' forecasts as deltas."""

import msgspec
import numpy as np

from forecasting.arrays import Ints

_NO_CURVE = np.zeros(0, np.int64)


class Curves(msgspec.Struct, array_like=True, gc=False):
    """What some meters' forecasts for a day change."""

    placement: str
    day: int
    start: int
    minutes: int
    # (2, intervals), packed: the energy in dWh, and the number of meters behind it.
    rows: bytes
    # How many more meters have a forecast for that day.
    issued: int


class CurveSums:
    """Of curves that start together, such as an old forecast and its successor."""

    __slots__ = ("counts", "energy_dwh", "issued")

    def __init__(self) -> None:
        self.energy_dwh: Ints = _NO_CURVE
        # By their length: the curves added, less those taken out.
        self.counts: dict[int, int] = {}
        self.issued = 0

    def add(self, mean_dwh: Ints, sign: int) -> None:
        longer, shorter = sign * mean_dwh, self.energy_dwh
        if len(longer) < len(shorter):
            longer, shorter = shorter, longer
        if len(shorter):
            longer[: len(shorter)] += shorter
        self.energy_dwh = longer
        self.counts[len(mean_dwh)] = self.counts.get(len(mean_dwh), 0) + sign

    def rows(self) -> Ints:
        rows, count = np.empty((2, len(self.energy_dwh)), np.int64), 0
        rows[0] = self.energy_dwh
        for length in sorted(self.counts, reverse=True):
            rows[1, :length] = count = count + self.counts[length]
        return rows
