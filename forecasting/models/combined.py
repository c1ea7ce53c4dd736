"""`combined`: the other models under each meter's own minimum-variance weights, with a calibrated band."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from forecasting.formats import refuse_newer
from forecasting.models.calibration import calibrated
from forecasting.models.catalog import model_named
from forecasting.models.fallback import FALLBACK
from forecasting.models.interface import Model, Outcome, Past, Prediction
from forecasting.models.member_errors import MemberErrors
from forecasting.models.profile import Profile

_VERSION = 1


class _Memory(msgspec.Struct, array_like=True):
    """Stored as msgpack, after one byte for the version."""

    members: dict[str, bytes] = {}
    errors: bytes = b""
    calibration: bytes = b""


_DECODER = msgspec.msgpack.Decoder(_Memory)


@dataclass(frozen=True, slots=True)
class Combined:
    # The first leads: it gives the band its shape, and alone serves a meter with little history.
    members: tuple[str, ...] = ("profile", "visvm", "similar-days")

    @property
    def name(self) -> str:
        return "combined"

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        decoded = [_decoded(memory) for memory in memories]
        outcomes: list[dict[str, Outcome]] = [{} for _ in pasts]
        for name in self.members:
            if served := [index for index, past in enumerate(pasts) if _serves(name, past)]:
                own_memories = [decoded[index].members.get(name, b"") for index in served]
                results = _member(name).forecast([pasts[index] for index in served], own_memories, pool)
                for index, outcome in zip(served, results, strict=True):
                    outcomes[index][name] = outcome
        return list(map(self._combine, pasts, decoded, outcomes))

    def _combine(self, past: Past, memory: _Memory, outcomes: dict[str, Outcome]) -> Outcome:
        predictions = [outcome.prediction for outcome in outcomes.values()]
        leader = predictions[0]
        errors = MemberErrors.decode(memory.errors, len(outcomes), past.slots)
        errors.learn(past)
        if FALLBACK in leader.model:
            raw = Prediction(
                f"{self.name}-{FALLBACK}", leader.weights, leader.kwh, leader.p10, leader.p50, leader.p90
            )
            errors.day = 0
        else:
            weights = errors.weights()
            means = np.array([prediction.kwh for prediction in predictions])
            medians = np.array([prediction.p50 for prediction in predictions])
            kwh = (means.T @ weights).T - weights @ errors.biases_kwh()
            p50 = (medians.T @ weights).T
            shift = p50 - leader.p50
            published = dict(zip(outcomes, weights.tolist(), strict=True))
            raw = Prediction(self.name, published, kwh, leader.p10 + shift, p50, leader.p90 + shift)
            errors.day, errors.forecasts = past.last_day + 1, means[:, 0]
        prediction, calibration = calibrated(past, raw, memory.calibration)
        kept = _Memory(
            {name: outcome.memory for name, outcome in outcomes.items()}, errors.encode(), calibration
        )
        lesson = next((outcome.lesson for outcome in outcomes.values() if outcome.lesson), None)
        return Outcome(prediction, bytes([_VERSION]) + msgspec.msgpack.encode(kept), lesson)


def _decoded(memory: bytes) -> _Memory:
    refuse_newer(memory, _VERSION, "The combined model's memory")
    try:
        return _DECODER.decode(memory[1:])
    except msgspec.DecodeError:
        # Empty, or another model's. All of it can be learned again from the history.
        return _Memory()


def _member(name: str) -> Model:
    return Profile(calibrate=False) if name == "profile" else model_named(name)


def _serves(name: str, past: Past) -> bool:
    if name == "similar-days":
        return past.slots == 96 and past.meter_class != "residential"
    return True
