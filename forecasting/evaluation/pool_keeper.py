"""Keeps lessons and trains the pool in memory, as the forecast agent does through Redis."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from forecasting.models.pool import lesson_day, lesson_slot, train_pool, training_due


@dataclass(slots=True)
class PoolKeeper:
    pool: bytes | None = None
    lessons: dict[int, bytes] = field(default_factory=dict)
    lessons_since: int = 0

    def keep(self, lessons: Iterable[bytes]) -> None:
        """A slot goes to the newest day, and then by a draw, so the order of arrival does not matter."""
        for lesson in lessons:
            slot = lesson_slot(lesson)
            self.lessons[slot] = max(lesson, self.lessons.get(slot, lesson), key=_claim)
            self.lessons_since += 1

    def train_if_due(self, closed_day: int) -> None:
        if training_due(self.pool, closed_day, self.lessons_since):
            self.pool = train_pool(list(self.lessons.values()), self.pool, closed_day) or self.pool
            self.lessons_since = 0


def _claim(lesson: bytes) -> tuple[int, int]:
    return lesson_day(lesson), zlib.crc32(lesson)
