"""Sets a whole dispatch against what its meters hold, after Redis has lost writes of either."""

from collections import Counter
from copy import deepcopy
from dataclasses import dataclass, field

from msgspec.structs import astuple, replace

from forecasting.demand_response.dispatch import Dispatch, Order
from forecasting.demand_response.settlement import Settlement, Sums
from forecasting.demand_response.whole import News, Whole


@dataclass(slots=True)
class Recount:
    """Of one dispatch. A meter for which it was cancelled is not added."""

    meters: Counter[Dispatch] = field(default_factory=Counter)
    # By version.
    sums: dict[int, Sums] = field(default_factory=dict)

    def add(self, dispatch: Dispatch, result: Settlement | None) -> None:
        self.meters[dispatch] += 1
        if result:
            self.sums.setdefault(dispatch.version, Sums()).add(result.sums())

    def correction(self, whole: Whole) -> News | None:
        """What makes `whole` the sum of these meters. None if it is."""
        changes = deepcopy(self.sums)
        for version, stored in whole.sums.items():
            changes.setdefault(version, Sums()).add(stored, -1)
        news = News(self._lost_orders(whole), {key: own for key, own in changes.items() if _has_any(own)})
        return news if news.orders or news.sums else None

    def _lost_orders(self, whole: Whole) -> list[Order | None]:
        """The meters know its hours and method. Only the whole knew its group and what was asked."""
        standing = None if whole.cancelled else whole.order
        if not self.meters:
            return [None] if standing else []
        if standing and standing.dispatch in self.meters:
            return []
        ((dispatch, meters),) = self.meters.most_common(1)
        return [replace(whole.order or Order(dispatch, None, 0), dispatch=dispatch, meters=meters)]


def _has_any(sums: Sums) -> bool:
    return any(any(each) if isinstance(each, list) else each for each in astuple(sums))
