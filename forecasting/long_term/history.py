"""Annual series, each named by its partition and class."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.errors import BadInput

MAX_SERIES = 20_000
MAX_HISTORY_YEARS = 300
# Far above any energy in any unit, and far enough below overflow to be squared and compounded.
MAX_VALUE = 1e30


@dataclass(frozen=True)
class Node:
    """A partition, as its path from the top, and a class. `Node()` is the whole region in all classes.

    `detail` tells apart series that are checked and forecast singly, but shown only as their sum.
    """

    path: tuple[str, ...] = ()
    load_class: str | None = None
    detail: str = ""

    def __str__(self) -> str:
        extras = ", ".join(filter(None, [self.load_class, self.detail]))
        return ("/".join(self.path) or "total") + (f" ({extras})" if extras else "")


@dataclass(frozen=True)
class Finding:
    """Something that the data checks noticed in a series, and what was done about it."""

    series: Node
    kind: str
    years: tuple[int, ...]
    action: str

    def __str__(self) -> str:
        return f"{self.series}: {self.kind}, {year_spans(self.years)}: {self.action}"


@dataclass(frozen=True, eq=False)
class History:
    """`values` is (series, years) from `first_year` on, NaN where missing. No series includes another."""

    first_year: int
    series: tuple[Node, ...]
    values: Floats

    def __post_init__(self) -> None:
        if self.values.ndim != 2 or len(self.values) != len(self.series) or not self.values.size:
            raise BadInput(
                f"values must have a row for each of the {len(self.series)} series and at least one year, "
                f"not the shape {self.values.shape}"
            )
        check_size(*self.values.shape)
        if len(set(self.series)) < len(self.series):
            raise BadInput(f"the series {str(Counter(self.series).most_common(1)[0][0])!r} is given twice")
        for row, column in np.argwhere(np.abs(self.values) > MAX_VALUE)[:1]:
            raise BadInput(
                f"{str(self.series[row])!r} has {self.values[row, column]:g} in {self.first_year + column}; "
                f"a value is at most {MAX_VALUE:g}"
            )

    @classmethod
    def single(cls, first_year: int, values: Iterable[float | None]) -> Self:
        return cls.from_series(first_year, {Node(): values})

    @classmethod
    def from_series(cls, first_year: int, series: Mapping[Node, Iterable[float | None]]) -> Self:
        rows = [list(values) for values in series.values()]
        if len(set(map(len, rows))) > 1:
            raise BadInput("the series differ in length: put None where a year is missing")
        return cls(first_year, tuple(series), np.array(rows, dtype=np.float64))

    @property
    def last_year(self) -> int:
        return self.first_year + int(self.values.shape[1]) - 1

    @property
    def years(self) -> Ints:
        return np.arange(self.first_year, self.last_year + 1)

    def until(self, year: int) -> Self:
        if year < self.first_year:
            raise BadInput(f"the history starts in {self.first_year}, after {year}: give a later year")
        return replace(self, values=self.values[:, : year - self.first_year + 1])


def check_size(series: int, years: int) -> None:
    if series > MAX_SERIES:
        raise BadInput(f"{series:,} series are more than the limit of {MAX_SERIES:,}: split the region")
    if years > MAX_HISTORY_YEARS:
        raise BadInput(f"the history spans {years:,} years, over the limit of {MAX_HISTORY_YEARS}")


def year_spans(years: Sequence[int]) -> str:
    """
    >>> year_spans([2001, 2002, 2003, 2007])
    '2001-2003, 2007'
    """
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs if len(run))
