"""Virtual partitions of linked loads, and their joint correction (Wang et al. 2014, eq. 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.errors import BadInput
from forecasting.long_term.history import Node


@dataclass(frozen=True)
class Link:
    """When `follows` departs from its base by 1%, `load` moves by `strength` percent: −1 to 1.

    Both leave their partitions for the virtual `partition`. Each names a partition, with all that is under
    it, and one class or all.
    """

    partition: str
    load: Node
    follows: Node | None = None
    strength: float = 0.0

    def __post_init__(self) -> None:
        if not -1 <= self.strength <= 1:
            raise BadInput(f"the strength of a link is from -1 to 1, not {self.strength:g}")
        if not self.partition:
            raise BadInput(f"the link of {str(self.load)!r} needs the name of its virtual partition")


def moved_to_virtual(series: Sequence[Node], links: Sequence[Link]) -> tuple[Node, ...]:
    """The same series, where a linked one is now a child of its virtual partition, named by its old path."""
    real = {each.path[0] for each in series if each.path}
    homes: dict[int, str] = {}
    for link in links:
        if link.partition in real:
            raise BadInput(f"the virtual partition {link.partition!r} has the name of a real one: rename it")
        for load in filter(None, [link.load, link.follows]):
            for row in np.flatnonzero(_under(series, load)).tolist():
                if homes.setdefault(row, link.partition) != link.partition:
                    raise BadInput(
                        f"{str(series[row])!r} is in the virtual partitions {homes[row]!r} and "
                        f"{link.partition!r}, so it would count twice: join the two"
                    )
    return tuple(
        replace(each, path=(homes[row], *filter(None, ["/".join(each.path)]))) if row in homes else each
        for row, each in enumerate(series)
    )


def joint_correction(series: Sequence[Node], links: Sequence[Link], base: Floats, singly: Floats) -> Floats:
    """What to add to the forecasts made `singly`: the link matrix times their relative deviations."""
    correction = np.zeros_like(base)
    for link in links:
        if link.follows is None:
            continue
        moved, followed = _under(series, link.load), _under(series, link.follows)
        if (moved & followed).any():
            raise BadInput(f"{str(link.load)!r} cannot follow {str(link.follows)!r}: one includes the other")
        size = np.abs(base[followed]).sum(axis=0)
        deviation = (singly - base)[followed].sum(axis=0) / np.where(size > 0, size, np.inf)
        correction[moved] += link.strength * deviation * np.abs(base[moved])
    return correction


def _under(series: Sequence[Node], load: Node) -> Bools:
    depth = len(load.path)
    found = np.array(
        [s.path[:depth] == load.path and load.load_class in (None, s.load_class) for s in series]
    )
    if not found.any():
        raise BadInput(f"the linked load {str(load)!r} is not in the history, which has {str(series[0])!r}")
    return found
