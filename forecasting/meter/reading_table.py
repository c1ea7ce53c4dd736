"""Many readings as arrays, so that the usual one, a single interval, needs no object of its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.meter.reading import PRESENT, Reading


class Column(IntEnum):
    TIMESTAMP = 0
    MINUTES = 1
    MARKS = 2
    FLEET_TIME = 3
    ORIGIN = 4
    # How many intervals it has. A register has none.
    COUNT = 5
    # Its first row of `energy_dwh`, or UNLISTED.
    FIRST = 6


# For a register, a local time or a reading with gaps.
UNLISTED = -1


@dataclass(slots=True)
class ReadingTable:
    # (readings, Column). Floats hold these whole numbers exactly.
    rows: Floats
    # (intervals, 2): import and export. NaN is no export.
    energy_dwh: Floats
    # By origin: those that were `put` in.
    objects: dict[int, Reading] = field(default_factory=dict)

    @classmethod
    def of_intervals(
        cls, timestamps: Floats, minutes: Ints, energy_dwh: Floats, origins: Ints
    ) -> "ReadingTable":
        """Each reading is one measured interval."""
        rows = np.zeros((len(origins), len(Column)))
        rows[:, Column.TIMESTAMP], rows[:, Column.MINUTES] = timestamps, minutes
        rows[:, Column.MARKS], rows[:, Column.ORIGIN] = PRESENT, origins
        rows[:, Column.COUNT], rows[:, Column.FIRST] = 1, np.arange(len(rows))
        return cls(rows, energy_dwh)

    def put(self, readings: Mapping[int, Reading]) -> None:
        """Replace these rows with readings of any kind. They keep their origins."""
        places, rows = list(readings), []
        imports: list[float | None] = []
        exports: list[float | None] = []
        for origin, each in zip(self.origins[places].tolist(), readings.values(), strict=True):
            first, count = UNLISTED, len(each.import_dwh)
            if count and not (each.local or None in each.import_dwh or None in each.export_dwh):
                first = len(self.energy_dwh) + len(imports)
                imports += each.import_dwh
                exports += each.export_dwh or [math.nan] * count
            rows.append((each.timestamp, each.minutes, each.marks, each.fleet_time, origin, count, first))
            self.objects[origin] = each
        if rows:
            self.rows[places] = rows
            self.energy_dwh = np.concatenate([self.energy_dwh, np.array([imports, exports], float).T.copy()])

    @property
    def origins(self) -> Ints:
        return self.rows[:, Column.ORIGIN].astype(np.int64)

    @property
    def ends(self) -> Floats:
        rows = self.rows
        return rows[:, Column.TIMESTAMP] + 60 * rows[:, Column.MINUTES] * rows[:, Column.COUNT]

    def __getitem__(self, rows: slice) -> "ReadingTable":
        return ReadingTable(self.rows[rows], self.energy_dwh, self.objects)

    def take(self, rows: Ints) -> "ReadingTable":
        return ReadingTable(self.rows.take(rows, axis=0), self.energy_dwh, self.objects)

    def readings(self, first: int, stop: int) -> list[Reading]:
        """Of these rows, for the plain step."""
        readings = []
        for timestamp, minutes, marks, fleet_time, origin, _, place in self.rows[first:stop].tolist():
            if not (reading := self.objects.get(int(origin))):
                imported, exported = self.energy_dwh[int(place)].tolist()
                exports: list[int | None] = [] if math.isnan(exported) else [int(exported)]
                reading = Reading(timestamp, int(minutes), [int(imported)], exports, int(marks))
            reading.fleet_time, reading.origin = fleet_time, int(origin)
            readings.append(reading)
        return readings
