"""The elasticity base and its corrections by other drivers (Wang et al. 2014, eq. 5 and 6)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.arrays import Floats, Ints
from forecasting.long_term.drivers import Drivers, driver_path

# Load follows its drivers with a lag, which changes over one year would miss.
_SPAN_YEARS = 3
# Before any data: elasticities lie around these values, and differ this much by class and within a class.
_PRIOR_ECONOMY, _PRIOR_OTHER = 0.5, 0.0
_CLASS_SPREAD, _SERIES_SPREAD = 0.5, 0.3
_WIDEST_ESTIMATE = 3.0
_GIVEN_PRECISION = 1e18


@dataclass(frozen=True, eq=False)
class DriverPaths:
    """`levels` is (drivers, series, past + horizon). `economy` is the place of that driver, if any."""

    levels: Floats
    past_years: int
    economy: int | None

    @classmethod
    def of(cls, drivers: Drivers, past_years: int, horizon: int, window: int) -> "DriverPaths":
        levels = [
            driver_path(values, past_years, horizon, window, compounds=name == drivers.economy)
            for name, values in drivers.values.items()
        ]
        economy = list(drivers.values).index(drivers.economy) if drivers.economy else None
        return cls(np.array(levels), past_years, economy)

    def growth(self, coefficients: Floats) -> Floats:
        """(series, horizon): the product of 1 + k·r over the years, which is eq. 5 where r is constant."""
        ahead = self.levels[:, :, self.past_years - 1 :]
        if self.economy is None:
            return np.ones_like(ahead[0, :, 1:])
        rates = np.nan_to_num(ahead[self.economy, :, 1:] / ahead[self.economy, :, :-1] - 1)
        return np.cumprod((1 + coefficients[self.economy, :, None] * rates).clip(0.01, 100), axis=1)

    def corrections(self, coefficients: Floats) -> Floats:
        """(series, horizon): the Σ α·Δx of eq. 6."""
        changes = np.nan_to_num(
            self.levels[:, :, self.past_years :] - self.levels[:, :, [self.past_years - 1]]
        )
        others = np.arange(len(changes)) != self.economy
        total: Floats = (coefficients[others, :, None] * changes[others]).sum(axis=0)
        return total


def estimate(
    values: Floats, paths: DriverPaths, given: Floats, classes: Ints, years: int, *, beside_trend: bool
) -> Floats:
    """(drivers, series): k for the economy and α for the others, where `given` is NaN.

    Load growth is regressed on the drivers' changes over the last `years`. The less a series' own years
    say, the nearer it stays to its class. In the paper's model the drivers explain all growth;
    `beside_trend` has them explain only its ups and downs, for a forecast that has the trend already.
    """
    loads = np.where(values > 0, values, np.nan)[:, -years:]
    levels = paths.levels[:, :, : paths.past_years][:, :, -years:]
    # In these units every coefficient is an elasticity, so one prior serves all.
    sizes = np.nan_to_num(np.abs(levels)).max(axis=2)
    sizes[sizes == 0] = 1
    changes, units = np.diff(levels, axis=2) / sizes[:, :, None], np.nan_to_num(loads[:, -1], nan=1) / sizes
    changes *= np.nan_to_num(loads[:, -1:] / loads[:, :-1], nan=1)
    prior = np.full(len(levels), _PRIOR_OTHER)
    if paths.economy is not None:
        changes[paths.economy] = levels[paths.economy, :, 1:] / levels[paths.economy, :, :-1] - 1
        units[paths.economy], prior[paths.economy] = 1, _PRIOR_ECONOMY
    information, evidence = _regress(loads[:, 1:] / loads[:, :-1] - 1, changes, beside_trend)

    identity, fixed = np.eye(len(prior)), np.isfinite(given).T
    means = np.empty_like(evidence)
    for load_class in np.unique(classes):
        rows = classes == load_class
        # The series of one class share their booms and slumps, so n of them count as √n.
        scale = 1 / np.sqrt(rows.sum())
        means[rows] = np.linalg.solve(
            information[rows].sum(axis=0) * scale + identity / _CLASS_SPREAD**2,
            evidence[rows].sum(axis=0) * scale + prior / _CLASS_SPREAD**2,
        )
    means = np.where(fixed, (given / units).T, means)
    precisions = np.where(fixed, _GIVEN_PRECISION, 1 / _SERIES_SPREAD**2)
    solved = np.linalg.solve(
        information + precisions[:, :, None] * identity, (evidence + precisions * means)[:, :, None]
    )[:, :, 0].T.clip(-_WIDEST_ESTIMATE, _WIDEST_ESTIMATE)
    if beside_trend and paths.economy is not None:
        # A scenario of faster growth must not lower the forecast because of noise in a short history.
        solved[paths.economy] = solved[paths.economy].clip(min=0)
    return np.where(fixed.T, given, solved * units * np.isfinite(loads[:, -1]))


def _regress(growth: Floats, changes: Floats, centre: bool) -> tuple[Floats, Floats]:
    """X'X and X'y of each series, over the variance of its residuals."""
    drivers, series, years = changes.shape
    if years < 2:
        return np.zeros((series, drivers, drivers)), np.zeros((series, drivers))
    span = _SPAN_YEARS if years >= 3 * _SPAN_YEARS else 1
    table = sliding_window_view(np.concatenate([changes, growth[None]]), span, axis=2).mean(axis=3)
    # A driver that one series lacks altogether must not cost it the others.
    table[:-1][np.isnan(table[:-1]).all(axis=2)] = 0
    known = np.isfinite(table).all(axis=0)
    count = known.sum(axis=1)
    table = np.where(known, table, 0)
    if centre:
        table = (table - table.sum(axis=2, keepdims=True) / count.clip(min=1)[:, None]) * known
    x, y = table[:-1].transpose(1, 2, 0), table[-1][:, :, None]
    residuals = y - x @ (np.linalg.pinv(x) @ y)
    freedom = count - drivers - centre
    # Overlapping spans repeat each year `span` times.
    variance = np.maximum(span * (residuals**2).sum(axis=(1, 2)) / freedom.clip(min=1), 1e-10)
    weighted = x.transpose(0, 2, 1) * ((freedom >= 2) / variance)[:, None, None]
    return weighted @ x, (weighted @ y)[:, :, 0]
