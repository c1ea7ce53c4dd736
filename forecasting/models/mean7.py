"""The baseline: each slot's mean over the last seven days."""

from collections.abc import Sequence

import numpy as np

from forecasting.models.fallback import (
    fallback_prediction,
    latest_observed_days,
    mean_and_quantiles,
    same_each_day,
)
from forecasting.models.interface import Outcome, Past, Prediction

_DAYS = 7
_LEAST_LOADS_A_SLOT = 4
# The range of seven loads holds the next one 75% of the time. This stretches it to about 80%.
_BAND_STRETCH = 1.12


class Mean7:
    """Days without a reading are passed over. `p50` is the median of the same days. It keeps no memory."""

    name = "mean7"

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        return [Outcome(self._prediction(past), b"") for past in pasts]

    def _prediction(self, past: Past) -> Prediction:
        days = latest_observed_days(past, _DAYS)
        if (~np.isnan(days)).sum(axis=0).min() < _LEAST_LOADS_A_SLOT:
            return fallback_prediction(past, self.name)
        curves = mean_and_quantiles(days.T)
        curves[1::2] = curves[2] + _BAND_STRETCH * (curves[1::2] - curves[2])
        return same_each_day(self.name, self.name, curves, past.exports)
