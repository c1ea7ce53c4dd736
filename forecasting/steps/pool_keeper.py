"""Keeps the fleet's training samples, and trains the pool on them when that is due."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from forecasting.models.pool import sample_day, sample_place, train_pool, training_due


@dataclass(slots=True)
class PoolKeeper:
    """A backtest holds one in memory. The forecast agent loads the part that it needs from Redis."""

    pool: bytes | None = None
    # By place.
    samples: dict[int, bytes] = field(default_factory=dict)
    samples_since: int = 0

    def keep(self, samples: Iterable[bytes]) -> None:
        """A place goes to the newest day, and then by a draw, so the order of arrival does not matter."""
        for sample in samples:
            place = sample_place(sample)
            self.samples[place] = max(sample, self.samples.get(place, sample), key=_claim)
            self.samples_since += 1

    def is_due(self, closed_day: int) -> bool:
        return training_due(self.pool, closed_day, self.samples_since)

    def train_if_due(self, closed_day: int, meters: int = 0) -> None:
        if self.is_due(closed_day):
            self.pool = train_pool(list(self.samples.values()), self.pool, closed_day, meters) or self.pool
            self.samples_since = 0


def _claim(sample: bytes) -> tuple[int, int]:
    return sample_day(sample), zlib.crc32(sample)
