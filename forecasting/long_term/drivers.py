"""Drivers of load, such as output or population: their past, and their given or extrapolated future."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.errors import BadInput
from forecasting.long_term.drift import mean_change
from forecasting.long_term.history import MAX_VALUE, History

MIN_DRIVER_YEARS = 4


@dataclass(frozen=True, eq=False)
class Drivers:
    """Each of `values` is (series, years), or (years,) for all series alike, NaN where unknown.

    It starts in the history's first year and may run on into the future. `economy` names the driver
    whose growth the elasticity applies to. `coefficients` replace estimates, by one number or one for each
    series (NaN to estimate): the elasticity for the economy, and load per unit for any other driver.
    """

    values: Mapping[str, Floats] = field(default_factory=dict)
    economy: str | None = None
    coefficients: Mapping[str, Floats | float] = field(default_factory=dict)

    def aligned(self, history: History, rows: Ints, years: int) -> Self:
        """Checked, and with every array at its full shape for these `rows` of the history."""
        for name in {*self.coefficients, *filter(None, [self.economy])} - set(self.values):
            raise BadInput(f"{name!r} is not one of the drivers: {list(self.values)}")
        values, coefficients = {}, {}
        for name, given in self.values.items():
            table = np.atleast_2d(np.asarray(given, dtype=np.float64))
            table = np.pad(table, ((0, 0), (0, max(years - table.shape[1], 0))), constant_values=np.nan)
            try:
                values[name] = np.broadcast_to(table, (len(history.series), table.shape[1]))[rows]
                coefficient = np.asarray(self.coefficients.get(name, np.nan), dtype=np.float64)
                coefficients[name] = np.broadcast_to(coefficient, len(history.series))[rows]
            except ValueError:
                raise BadInput(f"the driver {name!r} needs one row, or one for each series") from None
            if (np.abs(coefficients[name]) > MAX_VALUE).any():
                raise BadInput(f"the coefficient of {name!r} is past the limit of {MAX_VALUE:g}")
            wrong = (np.abs(values[name]) > MAX_VALUE) | ((values[name] <= 0) & (name == self.economy))
            for row, column in np.argwhere(wrong)[:1]:
                raise BadInput(
                    f"the driver {name!r} is {values[name][row, column]:g} in {history.first_year + column} "
                    f"for {str(history.series[rows[row]])!r}. A driver is at most {MAX_VALUE:g}, and the "
                    "economy's is a level above 0, such as GDP, not a growth rate"
                )
        return replace(self, values=values, coefficients=coefficients)

    def first(self, years: int) -> Self:
        """Without anything later than the first `years` years."""
        return replace(self, values={name: np.asarray(v)[..., :years] for name, v in self.values.items()})

    def only(self, names: list[str]) -> Self:
        return replace(
            self,
            values={name: self.values[name] for name in names},
            economy=self.economy if self.economy in names else None,
            coefficients={name: value for name, value in self.coefficients.items() if name in names},
        )

    def usable(self, past_years: int) -> list[str]:
        """Those with a given coefficient, or with enough history for one to be estimated."""
        return [
            name
            for name, values in self.first(past_years).values.items()
            if np.isfinite(self.coefficients.get(name, np.nan)).any()
            or np.isfinite(values).sum(axis=-1).max() >= MIN_DRIVER_YEARS
        ]


def driver_path(values: Floats, past_years: int, horizon: int, window: int, *, compounds: bool) -> Floats:
    """(series, past + horizon): gaps interpolated, and carried on at its mean change over `window` years.

    Years before a series' first value stay NaN. With no value in the past at all, it starts from zero:
    that is how a planned load is given.
    """
    width = max(values.shape[1], past_years + horizon)
    path = np.full((len(values), width), np.nan)
    path[:, : values.shape[1]] = np.log(values) if compounds else values
    planned = np.isnan(path[:, :past_years]).all(axis=1) & (not compounds)
    path[planned, :past_years] = 0

    columns, known = np.arange(width), np.isfinite(path)
    before = np.maximum.accumulate(np.where(known, columns, 0), axis=1)
    after = np.minimum.accumulate(np.where(known, columns, width - 1)[:, ::-1], axis=1)[:, ::-1]
    earlier, later = np.take_along_axis(path, before, 1), np.take_along_axis(path, after, 1)
    path = earlier + (later - earlier) * (columns - before) / np.maximum(after - before, 1)

    last = before[:, -1:]
    recent = np.where(columns > last - window, path, np.nan)
    change = np.where(planned[:, None], 0, mean_change(recent))
    path = np.where(columns > last, earlier + change * (columns - last), path)[:, : past_years + horizon]
    levels: Floats = np.exp(path.clip(-200, 200)) if compounds else path
    return levels


def grown(values: Floats, past_years: int, rates_percent: Floats, window: int) -> Floats:
    """Future levels from growth rates that are laid out like `values`. A rate holds until the next."""
    known = np.isfinite(rates_percent)
    latest = np.where(known, np.arange(known.shape[1]), known.argmax(axis=1)[:, None])
    rates = np.take_along_axis(rates_percent, np.maximum.accumulate(latest, axis=1), 1)
    last = driver_path(values[:, :past_years], past_years, 0, window, compounds=False)[:, -1:]
    levels: Floats = last * np.cumprod(1 + rates[:, past_years:] / 100, axis=1)
    return levels
