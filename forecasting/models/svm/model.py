"""What `visvm` and `fixed-svm` share, which is everything but their inputs.

Refits are made one meter at a time. The daily forecast is little arithmetic, so it is made for many meters
in the same array operations, none of which mixes meters.
"""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Floats
from forecasting.models.bands import band_offsets
from forecasting.models.batches import pack_records
from forecasting.models.fallback import fallback_prediction
from forecasting.models.interface import HORIZON_DAYS, Outcome, Past, Prediction
from forecasting.models.refits import refit_is_due
from forecasting.models.svm.gaps import with_median_gaps
from forecasting.models.svm.input_search import INPUT_DAYS
from forecasting.models.svm.linear_svr import weighted_sum
from forecasting.models.svm.mean_from_median import mean_terms
from forecasting.models.svm.memory import header_of, records_of
from forecasting.models.svm.state_prediction import count_outcomes, excited_chances, patterns_from
from forecasting.models.svm.training import LAG_DAYS, LEAST_DAYS, Days, InputRule, Svr, trained, with_lag_days

REFIT_DAYS = 14
# More than this many meters at once would not fit in the processor's cache.
_METERS_AT_ONCE = 64
_BAND_GROWTH = np.array([[1.0], [1.03], [1.05]])


@dataclass(frozen=True)
class SvmModel:
    name: str
    inputs: InputRule
    svr: Svr
    # Without a band, p10 and p90 are p50.
    banded: bool = True

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        pasts = [with_median_gaps(past) for past in pasts]
        outcomes: dict[int, Outcome] = {}
        fitted: dict[int, list[tuple[int, bytes]]] = defaultdict(list)
        for index, (past, stored) in enumerate(zip(pasts, memories, strict=True)):
            usable = (
                len(past.loads) > INPUT_DAYS
                and int(np.count_nonzero(past.observed)) >= LEAST_DAYS * past.slots
            )
            memory = self._up_to_date(past, stored, usable)
            if usable and memory:
                fitted[past.slots].append((index, memory))
            else:
                outcomes[index] = Outcome(fallback_prediction(past, self.name), memory)
        for alike in fitted.values():
            for start in range(0, len(alike), _METERS_AT_ONCE):
                indices, own = zip(*alike[start : start + _METERS_AT_ONCE], strict=True)
                made = self._outcomes([pasts[index] for index in indices], records_of(own))
                outcomes.update(zip(indices, made, strict=True))
        return [outcomes[index] for index in range(len(pasts))]

    def _up_to_date(self, past: Past, memory: bytes, usable: bool) -> bytes:
        """The memory, refitted if that is due. It is empty while there is no fit."""
        tag = zlib.crc32(self.name.encode(), past.slots)
        header = header_of(memory, tag)
        if header is None:
            return (usable and trained(past, tag, self.inputs, self.svr, None, self.banded)) or b""
        # The daily update counts one day. A refit counts all of them, skipped ones too.
        skipped = past.last_day - header.counted_to > 1
        if usable and (skipped or refit_is_due(past, header.fitted_on, header.fitted_days, REFIT_DAYS)):
            start = records_of([memory])["svr"][0]
            return trained(past, tag, self.inputs, self.svr, start, self.banded) or memory
        return memory

    def _outcomes(self, pasts: list[Past], records: NDArray[np.void]) -> list[Outcome]:
        states = _stacked([past.states for past in pasts])
        patterns = patterns_from(states)
        last_days = np.array([past.last_day for past in pasts])
        uncounted = np.array([past.observed[-1:] for past in pasts])
        uncounted[records["counted_to"] >= last_days] = False
        counts = records["counts"] + count_outcomes(patterns[:, :1], states[:, LAG_DAYS, None], uncounted)
        records["counts"], records["counted_to"] = counts, last_days

        centre_kwh, scale_kwh = records["centre_kwh"][:, None, None], records["scale_kwh"][:, None, None]
        scaled = (_stacked([past.loads for past in pasts])[:, 1:] - centre_kwh) / scale_kwh
        inputs = self.inputs(scaled, states[:, 1:], excited_chances(patterns[:, 1:], counts))
        median = self.svr.predict(records["svr"].astype(np.float64), inputs)
        mean = weighted_sum(records["mean_weights"].astype(np.float64), mean_terms(scaled, median))
        curves: Floats = np.array([mean, median, median, median])
        if self.banded:
            curves[1::2] += band_offsets(records["band"].astype(np.float64), mean) * _BAND_GROWTH
        curves = curves * scale_kwh + centre_kwh
        floors = np.array([-np.inf if past.exports else 0.0 for past in pasts])
        np.maximum(curves, floors[:, None, None], out=curves)
        return [
            Outcome(Prediction(self.name, {self.name: 1.0}, kwh, p10, p50, p90), memory)
            for kwh, p10, p50, p90, memory in zip(*curves, pack_records(records), strict=True)
        ]


def _stacked(windows: list[Days]) -> Days:
    """(meters, 17, slots): the last day, the two weeks before it, and stand-ins for the two days after it.

    The stand-ins are the same weekdays a week earlier. Unlike the model's own smooth forecasts, they look
    like the inputs that it was fitted on.
    """
    days = np.array([with_lag_days(window, 1) for window in windows])
    return np.concatenate([days, days[:, -7 : HORIZON_DAYS - 8]], axis=1)
