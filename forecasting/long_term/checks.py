"""The data checks that come before any forecast: what is wrong is mended and reported, or refused."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.errors import BadInput
from forecasting.long_term.history import Finding, History, Node

Stale = Literal["refuse", "carry", "drop"]

YEARS_CARRIED = 2
LONGEST_FALSE_ZEROS = 2
OUTLIER_DEVIATIONS = 6
SMALLEST_OUTLIER = np.log(1.25)
# In the first or last year, or for two years on end, anything less may well be real.
SMALLEST_GROSS_OUTLIER = np.log(3)
SMALLEST_REPORTED_STEP = np.log(1.5)


@dataclass(frozen=True, eq=False)
class Checked:
    """`history` is NaN only before a series starts. `rows` are the places of its series in the input."""

    history: History
    rows: Ints
    findings: tuple[Finding, ...]


def check(history: History, stale: Stale = "refuse", mend_outliers: bool = True) -> Checked:
    if stale not in get_args(Stale):
        raise BadInput(f"stale is {stale!r}; choose from {', '.join(get_args(Stale))}")
    if not np.isfinite(history.values).any():
        raise BadInput(f"there is no value up to {history.last_year}")
    filled_years = np.flatnonzero(np.isfinite(history.values).any(axis=0))
    history = history.until(history.first_year + int(filled_years[-1]))
    ages = np.isfinite(history.values)[:, ::-1].argmax(axis=1)
    if stale == "refuse":
        _refuse_stale(history, ages)

    rows, mended, findings = [], [], []
    for row, others in enumerate(_other_classes(history)):
        series = _Series(history.series[row], history.years, history.values[row].copy())
        if not np.isfinite(series.values).any():
            series.report("no values", np.isnan(series.values), "left out")
        elif stale == "drop" and ages[row] > YEARS_CARRIED:
            series.report("stale", series.years > history.last_year - ages[row], "left out")
        else:
            series.mend(others, mend_outliers)
            rows.append(row)
            mended.append(series.values)
        findings += series.findings
    kept = History(history.first_year, tuple(history.series[row] for row in rows), np.array(mended))
    return Checked(kept, np.array(rows), tuple(findings))


def _refuse_stale(history: History, ages: Ints) -> None:
    rows = np.flatnonzero(ages > YEARS_CARRIED)
    if len(rows):
        named = [f"{str(history.series[row])!r} ends in {history.last_year - ages[row]}" for row in rows[:5]]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        raise BadInput(
            f"stale series: {', '.join(named)}{more}, but the history runs to {history.last_year}. Add the "
            "missing years, or pass --stale carry to repeat the last value or --stale drop to leave them out"
        )


def _other_classes(history: History) -> Floats:
    """For each series, the load of the others in its partition."""
    rows_at = defaultdict(list)
    for row, series in enumerate(history.series):
        rows_at[series.path].append(row)
    others = -np.nan_to_num(history.values)
    for rows in rows_at.values():
        others[rows] -= others[rows].sum(axis=0)
    return others


class _Series:
    def __init__(self, node: Node, years: Ints, values: Floats) -> None:
        self.node, self.years, self.values = node, years, values
        self.findings: list[Finding] = []

    def report(self, kind: str, where: Bools, action: str) -> None:
        if where.any():
            self.findings.append(Finding(self.node, kind, tuple(self.years[where].tolist()), action))

    def mend(self, others: Floats, mend_outliers: bool) -> None:
        values, known = self.values, np.isfinite(self.values)
        started, continues = np.logical_or.accumulate(known), np.logical_or.accumulate(known[::-1])[::-1]
        self.report("missing", started & continues & ~known, "interpolated")
        self.report("stale", ~continues, "the last value is repeated")
        if not values[known].any():
            self.report("zero", known, "no load at all, so the forecast is 0")
        else:
            self._mend_sign(
                "negative", values < 0, "net export; kept, and held at its last value if it lasts"
            )
            self._mend_sign("zero", values == 0, "taken as years without load")
            self._mend_outliers(others, mend_outliers)
        known = np.isfinite(values)
        values[started] = np.interp(self.years[started], self.years[known], values[known])

    def _mend_sign(self, kind: str, suspect: Bools, if_real: str) -> None:
        """A short run among positive years is a fault in the data. Any other run is believed."""
        if not suspect.any():
            return
        places = np.flatnonzero(np.isfinite(self.values))
        faulty = np.zeros_like(suspect)
        if (self.values > 0).sum() > 2 * suspect.sum() or kind == "zero":
            for run in np.split(places, np.flatnonzero(np.diff(suspect[places])) + 1):
                longest = 1 if run[-1] == places[-1] else LONGEST_FALSE_ZEROS
                before_start = kind == "zero" and run[0] == places[0]
                faulty[run] = suspect[run[0]] and len(run) <= longest and not before_start
        self.report(kind, faulty, "taken as missing, and filled from the nearest years")
        self.report(kind, suspect & ~faulty, if_real)
        self.values[faulty] = np.nan

    def _mend_outliers(self, others: Floats, mend: bool) -> None:
        places = np.flatnonzero(self.values > 0)
        if len(places) < 5:
            return
        loads, gaps = self.values[places], np.diff(places)
        changes = np.diff(np.log(loads))
        changes -= np.median(changes / gaps) * gaps
        sizes = np.abs(changes) / np.sqrt(gaps)
        if sizes.max() < SMALLEST_OUTLIER:
            return
        # 1.4826 times the median deviation estimates the standard deviation.
        unusual = sizes > max(SMALLEST_OUTLIER, OUTLIER_DEVIATIONS * 1.4826 * float(np.median(sizes)))
        # Load that only moved to another class is no error: mending one side would spoil the total.
        unusual &= np.abs(np.diff(loads + others[places])) > np.abs(np.diff(loads)) / 2

        outlier = _outliers(changes, sizes, unusual)
        for place in places[outlier]:
            outcome = "is replaced from the nearest years" if mend else "is kept"
            self.report("outlier", self.years == self.years[place], f"{self.values[place]:,.6g} {outcome}")
        steps = unusual & (sizes > SMALLEST_REPORTED_STEP) & ~outlier[1:] & ~outlier[:-1]
        self.report("step", np.isin(self.years, self.years[places[1:][steps]]), "kept as a change of level")
        if mend:
            self.values[places[outlier]] = np.nan


def _outliers(changes: Floats, sizes: Floats, unusual: Bools) -> Bools:
    """The years that an unusual change leads to and another undoes. There is one more year than changes."""
    outlier = np.zeros(len(changes) + 1, dtype=bool)
    gross = unusual & (sizes > SMALLEST_GROSS_OUTLIER)
    for away in np.flatnonzero(unusual):
        # Between two outliers, a sound year looks like one too.
        if outlier[away]:
            continue
        for back, suspect in ((away + 1, unusual), (away + 2, gross)):
            undone = back < len(changes) and abs(changes[away : back + 1].sum()) < sizes[[away, back]].min()
            if undone and suspect[away] and suspect[back]:
                outlier[away + 1 : back + 1] = True
                break
    outlier[0] = gross[0] and not outlier[1] and not unusual[1]
    outlier[-1] = gross[-1] and not outlier[-2] and not unusual[-2]
    return outlier
