"""Monthly values summed to years, with the gaps in incomplete years estimated or the years left out."""

import calendar
from collections.abc import Sequence

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.errors import BadInput
from forecasting.long_term.history import Finding, History, Node

MIN_MONTHS = 9
MIN_COVERAGE = 0.5
# A year that lacks less than this is scaled up without a finding: live data is never quite whole.
_WHOLE = 0.99


def years_from_months(
    first_year: int,
    series: Sequence[Node],
    values: Floats,
    coverage: Floats,
    *,
    min_months: int = MIN_MONTHS,
    peaks: bool = False,
) -> tuple[History, list[Finding]]:
    """`values` and `coverage` are (series, years, 12). With `peaks`, a year is its highest month."""
    usable = np.isfinite(values) & (coverage >= MIN_COVERAGE)
    months = usable.sum(axis=2)
    enough = months >= min_months
    if not enough.any():
        raise BadInput(
            f"no year has {min_months} months with at least half of their readings; the best has "
            f"{months.max()}. Add earlier history, or accept a rougher year with a lower --min-months"
        )
    if peaks:
        annual = np.where(np.isfinite(values), values, -np.inf).max(axis=2)
    else:
        whole_months = np.where(usable, values / np.where(usable, coverage, 1), 0)
        seen = (_month_shares(first_year, whole_months, months == 12) * usable).sum(axis=2)
        annual = whole_months.sum(axis=2) / np.where((seen > 0) & (months < 12), seen, 1)

    findings = []
    covered = np.where(np.isfinite(values), coverage, 0).mean(axis=2)
    for row, column in np.argwhere(np.isfinite(values).any(axis=2) & (covered < _WHOLE)).tolist():
        outcome = (
            "left out" if not enough[row, column] else "used as it is" if peaks else "scaled up to a year"
        )
        action = f"{months[row, column]} usable months, {covered[row, column]:.0%} of the year; {outcome}"
        findings.append(Finding(series[row], "incomplete year", (first_year + column,), action))
    history = History(first_year, tuple(series), np.where(enough, annual, np.nan))
    return history.until(first_year + int(np.flatnonzero(enough.any(axis=0))[-1])), findings


def _month_shares(first_year: int, whole_months: Floats, complete: Bools) -> Floats:
    """Each month's share of its year: as in the series' complete years, else by its days."""
    years = range(first_year, first_year + whole_months.shape[1])
    days = np.array([[calendar.monthrange(year, month)[1] for month in range(1, 13)] for year in years])
    seasons = (whole_months * complete[:, :, None]).sum(axis=1, keepdims=True)
    weights = np.where((seasons > 0).all(axis=2, keepdims=True), seasons, days)
    shares: Floats = weights / weights.sum(axis=2, keepdims=True)
    return shares
