"""What a long-term forecast gives."""

from collections.abc import Mapping
from dataclasses import dataclass

from forecasting.arrays import Floats, Ints
from forecasting.errors import BadInput
from forecasting.long_term.history import Finding, Node


@dataclass(frozen=True, eq=False)
class Outlook:
    """One node's checked history, and its forecast with an 80% interval."""

    past: Floats
    value: Floats
    p10: Floats
    p90: Floats


@dataclass(frozen=True, eq=False)
class LongTermForecast:
    """`past` is (nodes, past_years); `value`, `p10` and `p90` are (nodes, years). The total comes first.

    `weights` of members and `coefficients` of drivers are means over the series, by their load.
    `extrapolated` has, for each driver, the years in which some series was given no value.
    """

    method: str
    nodes: tuple[Node, ...]
    past_years: Ints
    past: Floats
    years: Ints
    value: Floats
    p10: Floats
    p90: Floats
    weights: Mapping[str, float]
    coefficients: Mapping[str, float]
    extrapolated: Mapping[str, tuple[int, ...]]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]

    def of(self, *path: str, load_class: str | None = None) -> Outlook:
        node = Node(path, load_class)
        if node not in self.nodes:
            raise BadInput(f"the forecast has no {str(node)!r}")
        row = self.nodes.index(node)
        return Outlook(self.past[row], self.value[row], self.p10[row], self.p90[row])
