"""`profile`: each meter's recent and long-run profiles, read by one network that the whole fleet shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from forecasting.arrays import Floats
from forecasting.models.batches import batches_of, pack_memory, unpack_memory
from forecasting.models.calibration import calibrate
from forecasting.models.fallback import FALLBACK, fallback_prediction
from forecasting.models.interface import HORIZON_DAYS, Outcome, Past, Prediction
from forecasting.models.pool import Pool, read_pool
from forecasting.models.pooled.inputs import Question, inputs_for
from forecasting.models.pooled.network import CURVES, Layers, outputs_for
from forecasting.models.pooled.samples import samples_from
from forecasting.models.weekday_profiles import update_profiles

_HORIZON = tuple(range(1, HORIZON_DAYS + 1))
# With fewer days of readings than the first the network is not asked. Under the second it has not seen
# every weekday, and the forecast says that it is a fallback.
_FEWEST_DAYS = 0.9
_SETTLED_DAYS = 6.5
# A meter's inputs take 62 kB, and should stay in the processor's cache.
_ASKED_AT_ONCE = 24
_VERSION = 1


class _Memory(msgspec.Struct, array_like=True):
    # The last day that had its chance to be a sample.
    taught: int = 0
    profiles: bytes = b""
    calibration: bytes = b""
    # Between the states, on that day and the days before it.
    thresholds_kwh: list[float] = []


@dataclass(frozen=True, slots=True)
class Profile:
    # `combined` calibrates its own band, and takes the network's as it comes.
    calibrated: bool = True

    @property
    def name(self) -> str:
        return "profile"

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        shared = read_pool(pool)
        outcomes: dict[int, Outcome] = {}
        networks = [shared.layers_for(past.last_day) for past in pasts]
        for batch in batches_of(
            (past.slots, id(layers)) for past, layers in zip(pasts, networks, strict=True)
        ):
            kept = [unpack_memory(memories[index], _Memory, _VERSION) for index in batch]
            done = self._outcomes([pasts[index] for index in batch], kept, networks[batch[0]], shared)
            outcomes |= dict(zip(batch, done, strict=True))
        return [outcomes[index] for index in range(len(pasts))]

    def _outcomes(
        self, pasts: list[Past], memories: list[_Memory], layers: Layers, pool: Pool
    ) -> list[Outcome]:
        profiles, stored_profiles = update_profiles(pasts, [memory.profiles for memory in memories])
        questions = [Question(past, own, _HORIZON) for past, own in zip(pasts, profiles, strict=True)]
        days_seen = [int(np.count_nonzero(past.observed)) / past.slots for past in pasts]
        curves, chances = _curves(questions, days_seen, layers)
        calibrations = [memory.calibration for memory in memories]
        if self.calibrated:
            calibrations = calibrate(pasts, curves, calibrations)
        untaught = [memory.taught != past.last_day for past, memory in zip(pasts, memories, strict=True)]
        samples = samples_from(
            questions, untaught, [each.thresholds_kwh for each in memories], pool.one_sample_in
        )

        outcomes, (kwh, p10, p50, p90) = [], curves.swapaxes(0, 1)
        for row, past in enumerate(pasts):
            model = self.name if days_seen[row] >= _SETTLED_DAYS else f"{self.name}-{FALLBACK}"
            weights = {self.name if days_seen[row] >= _FEWEST_DAYS else FALLBACK: 1.0}
            thresholds = [past.threshold_kwh, *memories[row].thresholds_kwh[not untaught[row] :]][
                :HORIZON_DAYS
            ]
            memory = pack_memory(
                _Memory(past.last_day, stored_profiles[row], calibrations[row], thresholds), _VERSION
            )
            prediction = Prediction(model, weights, kwh[row], p10[row], p50[row], p90[row], chances[row])
            outcomes.append(Outcome(prediction, memory, samples[row]))
        return outcomes


def _curves(questions: list[Question], days_seen: list[float], layers: Layers) -> tuple[Floats, Floats]:
    """(meters, 4, HORIZON_DAYS, slots) of mean, p10, p50 and p90, and the chances of the excited state."""
    curves = np.empty((len(questions), CURVES, HORIZON_DAYS, questions[0].past.slots))
    chances = np.empty_like(curves[:, 0])
    asked = []
    for row, question in enumerate(questions):
        if days_seen[row] >= _FEWEST_DAYS:
            asked.append(row)
        else:
            plain = fallback_prediction(question.past, "profile")
            curves[row] = plain.kwh, plain.p10, plain.p50, plain.p90
            chances[row] = question.past.states.mean()
    for first in range(0, len(asked), _ASKED_AT_ONCE):
        rows = asked[first : first + _ASKED_AT_ONCE]
        inputs = inputs_for([questions[row] for row in rows])
        outputs = outputs_for(layers, inputs.values)
        loads = inputs.base_kwh + inputs.spread_kwh * outputs[:, :CURVES]
        curves[rows] = loads.reshape(len(rows), *curves.shape[1:])
        corrected = (inputs.counted_chances + outputs[:, CURVES:]).clip(0, 1)
        chances[rows] = corrected.reshape(len(rows), *chances.shape[1:])
    return curves, chances
