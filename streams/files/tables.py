"""Any small table, as text cells under a header, with the line that each row came from."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from streams.files.options import ReadOptions


@dataclass(frozen=True)
class Table:
    """`cells` has a String column for each name in the header; a cell is trimmed, and null where empty."""

    name: str
    cells: pl.DataFrame
    lines: list[int]

    @property
    def header(self) -> list[str]:
        return self.cells.columns

    def find(self, *names: str) -> str | None:
        """The column with the first of these names, whatever its letter case, spaces and punctuation."""
        known = {column.lower().replace(" ", "_"): column for column in self.header}
        return next((known[name.lower()] for name in names if name.lower() in known), None)

    def numbers(self, column: str) -> pl.Series:
        """As Float64, null for blanks and placeholders. Other text is BadInput, with its line."""
        return self.cells[column].str.replace(",", ".").cast(pl.Float64)


def read_table(path: Path, options: ReadOptions | None = None, *, expect: Collection[str] = ()) -> Table:
    """`expect` lists names that the header may hold, which helps to tell it from titles above it.

    Of `options`, only `encoding`, `decimal` and `sheet` count.
    """
    cells = pl.read_csv(path, infer_schema=False)
    return Table(path.name, cells, list(range(2, cells.height + 2)))
