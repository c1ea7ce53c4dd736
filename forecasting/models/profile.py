"""`profile`: each meter's recent and long-run profiles, read by one network that the whole fleet shares."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from forecasting.arrays import Floats
from forecasting.models.calibration import calibrated
from forecasting.models.fallback import FALLBACK, fallback_prediction
from forecasting.models.interface import HORIZON_DAYS, Outcome, Past, Prediction
from forecasting.models.pool import layers_for
from forecasting.models.pooled.inputs import Question, inputs_for
from forecasting.models.pooled.lessons import lessons_from
from forecasting.models.pooled.network import OUTPUTS, activations
from forecasting.models.weekday_profiles import WeekdayProfiles

_HORIZON = tuple(range(1, HORIZON_DAYS + 1))
# With fewer days of readings than the first the network is not asked; under the second it has not seen
# every weekday, and the forecast says that it is a fallback.
_FEWEST_DAYS = 0.9
_SETTLED_DAYS = 6.5
# Enough to spread NumPy's cost a call, few enough for the processor's cache.
_METERS_AT_ONCE = 32


class _Memory(msgspec.Struct, array_like=True, tag="profile/1"):
    profiles: bytes = b""
    calibration: bytes = b""
    taught_to: int = 0


_decode = msgspec.msgpack.Decoder(_Memory).decode


@dataclass(frozen=True, slots=True)
class Profile:
    # `combined` calibrates its own band, and takes the network's as it comes.
    calibrate: bool = True

    @property
    def name(self) -> str:
        return "profile"

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        alike = defaultdict(list)
        for index, past in enumerate(pasts):
            alike[past.slots, past.last_day].append(index)
        outcomes: dict[int, Outcome] = {}
        for indexes in alike.values():
            for start in range(0, len(indexes), _METERS_AT_ONCE):
                part = indexes[start : start + _METERS_AT_ONCE]
                done = self._forecast_alike([pasts[n] for n in part], [memories[n] for n in part], pool)
                outcomes.update(zip(part, done, strict=True))
        return [outcomes[index] for index in range(len(pasts))]

    def _forecast_alike(self, pasts: list[Past], stored: list[bytes], pool: bytes | None) -> list[Outcome]:
        memories = [_decode(memory) if memory else _Memory() for memory in stored]
        questions = []
        for past, memory in zip(pasts, memories, strict=True):
            memory.profiles = WeekdayProfiles.brought_up_to(past, memory.profiles)
            questions.append(Question(past, WeekdayProfiles.decode(memory.profiles), _HORIZON))
        new_days = [memory.taught_to != past.last_day for past, memory in zip(pasts, memories, strict=True)]
        lessons = lessons_from(questions, new_days)
        outcomes = []
        for past, memory, lesson, curves in zip(
            pasts, memories, lessons, _curves(questions, pool), strict=True
        ):
            prediction = self._prediction(past, curves)
            if self.calibrate:
                prediction, memory.calibration = calibrated(past, prediction, memory.calibration)
            memory.taught_to = past.last_day
            outcomes.append(Outcome(prediction, msgspec.msgpack.encode(memory), lesson))
        return outcomes

    def _prediction(self, past: Past, curves: Floats) -> Prediction:
        days_seen = np.count_nonzero(past.observed) / past.slots
        if days_seen < _FEWEST_DAYS:
            return fallback_prediction(past, self.name)
        model = self.name if days_seen >= _SETTLED_DAYS else f"{self.name}-{FALLBACK}"
        return Prediction(model, {self.name: 1.0}, *(curves if past.exports else np.maximum(curves, 0)))


def _curves(questions: list[Question], pool: bytes | None) -> Floats:
    """(meters, OUTPUTS, HORIZON_DAYS, slots), for meters that close the same day."""
    inputs = inputs_for(questions)
    outputs = activations(layers_for(pool, questions[0].past.last_day), inputs.values)[2]
    outputs = outputs.reshape(len(questions), OUTPUTS, HORIZON_DAYS, -1)
    return (inputs.base_kwh[:, None] + inputs.spread_kwh[:, None] * outputs).astype(np.float64)
