"""What one meter shed in a dispatch, and the sums that make the whole.

Energy is in whole dWh, so that the whole is the sum of its meters in any order, and through revisions.
"""

from itertools import zip_longest
from operator import add, sub

import msgspec
from msgspec.structs import astuple, replace

from forecasting.arrays import Floats
from forecasting.demand_response.adjusted_forecast import margin_dwh
from forecasting.demand_response.baseline import Baseline
from forecasting.demand_response.dispatch import Event
from forecasting.demand_response.like_days import Verdict
from forecasting.meter.reading import DWH_PER_KWH


class Sums(msgspec.Struct, array_like=True, gc=False):
    # The meters whose event is over, those of them that have a result, and those with a rebound too.
    due: int = 0
    reporting: int = 0
    recovered: int = 0
    baseline_dwh: int = 0
    unadjusted_dwh: int = 0
    actual_dwh: int = 0
    rebound_dwh: int = 0
    # By days back: the method's error in the same hours, and the size of the meters that have one.
    errors_dwh: list[int] = []
    weights_dwh: list[int] = []
    size_dwh: int = 0

    def add(self, other: "Sums", sign: int = 1) -> None:
        for name, mine, theirs in zip(self.__struct_fields__, astuple(self), astuple(other), strict=True):
            if isinstance(mine, int):
                setattr(self, name, mine + sign * theirs)
            elif len(mine) == len(theirs):
                setattr(self, name, list(map(add if sign > 0 else sub, mine, theirs)))
            else:
                setattr(self, name, [a + sign * b for a, b in zip_longest(mine, theirs, fillvalue=0)])

    @property
    def margin_dwh(self) -> float:
        """From the shed energy to its 10th and 90th percentile.

        Meters err together, so their errors are summed day by day. A day counts if most of the load has one.
        """
        errors = [
            error * self.size_dwh / weight
            for error, weight in zip(self.errors_dwh, self.weights_dwh, strict=True)
            if 2 * weight > self.size_dwh
        ]
        return margin_dwh(errors, self.size_dwh, self.reporting)


class Settlement(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One meter's. The lists run through the recovery, and None is not known."""

    start: int
    minutes: int
    # Those of the event itself.
    intervals: int
    baseline_dwh: list[int | None]
    actual_dwh: list[int | None]
    unadjusted_dwh: int = 0
    # The like days that the baseline is made of.
    days: list[int] = []
    errors_dwh: list[int | None] = []
    # Why there is no result, or what to know of it.
    note: str | None = None

    @classmethod
    def of(cls, event: Event, baseline: Baseline, note: str | None) -> "Settlement":
        intervals = event.intervals(event.end - event.start)
        return cls(
            event.start,
            event.minutes,
            intervals,
            _in_dwh(baseline.baseline_kwh),
            _in_dwh(baseline.actual_kwh),
            round(float(baseline.unadjusted_kwh[:intervals].sum()) * DWH_PER_KWH),
            [each.day for each in baseline.days if each.verdict == Verdict.CHOSEN],
            [] if baseline.errors_kwh is None else _in_dwh(baseline.errors_kwh),
            note,
        )

    @classmethod
    def without_baseline(cls, event: Event, actual_kwh: Floats, note: str) -> "Settlement":
        intervals = event.intervals(event.end - event.start)
        return cls(
            event.start, event.minutes, intervals, [None] * len(actual_kwh), _in_dwh(actual_kwh), note=note
        )

    def revising(self, old: "Settlement | None", first_day: int) -> "Settlement":
        """What `old` has from days before `first_day`, which are no longer exact, stands."""
        if not old or (old.start, old.minutes) != (self.start, self.minutes):
            return self
        if old.days and old.days[-1] < first_day:
            return replace(old, actual_dwh=self.actual_dwh)
        kept = old.errors_dwh[len(self.errors_dwh) :]
        return replace(self, errors_dwh=[*self.errors_dwh, *kept]) if kept else self

    @property
    def remark(self) -> str | None:
        if missing := self.actual_dwh[: self.intervals].count(None):
            return f"{missing} of the event's {self.intervals} intervals have no reading"
        return self.note

    def totals_dwh(self, recovery: bool = False) -> tuple[int | None, int | None]:
        """The baseline and the actual energy."""
        part = slice(self.intervals, None) if recovery else slice(self.intervals)
        return _total(self.baseline_dwh[part]), _total(self.actual_dwh[part])

    def sums(self) -> Sums:
        baseline, actual = self.totals_dwh()
        if baseline is None or actual is None:
            return Sums(due=1)
        usual, recovery = self.totals_dwh(recovery=True)
        rebound = None if usual is None or recovery is None else recovery - usual
        size = 1 + sum(map(abs, filter(None, self.baseline_dwh[: self.intervals])))
        return Sums(
            due=1,
            reporting=1,
            recovered=int(rebound is not None),
            baseline_dwh=baseline,
            unadjusted_dwh=self.unadjusted_dwh,
            actual_dwh=actual,
            rebound_dwh=rebound or 0,
            errors_dwh=[each or 0 for each in self.errors_dwh],
            weights_dwh=[0 if each is None else size for each in self.errors_dwh],
            size_dwh=size,
        )


def _total(values: list[int | None]) -> int | None:
    return None if None in values else sum(filter(None, values))


def _in_dwh(kwh: Floats) -> list[int | None]:
    # Only NaN differs from itself.
    return [round(each * DWH_PER_KWH) if each == each else None for each in kwh.tolist()]
