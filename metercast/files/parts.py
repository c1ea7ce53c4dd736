"""Rows held in parts: in memory while they are few, in temporary Parquet files once they are many."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

ROWS_IN_MEMORY = 2_000_000
_RANGES_A_ROUND = 32


class Parts:
    def __init__(self, scratch: Path, rows_in_memory: int | None = None) -> None:
        self.rows = 0
        self._scratch = scratch
        self._rows_in_memory = ROWS_IN_MEMORY if rows_in_memory is None else rows_in_memory
        self._parts: list[pl.DataFrame | Path] = []

    def append(self, part: pl.DataFrame) -> None:
        if part.is_empty():
            return
        self.rows += part.height
        self._parts.append(part if self.rows <= self._rows_in_memory else self._spill(part))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        for part in self._parts:
            yield pl.read_parquet(part, glob=False) if isinstance(part, Path) else part

    def drain(self) -> Iterator[pl.DataFrame]:
        """Each part for the last time: its memory or file is given back at once."""
        self._parts.reverse()
        while self._parts:
            part = self._parts.pop()
            if isinstance(part, Path):
                path, part = part, pl.read_parquet(part, glob=False)
                path.unlink()
            yield part

    def _spill(self, part: pl.DataFrame) -> Path:
        with tempfile.NamedTemporaryFile(dir=self._scratch, suffix=".parquet", delete=False) as file:
            part.write_parquet(file.file, compression="lz4", statistics=False)
        return Path(file.name)


class Counts:
    """The rows that each value of a column has, and whether no part goes back before an earlier one."""

    def __init__(self, key: str) -> None:
        self.key = key
        self._counts: list[pl.DataFrame] = []
        self._unmerged = 0
        self.parts_ascend = True
        self._highest: Any = None

    def add(self, values: pl.Series) -> None:
        self._counts.append(values.value_counts(name="len").cast({"len": pl.Int64}))
        seen = self._counts[-1][self.key]
        if len(seen):
            self.parts_ascend &= self._highest is None or self._highest <= seen.min()
            self._highest = seen.max()
        self._unmerged += self._counts[-1].height
        if self._unmerged > ROWS_IN_MEMORY:
            self._counts, self._unmerged = [self.sorted()], 0

    def sorted(self) -> pl.DataFrame:
        if not self._counts:
            return pl.DataFrame(schema={self.key: pl.Null, "len": pl.Int64})
        return pl.concat(self._counts).group_by(self.key).agg(pl.col("len").sum()).sort(self.key)


def regroup(parts: Iterator[pl.DataFrame], counts: Counts, scratch: Path) -> Iterator[pl.DataFrame]:
    """The same rows as frames that each hold a whole range of the counted column, lowest first.

    Within a frame, rows keep their order.
    """
    key, table = counts.key, counts.sorted()
    firsts = table[key].gather(cut_points(table["len"].to_numpy(), ROWS_IN_MEMORY))
    yield from _cut_at(firsts, parts, counts.parts_ascend, scratch)


def _cut_at(
    firsts: pl.Series, parts: Iterator[pl.DataFrame], ascend: bool, scratch: Path
) -> Iterator[pl.DataFrame]:
    """Unsorted parts are dealt out in rounds, or else their files would grow as the square of the rows."""
    if len(firsts) <= 1:
        if everything := list(parts):
            yield pl.concat(everything)
        return
    stride = 1 if ascend else -(-len(firsts) // _RANGES_A_ROUND)
    bounds = firsts.gather_every(stride)
    # When parts ascend, a range is complete as soon as a later one starts, and need not go to disk.
    ranges = [Parts(scratch, None if ascend else 0) for _ in bounds]
    done = 0
    for part in parts if ascend else _joined(parts, ROWS_IN_MEMORY // 4):
        numbered = part.with_columns(_range=bounds.search_sorted(part[firsts.name], side="right") - 1)
        for (number,), rows in numbered.partition_by("_range", as_dict=True, include_key=False).items():
            ranges[number].append(rows)
        while ascend and done + 1 < len(ranges) and ranges[done + 1].rows:
            yield pl.concat(ranges[done].drain())
            done += 1
    for number in range(done, len(ranges)):
        yield from _cut_at(firsts.slice(number * stride, stride), ranges[number].drain(), ascend, scratch)


def _joined(parts: Iterator[pl.DataFrame], least_rows: int) -> Iterator[pl.DataFrame]:
    held, rows = [], 0
    for part in parts:
        held.append(part)
        if (rows := rows + part.height) >= least_rows:
            yield pl.concat(held)
            held, rows = [], 0
    if held:
        yield pl.concat(held)


def slices(frame: pl.DataFrame, key: str, max_rows: int) -> Iterator[pl.DataFrame]:
    """Cut a frame that is sorted by `key` into slices of at most `max_rows`, or else of one value."""
    lengths = frame[key].rle().struct.field("len").to_numpy()
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    starts = [int(offsets[run]) for run in cut_points(lengths, max_rows)]
    for start, end in zip(starts, [*starts[1:], frame.height], strict=False):
        yield frame.slice(start, end - start)


def cut_points(lengths: np.ndarray, max_rows: int) -> list[int]:
    """The first run of each batch, when runs of these lengths are packed in order."""
    ends = np.cumsum(lengths, dtype=np.int64)
    points, run = [], 0
    while run < len(ends):
        points.append(run)
        before = int(ends[run]) - int(lengths[run])
        run = max(run + 1, int(np.searchsorted(ends, before + max_rows, side="right")))
    return points
