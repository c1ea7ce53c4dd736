"""`profile`: each meter's recent and long-run profiles, read by one network that the whole fleet shares."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.formats import refuse_newer
from forecasting.models.calibration import calibrated
from forecasting.models.fallback import FALLBACK, fallback_prediction
from forecasting.models.interface import HORIZON_DAYS, Outcome, Past, Prediction
from forecasting.models.pool import Pool, read_pool
from forecasting.models.pooled.inputs import inputs_for
from forecasting.models.pooled.lessons import lesson_from
from forecasting.models.pooled.network import OUTPUTS, activations
from forecasting.models.weekday_profiles import WeekdayProfiles

_HORIZON = tuple(range(1, HORIZON_DAYS + 1))
# With fewer days of readings than the first the network is not asked. Under the second it has not seen
# every weekday, and the forecast says that it is a fallback.
_FEWEST_DAYS = 0.9
_SETTLED_DAYS = 6.5

_VERSION = 1
# Version, slots a day, the last day that had its chance to be a lesson. The weekday profiles follow, and
# then the calibration.
_HEADER = struct.Struct("<BHi")


@dataclass(frozen=True, slots=True)
class Profile:
    # `combined` calibrates its own band, and takes the network's as it comes.
    calibrate: bool = True

    @property
    def name(self) -> str:
        return "profile"

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        shared = read_pool(pool)
        return [self._outcome(past, memory, shared) for past, memory in zip(pasts, memories, strict=True)]

    def _outcome(self, past: Past, memory: bytes, pool: Pool) -> Outcome:
        refuse_newer(memory, _VERSION, "The profile model's memory")
        end = _HEADER.size + WeekdayProfiles.size(past.slots)
        _, slots, taught_to = _HEADER.unpack_from(memory) if len(memory) >= end else (0, 0, 0)
        # A memory of days to come is from an earlier replay of the same meter.
        if slots == past.slots and taught_to <= past.last_day:
            profiles, calibration = WeekdayProfiles.unpack(memory[_HEADER.size : end]), memory[end:]
        else:
            profiles, calibration = WeekdayProfiles.start(past), b""
        profiles.learn(past)
        packed = profiles.pack()

        prediction = self._prediction(past, profiles, pool)
        if self.calibrate:
            prediction, calibration = calibrated(past, prediction, calibration)
        lesson = lesson_from(past, profiles, pool.one_lesson_in) if taught_to != past.last_day else None
        return Outcome(
            prediction, _HEADER.pack(_VERSION, past.slots, past.last_day) + packed + calibration, lesson
        )

    def _prediction(self, past: Past, profiles: WeekdayProfiles, pool: Pool) -> Prediction:
        days_seen = np.count_nonzero(past.observed) / past.slots
        if days_seen < _FEWEST_DAYS:
            return fallback_prediction(past, self.name)
        inputs = inputs_for(past, profiles, _HORIZON)
        outputs = activations(pool.layers_for(past.last_day), inputs.values)[2].astype(np.float64)
        curves = (inputs.base_kwh + inputs.spread_kwh * outputs).reshape(OUTPUTS, HORIZON_DAYS, -1)
        model = self.name if days_seen >= _SETTLED_DAYS else f"{self.name}-{FALLBACK}"
        return Prediction(model, {self.name: 1.0}, curves[0], curves[1], curves[2], curves[3])
