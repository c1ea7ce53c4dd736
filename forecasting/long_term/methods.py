"""The methods that a user can choose: their members, and how those are weighted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Floats
from forecasting.combination import minimum_variance_weights
from forecasting.errors import BadInput
from forecasting.long_term.grey import grey_curve
from forecasting.long_term.members import Origin
from forecasting.long_term.rolling import Trial, error_scale, log_errors
from forecasting.long_term.trend import SHAPES, trend_curve

METHODS = (
    "combined",
    "grey",
    "trend",
    *SHAPES,
    "mv",
    "mv-independent",
    "elasticity",
    "damped-drift",
    "last-value",
)
_COMBINED = (
    "last-value",
    "damped-drift",
    "recent-drift",
    "class-drift",
    "drift",
    "damped-grey",
    "damped-trend",
)

_SHRINKAGE = 0.2
# Past errors cannot show that growth is about to stop, so the cautious members never lose all their weight.
_EQUAL_SHARE = 0.5
_OWN_ERRORS_SHARE = 0.3
_FEWEST_PAIR_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Blend:
    """`weights` and `factors`, which take out each member's bias, are (series, members)."""

    weights: Floats
    factors: Floats

    def of(self, forecasts: Floats) -> Floats:
        blended: Floats = (forecasts * (self.weights * self.factors)[:, None, :]).sum(axis=2)
        return blended


def members_of(method: str, with_drivers: bool) -> tuple[str, ...]:
    if method not in METHODS:
        raise BadInput(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if method == "combined":
        return (*_COMBINED, "damped-elasticity") if with_drivers else _COMBINED
    return ("grey", "trend") if method.startswith("mv") else (method,)


def blend_for(method: str, origin: Origin, trials: Sequence[Trial]) -> Blend:
    ones = np.ones((len(origin.values), len(members_of(method, bool(origin.drivers.values)))))
    if method == "combined":
        return Blend(_combined_weights(origin, trials, ones.shape[1]), ones)
    if method.startswith("mv"):
        return _pair(origin, trials, independent=method == "mv-independent")
    return Blend(ones, ones)


def _combined_weights(origin: Origin, trials: Sequence[Trial], members: int) -> Floats:
    """MV weights on errors at all horizons. Bias counts as error: taking it out would undo the damping."""
    products = np.zeros((len(origin.values), members, members))
    for trial in trials:
        errors = np.nan_to_num(log_errors(trial.forecasts, trial.actual[:, :, None]))
        errors *= (np.sqrt(trial.weights) / error_scale(len(trial.weights)))[:, None]
        products += errors.transpose(0, 2, 1) @ errors
    totals = np.trace(products, axis1=1, axis2=2)
    products /= np.where(totals > 1e-20, totals, np.inf)[:, None, None]
    # One series has few independent errors, so it borrows from the rest, and most from the large ones.
    sizes = np.sqrt(np.abs(origin.values[:, -1]))
    pooled = np.tensordot(sizes / (sizes.sum() or 1), products, 1)
    mixed = _OWN_ERRORS_SHARE * products + (1 - _OWN_ERRORS_SHARE) * pooled
    weights = np.array([minimum_variance_weights(each, _SHRINKAGE) for each in mixed])
    return _EQUAL_SHARE / members + (1 - _EQUAL_SHARE) * weights


def _pair(origin: Origin, trials: Sequence[Trial], independent: bool) -> Blend:
    """The paper's grey and trend pair, from errors one year ahead, or residuals while those are too few."""
    weights, factors = np.full((len(origin.values), 2), 0.5), np.ones((len(origin.values), 2))
    if not origin.fits.any():
        return Blend(weights, factors)
    fitted = np.stack([grey_curve(origin.recent, 0), trend_curve(origin.recent, 0)], axis=2)
    residuals = log_errors(fitted, origin.recent[:, :, None])
    ahead = np.array(
        [log_errors(trial.forecasts[:, 0], trial.actual[:, :1]) for trial in trials[: origin.window]]
    )
    for row, own_residuals in zip(np.flatnonzero(origin.fits), residuals, strict=True):
        errors = _known(ahead[:, row]) if trials else np.empty((0, 2))
        if len(errors) >= _FEWEST_PAIR_ERRORS:
            factors[row] = np.exp(-errors.mean(axis=0))
        else:
            errors = _known(own_residuals)
        weights[row] = minimum_variance_weights(np.cov(errors.T), shrinkage=1 if independent else 0.1)
    return Blend(weights, factors)


def _known(errors: Floats) -> Floats:
    known: Floats = errors[np.isfinite(errors).all(axis=1)]
    return known
