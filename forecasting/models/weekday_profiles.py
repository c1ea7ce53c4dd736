"""A meter's long memory: a slowly fading mean profile for each weekday, and one for public holidays."""

import struct
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.models.day_types import HOLIDAY, describe_day, weekend_of
from forecasting.models.interface import HORIZON_DAYS, Past

# A day joins only when it is this old. The exact window covers it until then, its late readings have
# mostly come, and a lesson can replay any horizon from profiles that do not hold the answer.
LAG_DAYS = HORIZON_DAYS
# Each weekday's profile fades by this much a week, so it spans about a season.
_KEPT = 0.93
_SEED_DAYS = 112
# After a lasting change of load, what came before counts as this many days.
_COUNT_AFTER_CHANGE = 2.0

# Newest day learned, the latest change of load acted on, the unit of the 16-bit loads, eight counts.
_HEADER = struct.Struct("<iif8d")


@dataclass(slots=True)
class WeekdayProfiles:
    learned_to: int
    changed_on: int
    # (8,): how many days each profile rests on, faded.
    counts: Floats
    # (8, slots). Holidays are months apart, so their row is the difference from the rest day's at the time.
    kwh: Floats

    @staticmethod
    def size(slots: int) -> int:
        return _HEADER.size + 2 * 8 * slots

    @classmethod
    def start(cls, past: Past) -> "WeekdayProfiles":
        """Profiles of the days before the exact window, as far as there are any."""
        before_window = past.last_day - len(past.loads)
        profiles = cls(before_window, 0, np.zeros(8), np.zeros((8, past.slots)))
        older = past.older(_SEED_DAYS)
        for day, loads in enumerate(older, before_window - len(older) + 1):
            profiles._add(past.country, day, np.nan_to_num(loads), np.isfinite(loads))
        return profiles

    @classmethod
    def unpack(cls, data: bytes) -> "WeekdayProfiles":
        learned_to, changed_on, unit_kwh, *counts = _HEADER.unpack_from(data)
        shares = np.frombuffer(data, "<i2", offset=_HEADER.size).reshape(8, -1)
        return cls(learned_to, changed_on, np.array(counts), shares * float(unit_kwh))

    def pack(self) -> bytes:
        """Also rounds these profiles to what is stored, so that a second call for a day sees the same."""
        unit_kwh = float(np.float32(max(float(np.abs(self.kwh).max()), 1e-6) / 32000))
        shares = np.rint(self.kwh / unit_kwh)
        self.kwh = shares * unit_kwh
        header = _HEADER.pack(self.learned_to, self.changed_on, unit_kwh, *self.counts.tolist())
        return header + shares.astype("<i2").tobytes()

    def learn(self, past: Past) -> None:
        first_day = past.last_day - len(past.loads) + 1
        for day in range(max(self.learned_to + 1, first_day), past.last_day - LAG_DAYS + 1):
            self._add(past.country, day, past.loads[day - first_day], past.observed[day - first_day])
            self.learned_to = day
        if past.changed_on is not None and past.changed_on != self.changed_on:
            self.changed_on = past.changed_on
            self.counts[:HOLIDAY] = np.minimum(self.counts[:HOLIDAY], _COUNT_AFTER_CHANGE)

    def _add(self, country: str | None, day: int, loads: Floats, observed: Bools) -> None:
        described = describe_day(country, day)
        if described.bridge or described.year_end or 2 * np.count_nonzero(observed) < len(observed):
            return
        row = described.weekday
        if row == HOLIDAY:
            rest = max(weekend_of(country, day))
            if not self.counts[rest]:
                return
            loads = loads - self.kwh[rest]
        if self.counts[row]:
            loads = np.where(observed, loads, self.kwh[row])
        self.counts[row] = _KEPT * self.counts[row] + 1
        self.kwh[row] += (loads - self.kwh[row]) / self.counts[row]
