"""`combined`: the other models under each meter's own minimum-variance weights, with a calibrated band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import msgspec
import numpy as np

from forecasting.arrays import Floats
from forecasting.models.batches import batches_of, pack_memory, unpack_memory
from forecasting.models.calibration import calibrate
from forecasting.models.catalog import model_named
from forecasting.models.fallback import FALLBACK
from forecasting.models.interface import HORIZON_DAYS, Model, Outcome, Past, Prediction
from forecasting.models.member_errors import MemberErrors
from forecasting.models.own.model import OwnModel
from forecasting.models.pool import read_pool
from forecasting.models.profile import Profile
from forecasting.models.setting import Setting, setting_of
from forecasting.models.visvm import visvm
from forecasting.models.weekly_loads import hold_weekly_loads

_VERSION = 1
# The weights are fitted to the means. A mix of medians lands between an idle day and a busy one, where
# the load never is, so the band moves only this far from the leader's median towards it.
_MEDIAN_PULL = 0.6
# A bias learned while a home was lived in must not swamp its load when it is empty.
_MOST_BIAS = 0.15


class _Memory(msgspec.Struct, array_like=True):
    members: dict[str, bytes] = {}
    errors: bytes = b""
    calibration: bytes = b""
    response: bytes = b""


@dataclass(frozen=True, slots=True)
class Combined:
    # The first leads: it gives the band its shape, and alone serves a meter with little history.
    members: tuple[str, ...] = ("profile", "visvm", "similar-days")
    # A user's models, which join those.
    added: tuple[OwnModel, ...] = ()

    @property
    def name(self) -> str:
        return "+".join(["combined", *(model.name for model in self.added)])

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        kept = [unpack_memory(memory, _Memory, _VERSION) for memory in memories]
        shared = read_pool(pool)
        settings = [setting_of(past, own.response, shared) for past, own in zip(pasts, kept, strict=True)]
        by_member: list[dict[str, Outcome]] = [{} for _ in pasts]
        for name in self.members:
            if served := [index for index, past in enumerate(pasts) if _serves(name, past)]:
                own_memories = [kept[index].members.get(name, b"") for index in served]
                results = _member(name).forecast(
                    [settings[index].plain for index in served], own_memories, pool
                )
                for index, outcome in zip(served, results, strict=True):
                    by_member[index][name] = outcome
        for model in self.added:
            results = model.without_bands(pasts, [memory.members.get(model.name, b"") for memory in kept])
            for own, outcome in zip(by_member, results, strict=True):
                own[model.name] = outcome

        outcomes: dict[int, Outcome] = {}
        for batch in batches_of((past.slots, len(own)) for past, own in zip(pasts, by_member, strict=True)):
            done = self._combine(
                [pasts[n] for n in batch],
                [settings[n] for n in batch],
                [kept[n] for n in batch],
                [by_member[n] for n in batch],
            )
            outcomes |= dict(zip(batch, done, strict=True))
        return [outcomes[index] for index in range(len(pasts))]

    def _combine(
        self,
        pasts: list[Past],
        settings: list[Setting],
        memories: list[_Memory],
        by_member: list[dict[str, Outcome]],
    ) -> list[Outcome]:
        predictions = [[outcome.prediction for outcome in own.values()] for own in by_member]
        leaders, members = [own[0] for own in predictions], len(predictions[0])
        settled = np.array([FALLBACK not in leader.model for leader in leaders])
        errors = MemberErrors(pasts, [memory.errors for memory in memories], members)
        weights = np.where(settled[:, None], errors.weights, np.arange(members) == 0)

        # (meters, members, mean or median, days, slots), then (meters, mean or quantile, days, slots).
        centres = np.array([[(each.kwh, each.p50) for each in own] for own in predictions])
        curves = np.array([(each.kwh, each.p10, each.p50, each.p90) for each in leaders])
        chances = np.array([_chances(each.plain, own) for each, own in zip(settings, leaders, strict=True)])
        # A user's models saw the days as they were.
        ours = centres[:, : members - len(self.added)]
        weather_kwh = [each.restore(*own) for each, *own in zip(settings, curves, chances, ours, strict=True)]
        for column, model in enumerate(self.added, members - len(self.added)):
            # The leader stands in for a user's model that failed or lacks history, in the scoring too, so
            # that a model that has been mended need not win its weight back.
            absent = np.array([own[column].model != model.name for own in predictions])
            centres[absent, column] = centres[absent, 0]
            weights[absent, 0] += weights[absent, column]
            weights[absent, column] = 0.0
        mixed = (weights[:, :, None, None, None] * centres).sum(axis=1)
        # The bias is taken out in proportion to the load, so that hours with none keep none.
        size = np.abs(mixed[:, 0])
        bias_shares = (weights * errors.biases_kwh).sum(axis=1) / (size.mean(axis=2).mean(axis=1) + 1e-9)
        curves[:, 0] = mixed[:, 0] - size * bias_shares.clip(-_MOST_BIAS, _MOST_BIAS)[:, None, None]
        curves[:, 1:] += _MEDIAN_PULL * (mixed[:, 1:] - curves[:, 2:3])
        calibrations = calibrate(
            pasts,
            curves,
            [memory.calibration for memory in memories],
            partial(hold_weekly_loads, pasts, chances),
        )
        stored_errors = errors.stored_with(centres[:, :, 0, 0], settled)

        outcomes, own_name = [], self.name
        kwh, p10, p50, p90 = curves.swapaxes(0, 1)
        for row, own in enumerate(by_member):
            if settled[row]:
                label, published = own_name, dict(zip(own, weights[row].tolist(), strict=True))
            else:
                label, published = f"{own_name}-{FALLBACK}", dict(leaders[row].weights)
            memory = _Memory(
                {name: each.memory for name, each in own.items()},
                stored_errors[row],
                calibrations[row],
                settings[row].response,
            )
            sample = settings[row].noted(next((each.sample for each in own.values() if each.sample), None))
            failure = next((each.failure for each in own.values() if each.failure), None)
            prediction = Prediction(
                label, published, kwh[row], p10[row], p50[row], p90[row], chances[row], weather_kwh[row]
            )
            outcomes.append(Outcome(prediction, pack_memory(memory, _VERSION), sample, failure))
        return outcomes


def _chances(past: Past, leader: Prediction) -> Floats:
    if leader.excited is None:
        return np.tile(past.states.mean(axis=0), (HORIZON_DAYS, 1))
    return leader.excited


def _member(name: str) -> Model:
    if name == "visvm":
        return replace(visvm(), banded=False)
    return Profile(calibrated=False) if name == "profile" else model_named(name)


def _serves(name: str, past: Past) -> bool:
    return name != "similar-days" or (past.slots == 96 and past.meter_class != "residential")
