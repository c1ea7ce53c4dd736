"""Check the history, forecast each series, correct it by drivers and links, and add up."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.errors import BadInput
from forecasting.long_term.checks import Stale, check
from forecasting.long_term.drivers import MIN_DRIVER_YEARS, Drivers
from forecasting.long_term.elasticity import DriverPaths
from forecasting.long_term.hierarchy import Hierarchy, as_leaves, summable
from forecasting.long_term.history import Finding, History, year_spans
from forecasting.long_term.intervals import intervals
from forecasting.long_term.links import Link, joint_correction, moved_to_virtual
from forecasting.long_term.members import MIN_FIT_YEARS, Origin
from forecasting.long_term.methods import blend_for, members_of
from forecasting.long_term.result import LongTermForecast
from forecasting.long_term.rolling import rolling_trials
from forecasting.long_term.trend import best_shapes

MAX_YEARS = 50
WINDOW_YEARS = 13


def forecast(
    history: History,
    years: int,
    *,
    method: str = "combined",
    drivers: Drivers | None = None,
    links: Sequence[Link] = (),
    window: int = WINDOW_YEARS,
    stale: Stale = "refuse",
    mend_outliers: bool = True,
) -> LongTermForecast:
    """Forecast every partition and class for the `years` after the history's last value."""
    check_spans(years, window)
    checked = check(history, stale, mend_outliers)
    past, past_years = checked.history, len(checked.history.years)
    drivers = (drivers or Drivers()).aligned(history, checked.rows, past_years + years)
    members = members_of(method, bool(drivers.values))
    classes = np.unique([each.load_class or "" for each in past.series], return_inverse=True)[1]
    origin = Origin(past.values, classes, drivers.first(past_years), window, years)
    _check_method(method, origin, past.last_year)

    trials = rolling_trials(origin, members)
    blend = blend_for(method, origin, trials)
    base, singly, coefficients = _with_drivers(method, origin, drivers, blend.of(origin.forecasts(members)))
    leaves = as_leaves(past.series)
    joint = joint_correction(leaves, links, base, singly)
    last = past.values[:, -1:]
    corrected = summable(np.where(last < 0, singly + joint, np.maximum(singly + joint, 0)))

    hierarchy = Hierarchy(moved_to_virtual(leaves, links))
    p10, p90 = intervals(hierarchy, trials, blend, last, corrected)
    future = np.arange(past.last_year + 1, past.last_year + years + 1)
    extrapolated = {name: _not_given(values, past_years, future) for name, values in drivers.values.items()}
    notes = _notes(method, origin, extrapolated)
    if any(link.strength for link in links) and not joint.any():
        notes.append("The links moved nothing: no driver takes a followed load away from its base.")
    shares = np.abs(last[:, 0]) if last.any() else None
    return LongTermForecast(
        method=method,
        nodes=hierarchy.nodes,
        past_years=past.years,
        past=hierarchy.add_up(past.values),
        years=future,
        value=hierarchy.add_up(corrected),
        p10=p10,
        p90=p90,
        weights=dict(zip(members, np.average(blend.weights, 0, shares).tolist(), strict=True)),
        coefficients=dict(zip(drivers.values, np.average(coefficients, 1, shares).tolist(), strict=True)),
        extrapolated=extrapolated,
        findings=(*checked.findings, *_unfitted(method, past, origin)),
        notes=tuple(notes),
    )


def check_spans(years: int, window: int) -> None:
    if not 1 <= years <= MAX_YEARS:
        raise BadInput(f"--years is from 1 to {MAX_YEARS}, not {years}")
    if window < MIN_FIT_YEARS:
        raise BadInput(f"--window is at least {MIN_FIT_YEARS} years, not {window}")


def _check_method(method: str, origin: Origin, last_year: int) -> None:
    usable = origin.drivers.usable(origin.values.shape[1])
    for name, values in origin.drivers.values.items():
        if name not in usable:
            raise BadInput(
                f"the driver {name!r} has fewer than {MIN_DRIVER_YEARS} values up to {last_year}: "
                "add its history, give its coefficient, or leave it out"
            )
        if name == origin.drivers.economy and not np.isfinite(values).any():
            raise BadInput(f"the driver {name!r} needs a value in or before {last_year} to grow from")
    if method == "elasticity" and not usable:
        raise BadInput("the elasticity method needs a driver, such as GDP: name its column with --driver")
    if method not in ("combined", "elasticity", "last-value") and not origin.fits.any():
        raise BadInput(f"the {method} method needs a series whose last {MIN_FIT_YEARS} years are above zero")


def _with_drivers(
    method: str, origin: Origin, drivers: Drivers, own: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each series' base, its forecast after the drivers' corrections, and the coefficients used."""
    if not drivers.values:
        return own, own, np.empty((0, len(own)))
    given = DriverPaths.of(drivers, origin.values.shape[1], origin.horizon, origin.window)
    _check_economy(given, drivers.economy)
    coefficients = origin.coefficients(beside_trend=method != "elasticity")
    if method == "elasticity":
        base = origin.values[:, -1:] * given.growth(coefficients)
        return base, base + given.corrections(coefficients), coefficients
    # A forecast from the load's own history assumes that the drivers go on as before: only the rest is news.
    expected = origin.expected_drivers
    moved = own * (given.growth(coefficients) / expected.growth(coefficients))
    return own, moved + (given.corrections(coefficients) - expected.corrections(coefficients)), coefficients


def _check_economy(given: DriverPaths, name: str | None) -> None:
    if given.economy is not None:
        before, after = given.levels[given.economy, :, given.past_years - 1 : given.past_years + 1].T
        for row in np.flatnonzero((after > 3 * before) | (after < before / 3))[:1]:
            raise BadInput(
                f"the driver {name!r} jumps from {before[row]:,.6g} to {after[row]:,.6g} in the first year "
                "ahead: give its future in the same unit, and for the same partitions, as its history"
            )


def _not_given(values: Floats, past_years: int, future: Ints) -> tuple[int, ...]:
    """Years after some series' last given one. Those between two given years are interpolated."""
    known = np.isfinite(values[np.isfinite(values[:, :past_years]).any(axis=1)])
    reach = known.shape[1] - known[:, ::-1].argmax(axis=1).max(initial=0)
    return tuple(future[max(reach - past_years, 0) :].tolist())


def _notes(method: str, origin: Origin, extrapolated: dict[str, tuple[int, ...]]) -> list[str]:
    notes = []
    for name, years in extrapolated.items():
        known = np.isfinite(origin.drivers.values[name]).any(axis=1)
        if years:
            notes.append(f"The driver {name} is extrapolated where it has no value in {year_spans(years)}.")
        if not known.all():
            outcome = "has no effect there" if name == origin.drivers.economy else "counts from 0 there"
            notes.append(f"The driver {name} has no history for {(~known).sum():,} series, and {outcome}.")
    if method in ("trend", "mv", "mv-independent"):
        shapes = Counter(best_shapes(origin.recent)).most_common()
        notes.append(
            f"Best-fitting trend: {', '.join(f'{shape} ({count:,} series)' for shape, count in shapes)}."
        )
    if (years_known := int(np.isfinite(origin.values).any(axis=0).sum())) < 2 * MIN_FIT_YEARS:
        notes.append(
            f"The history has only {years_known} year{'s' * (years_known > 1)}, so weights and intervals "
            "rest more on assumptions than on past errors."
        )
    return notes


def _unfitted(method: str, past: History, origin: Origin) -> list[Finding]:
    if method in ("elasticity", "last-value"):
        return []
    action = f"under {MIN_FIT_YEARS} years of load in a row, so it is held at its last value"
    rows = np.flatnonzero(~origin.fits & (past.values[:, -1] > 0))
    return [Finding(past.series[row], "short", (past.last_year,), action) for row in rows]
