"""Fitting one meter's state counts, SVR, mean and band."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.bands import KNOTS, fit_band
from forecasting.models.interface import Past
from forecasting.models.refits import training_days
from forecasting.models.svm.input_search import INPUT_DAYS
from forecasting.models.svm.linear_svr import LinearSvr
from forecasting.models.svm.mean_from_median import fit_mean_weights, mean_terms
from forecasting.models.svm.memory import Header, pack
from forecasting.models.svm.rbf_svr import RbfSvr
from forecasting.models.svm.state_prediction import count_outcomes, excited_chances, patterns_from

# (loads, states, chances of the excited state) -> (n, meters, targets, slots), whose last line is ones.
InputRule = Callable[[Floats, Bools, Floats], Floats]
Svr = LinearSvr | RbfSvr
Days = TypeVar("Days", Floats, Bools)

TRAINING_DAYS = 56
# Inputs, patterns and the mean look this far back.
LAG_DAYS = 14
# A fit needs this many days' worth of observed targets.
LEAST_DAYS = 5
_LEAST_SCALE_KWH = 1e-4
# The band comes from exact days only, since decoding smooths the noise away.
_BAND_DAYS = 28
# Errors on the days of a fit are smaller than those after it, so their 9% is about 10% of later ones.
_BAND_TAIL = 0.09


def with_lag_days(days: Days, targets: int) -> Days:
    """The last `targets` days and the two weeks before. The first week stands in for an unknown one."""
    lacking = LAG_DAYS + targets - len(days)
    return np.concatenate([days[7 - lacking : 7], days]) if lacking > 0 else days[-lacking:]


def trained(
    past: Past, tag: int, rule: InputRule, svr: Svr, start: Floats | None, banded: bool = True
) -> bytes | None:
    """The meter's new memory, or None if too few days were observed."""
    days = training_days(past, TRAINING_DAYS + LAG_DAYS)
    count = min(len(days.loads) - INPUT_DAYS, TRAINING_DAYS)
    if past.changed_on is not None:
        since = past.last_day + 1 - past.changed_on
        if 0 < since < count and np.count_nonzero(days.observed[-since:]) >= LEAST_DAYS * past.slots:
            count = since
    observed = days.observed[None, -count:]
    rows = np.flatnonzero(observed)
    if len(rows) < LEAST_DAYS * past.slots:
        return None

    states = days.loads > past.threshold_kwh
    states[-len(past.states) :] = past.states
    loads, states = with_lag_days(days.loads, count)[None], with_lag_days(states, count)[None]
    patterns = patterns_from(states[:, :-1])
    counts = count_outcomes(patterns, states[:, LAG_DAYS:], observed)

    targets = loads[0, LAG_DAYS:].take(rows)
    centre_kwh, scale_kwh = float(targets.mean()), max(float(targets.std()), _LEAST_SCALE_KWH)
    targets, scaled = (targets - centre_kwh) / scale_kwh, (loads[:, :-1] - centre_kwh) / scale_kwh
    inputs = rule(scaled, states[:, :-1], excited_chances(patterns, counts))
    parameters = svr.fit(_observed_rows(inputs, rows), targets, start)

    terms = _observed_rows(mean_terms(scaled, svr.predict(parameters[None], inputs)), rows)
    mean_weights = fit_mean_weights(terms, targets)
    recent, band = slice(-_BAND_DAYS * past.slots, None), np.zeros((3, KNOTS))
    if banded:
        band = fit_band(mean_weights @ terms[:, recent], targets[recent] - terms[0, recent], _BAND_TAIL)
    header = Header(tag, past.last_day, past.last_day, len(rows) // past.slots)
    return pack(header, centre_kwh, scale_kwh, counts[0], mean_weights, band, parameters)


def _observed_rows(lines: Floats, rows: Ints) -> Floats:
    lines = lines.reshape(len(lines), -1)
    return lines if len(rows) == lines.shape[1] else lines.take(rows, axis=1)
