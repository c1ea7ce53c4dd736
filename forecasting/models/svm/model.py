"""What `visvm` and `fixed-svm` share, which is everything but their inputs."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.bands import band_offsets, fit_band
from forecasting.models.fallback import fallback_prediction
from forecasting.models.interface import HORIZON_DAYS, Outcome, Past, Prediction
from forecasting.models.refits import refit_is_due, training_days
from forecasting.models.svm.input_search import INPUT_DAYS
from forecasting.models.svm.linear_svr import LinearSvr
from forecasting.models.svm.mean_from_median import fit_mean_weights, mean_terms
from forecasting.models.svm.memory import Fit, pack, unpack, with_counts
from forecasting.models.svm.rbf_svr import RbfSvr
from forecasting.models.svm.state_prediction import count_outcomes, excited_chances, patterns_from

# (loads, states, first day, chance of the excited state) -> (n, days, slots), with a last line of ones.
# It covers the days from the first to the one after the last of `loads`, as the chances do.
InputRule = Callable[[Floats, Bools, int, Floats], Floats]

Days = TypeVar("Days", Floats, Bools)

TRAINING_DAYS = 56
REFIT_DAYS = 14
# Inputs, patterns and the mean look this far back.
_LAG_DAYS = 14
# Observed days' worth of targets that a fit needs, and of readings in the window that a forecast needs.
_LEAST_DAYS = 5
_LEAST_SCALE_KWH = 1e-4
# The band comes from exact days only, since decoding smooths the noise away.
_BAND_DAYS = 28
# Errors on the days of a fit are smaller than those after it, so their 9% is 10% of later ones.
_BAND_TAIL = 0.09
_BAND_GROWTH = np.array([[1.0], [1.03], [1.05]])


@dataclass(frozen=True)
class SvmModel:
    name: str
    inputs: InputRule
    svr: LinearSvr | RbfSvr

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        return [self._outcome(past, memory) for past, memory in zip(pasts, memories, strict=True)]

    def _outcome(self, past: Past, memory: bytes) -> Outcome:
        tag = zlib.crc32(self.name.encode(), past.slots)
        fit = unpack(memory, tag)
        usable = len(past.loads) > INPUT_DAYS and np.count_nonzero(past.observed) >= _LEAST_DAYS * past.slots
        if usable and (fit is None or refit_is_due(past, fit.fitted_on, fit.fitted_days, REFIT_DAYS)):
            refitted = self._refit(past, fit)
            if refitted is not None:
                # Forecast from the stored numbers, so that a repeated call gives the very same answer.
                memory = pack(refitted, tag)
                fit = unpack(memory, tag)
        if fit is None or not usable:
            return Outcome(fallback_prediction(past, self.name), memory if fit else b"")

        # The second and third days need the days before them. The same weekdays a week ago stand in: unlike
        # the model's own smooth forecasts, they look like the inputs that it was fitted on.
        new_days = min(max(past.last_day - fit.counted_to, 0), len(past.loads) - INPUT_DAYS)
        known = min(len(past.loads), _LAG_DAYS + new_days)
        loads, states = _extended(past.loads[-known:]), _extended(past.states[-known:])
        patterns = patterns_from(states, known - new_days)
        counts = fit.counts
        if new_days:
            counts = counts + count_outcomes(
                patterns[:new_days], past.states[-new_days:], past.observed[-new_days:]
            )
            memory = with_counts(memory, counts, past.last_day)
        chances = excited_chances(patterns[new_days:], counts)
        return Outcome(self._prediction(fit, loads, states, chances, past.exports), memory)

    def _prediction(
        self, fit: Fit, loads: Floats, states: Bools, chances: Floats, exports: bool
    ) -> Prediction:
        first_day = len(loads) + 1 - HORIZON_DAYS
        scaled = (loads - fit.centre_kwh) / fit.scale_kwh
        inputs = self.inputs(scaled, states, first_day, chances)
        median = self.svr.predict(fit.svr, inputs.reshape(len(inputs), -1))
        mean = fit.mean_weights @ mean_terms(scaled, first_day, median)
        curves = np.array([mean, *band_offsets(fit.band, mean), median]).reshape(4, *chances.shape)
        offsets = curves[1:3]
        offsets *= _BAND_GROWTH
        offsets += curves[3]
        curves *= fit.scale_kwh
        curves += fit.centre_kwh
        if not exports:
            np.maximum(curves, 0.0, out=curves)
        return Prediction(
            self.name, {self.name: 1.0}, kwh=curves[0], p10=curves[1], p50=curves[3], p90=curves[2]
        )

    def _refit(self, past: Past, previous: Fit | None) -> Fit | None:
        """None if too few days were observed."""
        days = training_days(past, TRAINING_DAYS + _LAG_DAYS)
        first_day = max(len(days.loads) - TRAINING_DAYS, INPUT_DAYS)
        if past.changed_on is not None:
            since_change = max(past.last_day + 1 - past.changed_on, 0)
            if (
                np.count_nonzero(days.observed[max(len(days.loads) - since_change, 0) :])
                >= _LEAST_DAYS * past.slots
            ):
                first_day = max(first_day, len(days.loads) - since_change)
        observed = days.observed[first_day:]
        rows = np.flatnonzero(observed)
        if len(rows) < _LEAST_DAYS * past.slots:
            return None

        states = days.loads > past.threshold_kwh
        states[-len(past.states) :] = past.states
        patterns = patterns_from(states[:-1], first_day)
        counts = count_outcomes(patterns, states[first_day:], observed)

        targets = days.loads[first_day:].take(rows)
        centre_kwh, scale_kwh = float(targets.mean()), max(float(targets.std()), _LEAST_SCALE_KWH)
        targets = (targets - centre_kwh) / scale_kwh
        scaled = (days.loads[:-1] - centre_kwh) / scale_kwh
        inputs = self.inputs(scaled, states[:-1], first_day, excited_chances(patterns, counts))
        inputs = inputs.reshape(len(inputs), -1)
        svr = self.svr.fit(_columns(inputs, rows), targets, previous.svr if previous else None)

        median = self.svr.predict(svr, inputs)
        terms = _columns(mean_terms(scaled, first_day, median), rows)
        mean_weights = fit_mean_weights(terms, targets)
        recent = slice(-_BAND_DAYS * past.slots, None)
        band = fit_band(mean_weights @ terms[:, recent], targets[recent] - terms[0, recent], _BAND_TAIL)
        fitted_days = len(rows) // past.slots
        return Fit(
            past.last_day, past.last_day, fitted_days, centre_kwh, scale_kwh, counts, mean_weights, band, svr
        )


def _extended(days: Days) -> Days:
    return np.concatenate([days, days[-7 : HORIZON_DAYS - 8]])


def _columns(matrix: Floats, chosen: Ints) -> Floats:
    return matrix if len(chosen) == matrix.shape[1] else matrix.take(chosen, axis=1)
