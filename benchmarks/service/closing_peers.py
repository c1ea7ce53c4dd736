"""What the same daily forecast costs with the ready-made tools, in CPU seconds a meter-day."""

import time

import numpy as np
import pandas as pd

SLOTS = 48


def svr_refit_seconds(year_kwh, homes=5):
    """scikit-learn's RBF SVR on 56 days, from the load at the same time on each of the seven days before."""
    from sklearn.svm import SVR

    started = time.process_time()
    for own in year_kwh[:homes]:
        days = own[-63 * SLOTS :].reshape(-1, SLOTS)
        days = (days - days.mean()) / days.std()
        lags = np.stack([days[7 - lag : len(days) - lag].ravel() for lag in range(1, 8)], axis=1)
        SVR().fit(lags, days[7:].ravel()).predict(days[:-8:-1].T)
    return (time.process_time() - started) / homes


def mlforecast_seconds(year_kwh, days=56, refit_days=28):
    """Update and three-day forecast alone, and with a refit every four weeks.

    The set-up of docs/accuracy.md's peer: four LightGBM models of 300 trees, pooled over the meters.
    """
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean
    from mlforecast.target_transforms import LocalStandardScaler

    stamps = pd.date_range("2025-01-01", periods=days * SLOTS, freq="30min")
    wide = pd.DataFrame(year_kwh[:, -len(stamps) :].T, stamps.rename("ds"))
    rows = wide.reset_index().melt("ds", var_name="unique_id", value_name="y").astype({"unique_id": int})
    trees = {"n_estimators": 300, "learning_rate": 0.05, "num_leaves": 63, "verbose": -1, "n_jobs": 1}
    models = {
        f"p{share}": LGBMRegressor(objective="quantile", alpha=share / 100, **trees) for share in (10, 50, 90)
    }
    daily = [
        SeasonalRollingMean(SLOTS, 7),
        SeasonalRollingMean(SLOTS, 28, 7),
        RollingMean(SLOTS),
        RollingMean(7 * SLOTS),
    ]
    peer = MLForecast(
        models | {"mean": LGBMRegressor(**trees)},
        freq="30min",
        lags=[SLOTS * lag for lag in (*range(1, 8), 14)],
        lag_transforms={SLOTS: daily, 7 * SLOTS: [SeasonalRollingMean(7 * SLOTS, 4, 1)]},
        date_features=["hour", "dayofweek"],
        target_transforms=[LocalStandardScaler()],
    )
    started = time.process_time()
    peer.fit(rows[rows.ds < stamps[-SLOTS]])
    fitted = time.process_time()
    peer.update(rows[rows.ds >= stamps[-SLOTS]])
    peer.predict(3 * SLOTS)
    a_day = (time.process_time() - fitted) / len(year_kwh)
    return a_day, a_day + (fitted - started) / len(year_kwh) / refit_days
