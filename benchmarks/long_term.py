"""Long-term accuracy on US state totals, from rolling origins, beside peers.

    python -m benchmarks.long_term [--no-ets]

Needs METERCAST_DATASETS and, for AutoETS, benchmarks/requirements/long_term.txt.
"""

import argparse
import time
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import polars as pl

from benchmarks.accuracy_data import data_folder
from forecasting.long_term import Drivers, History, Node, forecast
from forecasting.long_term.grey import grey_curve
from forecasting.long_term.trend import trend_curve

FIRST_YEAR, LAST_YEAR, HORIZON, WINDOW = 1960, 2020, 10, 13
ORIGINS = range(1990, 2016)
# GDP starts in 1997, and an elasticity needs some years of it.
DRIVER_ORIGINS = range(2003, 2016)
LEVELS = ["region", "division", "state"]
GDP, POPULATION = "real_gdp_million_2012usd", "population_thousands"


class States:
    def __init__(self, path):
        self.table = pl.read_csv(path, infer_schema_length=None).sort("state", "sector", "year")
        keys = self.table.filter(pl.col("year") == FIRST_YEAR).select(*LEVELS, "sector").rows()
        series = tuple(Node(key[:3], key[3]) for key in keys)
        self.history = History(FIRST_YEAR, series, self.column("gwh"))
        self.paths = list(dict.fromkeys(each.path for each in series))
        self.totals = self.history.values.reshape(len(self.paths), -1, len(self.history.years)).sum(axis=1)
        self.drivers = Drivers({name: self.column(name) for name in (GDP, POPULATION)}, economy=GDP)

    def column(self, name):
        return self.table[name].cast(pl.Float64).to_numpy().reshape(-1, LAST_YEAR - FIRST_YEAR + 1)

    def recent_totals(self, origin, window=WINDOW):
        return self.totals[:, : origin - FIRST_YEAR + 1][:, -window:]


def metercast(states, origin, method="combined", drivers=None):
    """Value, p10 and p90, each (states, horizon). `drivers` is None, "extrapolated" or "true"."""
    seen = {"true": states.drivers, "extrapolated": states.drivers.first(origin - FIRST_YEAR + 1)}
    result = forecast(states.history.until(origin), HORIZON, method=method, drivers=seen.get(drivers))
    rows = [result.nodes.index(Node(path)) for path in states.paths]
    return result.value[rows], result.p10[rows], result.p90[rows]


def damped_drift(states, origin, damping=0.9, window=WINDOW):
    recent = states.recent_totals(origin, window)
    change = np.diff(recent).mean(axis=1, keepdims=True)
    return (recent[:, -1:] + change * np.cumsum(damping ** np.arange(1, HORIZON + 1)),)


def papers_pair(states, origin):
    """As published: grey and a parabola on the state's total, weighted by their residuals (eq. 11)."""
    recent = states.recent_totals(origin)
    curves = np.array([grey_curve(recent, HORIZON), trend_curve(recent, HORIZON, "quadratic")])
    inverse = 1 / (curves[:, :, :WINDOW] - recent).var(axis=2, keepdims=True)
    return ((curves[:, :, WINDOW:] * inverse).sum(axis=0) / inverse.sum(axis=0),)


def reconciled_ets(states, origin):
    """AutoETS on all years of every partition and class, under each reconciliation."""
    import pandas as pd
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import BottomUp, MinTrace
    from hierarchicalforecast.utils import aggregate
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    past = states.table.filter(pl.col("year") <= origin).to_pandas()
    past = past.assign(country="US", ds=pd.to_datetime(past["year"], format="%Y"), y=past["gwh"])
    columns = ["country", *LEVELS, "sector"]
    series, sums, tags = aggregate(past[[*columns, "ds", "y"]], [columns[:n] for n in range(1, 6)])
    model = StatsForecast([AutoETS()], freq="YS")
    base = model.forecast(df=series, h=HORIZON, fitted=True)
    ways = [BottomUp(), MinTrace("ols"), MinTrace("wls_struct"), MinTrace("mint_shrink")]
    result = HierarchicalReconciliation(ways).reconcile(
        Y_hat_df=base, Y_df=model.forecast_fitted_values(), S_df=sums, tags=tags
    )
    result = result.sort_values("ds").set_index("unique_id").loc[["/".join(("US", *p)) for p in states.paths]]
    return {name: (result[name].to_numpy().reshape(-1, HORIZON),) for name in result if "AutoETS/" in name}


def score(states, forecasts, ahead):
    """MAPE and coverage in percent, over all states and each origin whose target year is known."""
    origins = [origin for origin in forecasts if origin + ahead <= LAST_YEAR]
    actual = np.array([states.totals[:, origin + ahead - FIRST_YEAR] for origin in origins])
    value, *bounds = np.array([forecasts[origin] for origin in origins])[..., ahead - 1].swapaxes(0, 1)
    covered = 100 * ((bounds[0] <= actual) & (actual <= bounds[1])).mean() if bounds else np.nan
    return 100 * np.abs(value / actual - 1).mean(), covered


def run(states, models, origins):
    """A model gives its forecasts, or those of several variants by name."""
    print(f"\nOrigins {origins[0]}-{origins[-1]}")
    print(f"{'':52}{'MAPE 5':>8}{'MAPE 10':>9}{'cover 5':>9}{'cover 10':>9}{'CPU s':>8}")
    for name, model in models.items():
        started, forecasts = time.process_time(), defaultdict(dict)
        for origin in origins:
            made = model(states, origin)
            for variant, each in (made if isinstance(made, dict) else {name: made}).items():
                forecasts[variant][origin] = each
        seconds = (time.process_time() - started) / len(origins)
        for variant, by_origin in forecasts.items():
            (mape_5, cover_5), (mape_10, cover_10) = (score(states, by_origin, ahead) for ahead in (5, 10))
            line = f"{variant:52}{mape_5:8.2f}{mape_10:9.2f}{cover_5:9.1f}{cover_10:9.1f}{seconds:8.2f}"
            print(line.replace("nan", "  -"), flush=True)


def drift_grid(states, origin):
    return {
        f"damped drift, {damping} over {window} years": damped_drift(states, origin, damping, window)
        for damping in (0.8, 0.9, 0.95)
        for window in (6, WINDOW, 20)
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-ets", action="store_true", help="leave out statsforecast")
    with_ets = not parser.parse_args().no_ets
    states = States(data_folder() / "us_states_annual.csv")
    models = {
        "combined": metercast,
        "last value": partial(damped_drift, damping=0),
        "damped drift": drift_grid,
        "the paper's pair": papers_pair,
        **{method: partial(metercast, method=method) for method in ("mv", "grey", "trend")},
    }
    warnings.simplefilter("ignore")
    run(states, models | ({"AutoETS": reconciled_ets} if with_ets else {}), ORIGINS)
    with_drivers = {
        f"{method}, {drivers} drivers": partial(metercast, method=method, drivers=drivers)
        for method in ("combined", "elasticity")
        for drivers in ("extrapolated", "true")
    }
    without = {"combined": metercast, "last value": models["last value"], "damped drift": damped_drift}
    run(states, without | with_drivers, DRIVER_ORIGINS)


if __name__ == "__main__":
    main()
