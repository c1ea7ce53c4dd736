"""The tree of partitions and classes above the series (Wang et al. 2014, eq. 1, 2 and 4)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from forecasting.arrays import Floats
from forecasting.long_term.history import Node

DIRECT = "(direct)"
UNKNOWN_CLASS = "unknown"


class Hierarchy:
    """Every partition, in all classes and in each; parents come before their children."""

    def __init__(self, series: Sequence[Node]) -> None:
        rows_under: dict[Node, list[int]] = defaultdict(list)
        for row, leaf in enumerate(as_leaves(series)):
            for depth in range(len(leaf.path) + 1):
                for load_class in {None, leaf.load_class}:
                    rows_under[Node(leaf.path[:depth], load_class)].append(row)
        self.nodes = tuple(sorted(rows_under, key=lambda node: (node.path, node.load_class or "")))
        columns = np.concatenate([rows_under[node] for node in self.nodes])
        starts = np.cumsum([0, *(len(rows_under[node]) for node in self.nodes)])
        self._sums = csr_array((np.ones(len(columns)), columns, starts), (len(self.nodes), len(series)))

    def add_up(self, values: Floats) -> Floats:
        """(series, years) to (nodes, years). NaN counts as nothing, unless all under a node are NaN."""
        known = self._sums @ np.isfinite(values).astype(np.float64)
        return np.where(known > 0, self._sums @ np.nan_to_num(values), np.nan)


def as_leaves(series: Sequence[Node]) -> list[Node]:
    """Load booked to a partition that also has children becomes one more child, so that all adds up."""
    parents = {each.path[:depth] for each in series for depth in range(len(each.path))}
    default_class = UNKNOWN_CLASS if any(each.load_class for each in series) else None
    return [
        replace(
            each,
            path=(*each.path, DIRECT) if each.path in parents else each.path,
            load_class=each.load_class or default_class,
        )
        for each in series
    ]


def summable(values: Floats) -> Floats:
    """Round each year to a binary grid on which its sums are exact, in whatever order they are taken."""
    step = 2.0 ** (np.frexp(np.abs(values).sum(axis=0))[1] - 52).clip(min=-1000)
    rounded: Floats = np.round(values / step) * step
    return rounded
