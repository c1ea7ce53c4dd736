"""The days past the exact window, which are kept as load features only."""

from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import msgspec

from forecasting.arrays import Floats
from forecasting.meter.calendar import day_bounds
from forecasting.meter.load_features import decode_day

# A day with no readings costs a byte inside a span, and a new span about this many.
_LONGEST_GAP_DAYS = 24


class OlderDay(NamedTuple):
    day: int
    zone: str
    minutes: int
    features: bytes

    def loads(self) -> Floats:
        """(intervals,): net kWh, NaN where missing."""
        return decode_day(self.features, day_bounds(self.zone, self.day).intervals(self.minutes))


class Span(msgspec.Struct, array_like=True, gc=False):
    """Consecutive days of one zone and interval length."""

    first_day: int
    zone: str
    minutes: int
    # The length of each day's features, which follow one another in `features`.
    sizes: bytes
    features: bytes

    @property
    def stop_day(self) -> int:
        return self.first_day + len(self.sizes)


def older_days(spans: Iterable[Span], since: int = 0) -> Iterator[OlderDay]:
    """The days that have readings, oldest first."""
    for span in spans:
        skipped = max(0, since - span.first_day)
        edges = accumulate(span.sizes[skipped:], initial=sum(span.sizes[:skipped]))
        for day, (start, end) in enumerate(pairwise(edges), span.first_day + skipped):
            if end > start:
                yield OlderDay(day, span.zone, span.minutes, span.features[start:end])


def store_older(spans: list[Span], days: list[OlderDay]) -> None:
    """Add days, given oldest first. Each replaces a stored day of the same date."""
    if days and spans and days[0].day < spans[-1].stop_day:
        days = sorted({each.day: each for each in (*older_days(spans), *days)}.values())
        spans.clear()
    for each in days:
        last = spans[-1] if spans else None
        alike = last and (last.zone, last.minutes) == (each.zone, each.minutes)
        if not last or not alike or each.day - last.stop_day > _LONGEST_GAP_DAYS:
            last = Span(each.day, each.zone, each.minutes, b"", b"")
            spans.append(last)
        last.sizes += bytes(each.day - last.stop_day) + bytes((len(each.features),))
        last.features += each.features


def keep_latest(spans: list[Span], count: int) -> None:
    """Days are counted, not dated, so that a clock that leaps years ahead erases nothing."""
    excess = sum(len(span.sizes) for span in spans) - count
    while excess > 0:
        span = spans[0]
        dropped = span.sizes[:excess]
        span.first_day += len(dropped)
        span.sizes, span.features = span.sizes[len(dropped) :], span.features[sum(dropped) :]
        excess -= len(dropped)
        if not span.sizes:
            del spans[0]
