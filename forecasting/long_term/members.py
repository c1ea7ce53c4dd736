"""The single forecasts that methods are made of, from any origin in the history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.long_term.drift import class_change, damped, drift, mean_change, without_steps
from forecasting.long_term.drivers import Drivers
from forecasting.long_term.elasticity import DriverPaths, estimate
from forecasting.long_term.grey import grey_curve
from forecasting.long_term.trend import SHAPES, trend_curve

MIN_FIT_YEARS = 4
SLOW_DAMPING, FAST_DAMPING = 0.9, 0.8


@dataclass(frozen=True, eq=False)
class Origin:
    """All that is known in one year. `values` (series, years) and `drivers` both end in that year."""

    values: Floats
    classes: Ints
    drivers: Drivers
    window: int
    horizon: int

    def earlier(self, years: int, horizon: int) -> "Origin":
        kept = self.values.shape[1] - years
        return replace(self, values=self.values[:, :kept], drivers=self.drivers.first(kept), horizon=horizon)

    def forecasts(self, members: Sequence[str]) -> Floats:
        """(series, horizon, members). A series that cannot be fitted is held at its last value."""
        result = np.tile(self.values[:, -1:, None], (1, self.horizon, len(members)))
        for place, name in enumerate(members):
            if name == "elasticity":
                result[:, :, place] = self.by_elasticity
            elif self.fits.any():
                result[self.fits, :, place] = _FITTED[name](self).clip(min=0)
        return result

    @cached_property
    def _positive_run(self) -> Floats:
        recent = self.values[:, -self.window :]
        return np.where(np.logical_and.accumulate(recent[:, ::-1] > 0, axis=1)[:, ::-1], recent, np.nan)

    @cached_property
    def fits(self) -> Bools:
        enough: Bools = np.isfinite(self._positive_run).sum(axis=1) >= MIN_FIT_YEARS
        return enough

    @cached_property
    def recent(self) -> Floats:
        """The window of each series that `fits`, from its last year without load on."""
        return self._positive_run[self.fits]

    @cached_property
    def steady(self) -> Floats:
        return without_steps(self.recent)

    @cached_property
    def expected_drivers(self) -> DriverPaths:
        return DriverPaths.of(self.drivers, self.values.shape[1], self.horizon, self.window)

    def coefficients(self, *, beside_trend: bool) -> Floats:
        given = np.array([self.drivers.coefficients[name] for name in self.drivers.values])
        # Ups and downs show only over a business cycle or two.
        years = self.window * (2 if beside_trend else 1)
        return estimate(
            self.values, self.expected_drivers, given, self.classes, years, beside_trend=beside_trend
        )

    @cached_property
    def by_elasticity(self) -> Floats:
        coefficients, paths = self.coefficients(beside_trend=False), self.expected_drivers
        return self.values[:, -1:] * paths.growth(coefficients) + paths.corrections(coefficients)


def _drift(origin: Origin, half_life_years: float, damping: float) -> Floats:
    return drift(origin.steady, mean_change(origin.steady, half_life_years), origin.horizon, damping)


def _class_drift(origin: Origin) -> Floats:
    change = class_change(origin.steady, mean_change(origin.steady, 5), origin.classes[origin.fits])
    return drift(origin.steady, change, origin.horizon, SLOW_DAMPING)


def _curve(origin: Origin, fit: Callable[[Floats, int], Floats]) -> Floats:
    return fit(origin.recent, origin.horizon)[:, -origin.horizon :]


def _damped_grey(origin: Origin) -> Floats:
    curve = grey_curve(origin.steady, origin.horizon)[:, -origin.horizon - 1 :]
    # Wild series can give a curve at or below zero, which has no growth rate.
    scale = origin.steady[:, -1:] / np.where(curve[:, :1] > 0, curve[:, :1], np.inf)
    return _bounded(origin, np.diff(curve) * scale)


def _damped_trend(origin: Origin) -> Floats:
    return _bounded(origin, np.diff(trend_curve(origin.steady, origin.horizon)[:, -origin.horizon - 1 :]))


def _damped_elasticity(origin: Origin) -> Floats:
    return _bounded(origin, np.diff(origin.by_elasticity[origin.fits], prepend=origin.steady[:, -1:]))


def _bounded(origin: Origin, changes: Floats) -> Floats:
    """Damping alone does not hold a curve that grows faster than it is damped."""
    last = origin.steady[:, -1:]
    return damped(origin.steady, changes.clip(-last, last), FAST_DAMPING)


_FITTED: dict[str, Callable[[Origin], Floats]] = {
    "last-value": lambda origin: origin.recent[:, -1:],
    "drift": partial(_drift, half_life_years=5, damping=1),
    "damped-drift": partial(_drift, half_life_years=np.inf, damping=SLOW_DAMPING),
    "recent-drift": partial(_drift, half_life_years=2, damping=FAST_DAMPING),
    "class-drift": _class_drift,
    "damped-grey": _damped_grey,
    "damped-trend": _damped_trend,
    "damped-elasticity": _damped_elasticity,
    "grey": partial(_curve, fit=grey_curve),
    "trend": partial(_curve, fit=trend_curve),
    **{shape: partial(_curve, fit=partial(trend_curve, shape=shape)) for shape in SHAPES},
}
