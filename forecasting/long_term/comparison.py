"""Compares methods on a history, by forecasting from its earlier years."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from forecasting.arrays import Floats
from forecasting.errors import BadInput
from forecasting.long_term.checks import Stale, check
from forecasting.long_term.drivers import Drivers
from forecasting.long_term.hierarchy import Hierarchy
from forecasting.long_term.history import History
from forecasting.long_term.members import MIN_FIT_YEARS
from forecasting.long_term.methods import members_of
from forecasting.long_term.pipeline import WINDOW_YEARS, check_spans, forecast

COMPARED = ("combined", "grey", "trend", "mv", "mv-independent", "damped-drift", "last-value")
ORIGINS_AT_FULL_HORIZON = 10


@dataclass(frozen=True)
class Score:
    """Over the partitions at `depth` (0 is the whole region), in all classes or, if `by_class`, in each.

    `mape` and `coverage`, the share of actual values between p10 and p90, are in percent.
    """

    method: str
    depth: int
    by_class: bool
    years_ahead: int
    mape: float
    coverage: float
    forecasts: int


def backtest(
    history: History,
    years: int,
    *,
    methods: Sequence[str] = COMPARED,
    drivers: Drivers | None = None,
    known_drivers: bool = False,
    window: int = WINDOW_YEARS,
    stale: Stale = "refuse",
    mend_outliers: bool = True,
    on_origin: Callable[[int], None] = lambda year: None,
) -> list[Score]:
    """Each origin is checked and fitted afresh on its own past, and scored against the checked history.

    Drivers after an origin are hidden, unless `known_drivers`. All methods are scored on the same origins.
    """
    check_spans(years, window)
    for method in methods:
        members_of(method, with_drivers=False)
    checked = check(history, stale, mend_outliers)
    drivers = (drivers or Drivers()).aligned(history, checked.rows, len(history.years))
    raw = replace(checked.history, values=history.values[checked.rows])
    hierarchy = Hierarchy(raw.series)
    actual = dict(zip(hierarchy.nodes, hierarchy.add_up(checked.history.values), strict=True))

    # The sums of errors, of hits and of forecasts, for each year ahead.
    sums: dict[tuple[int, bool, str], Floats] = defaultdict(lambda: np.zeros((3, years)))
    for origin in origins(checked.history, years):
        on_origin(origin)
        past_years = origin - raw.first_year + 1
        if np.isnan(raw.values[:, past_years - 1]).all():
            continue
        seen = (drivers if known_drivers else drivers.first(past_years)).only(drivers.usable(past_years))
        try:
            results = [
                forecast(
                    raw.until(origin),
                    years,
                    method=method,
                    drivers=seen,
                    window=window,
                    stale="carry",
                    mend_outliers=mend_outliers,
                )
                for method in methods
            ]
        except BadInput:
            # Some method has too little load or driver history this early.
            continue
        for result in results:
            for row, node in enumerate(result.nodes):
                if node in actual:
                    came = actual[node][past_years : past_years + years]
                    steps, scored = len(came), came != 0
                    errors = np.abs(result.value[row, :steps] / np.where(scored, came, 1) - 1)
                    hits = (result.p10[row, :steps] <= came) & (came <= result.p90[row, :steps])
                    key = (len(node.path), node.load_class is not None, result.method)
                    sums[key][:, :steps] += errors * scored, hits & scored, scored
    if not sums:
        raise BadInput(f"a backtest needs at least {MIN_FIT_YEARS + 1} years of load, and of any driver")
    return [
        Score(method, depth, by_class, step + 1, 100 * errors / count, 100 * hits / count, int(count))
        for (depth, by_class, method), table in sorted(sums.items(), key=lambda item: item[0][:2])
        for step, (errors, hits, count) in enumerate(table.T.tolist())
        if count
    ]


def origins(history: History, years: int) -> range:
    first = max(
        history.first_year + MIN_FIT_YEARS - 1, history.last_year - years - ORIGINS_AT_FULL_HORIZON + 1
    )
    return range(first, history.last_year)
