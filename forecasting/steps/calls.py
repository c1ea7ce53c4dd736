"""What is kept of a meter's dispatches. Only one that is enrolled, or has been called, has this record."""

import msgspec
import numpy as np

from forecasting.demand_response.dispatch import Dispatch
from forecasting.demand_response.like_days import Load
from forecasting.demand_response.reducible import Answers
from forecasting.demand_response.settlement import Settlement
from forecasting.meter.calendar import DAY_SECONDS, touched_by
from forecasting.meter.forecast import Forecast
from forecasting.meter.past_forecasts import PastForecast
from forecasting.meter.reading import DWH_PER_KWH

# A result can be revised while its day is in the exact window, and is kept until it is this old.
KEPT_DAYS = 70
_ANSWERS_KEPT = 12
_MOST_STEPS = 32_000
_TURN_HALF_LIFE_SECONDS = 14 * DAY_SECONDS


class DayForecast(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """The mean of a forecast that was made before its day began."""

    start: int
    minutes: int
    step_dwh: int
    steps: bytes

    @classmethod
    def of(cls, forecast: Forecast, until: int) -> "DayForecast":
        """Its first day, and as much more as reaches `until`."""
        wanted = max(forecast.first_day_intervals, -((forecast.start - until) // (60 * forecast.minutes)))
        mean = forecast.steps[: len(forecast.steps) // 4]
        return cls(forecast.start, forecast.minutes, forecast.step_dwh, mean[: 2 * wanted])

    @classmethod
    def of_past(cls, past: PastForecast) -> "DayForecast":
        dwh = past.kwh() * DWH_PER_KWH
        step_dwh = 1 + int(np.abs(dwh).max()) // _MOST_STEPS
        return cls(past.start, 30, step_dwh, np.rint(dwh / step_dwh).astype("<i2").tobytes())

    @property
    def end(self) -> int:
        return self.start + len(self.steps) // 2 * 60 * self.minutes

    def mean_kw(self, start: int, end: int) -> float:
        """Of its size, in the intervals that this time touches."""
        steps = np.frombuffer(self.steps, "<i2")[touched_by(start, end, self.start, self.minutes)].tolist()
        return float(
            sum(map(abs, steps)) * self.step_dwh * 60 / (DWH_PER_KWH * self.minutes * max(1, len(steps)))
        )

    def load(self) -> Load:
        return Load(
            self.start, self.minutes, np.frombuffer(self.steps, "<i2") * (self.step_dwh / DWH_PER_KWH)
        )


class Call(msgspec.Struct, array_like=True, gc=False):
    """One meter in one dispatch."""

    dispatch: Dispatch
    # It stays, so that its revisions go on if the id comes again.
    cancelled: bool = False
    result: Settlement | None = None
    # Of the last message, or -1.
    revision: int = -1
    # The share of its reducible load that it shed.
    answer: float | None = None
    # The placement and the load in watts that its groups have been told of.
    booked: tuple[str, int] | None = None


class Calls(msgspec.Struct, array_like=True, gc=False):
    by_id: dict[str, Call] = {}
    # By the local day of a dispatch's start. None if the history before that day gives none.
    forecasts: dict[int, DayForecast | None] = {}
    # Those of the calls that have been let go of, oldest first.
    earlier_answers: list[float] = []

    def __bool__(self) -> bool:
        return bool(self.by_id or self.forecasts or self.earlier_answers)

    def standing(self) -> dict[str, Call]:
        return {name: call for name, call in self.by_id.items() if not call.cancelled}

    def answers(self, now: int) -> Answers | None:
        if not (self.by_id or self.earlier_answers):
            return None
        past = sorted(
            (call.dispatch.start, call.answer is None, call.answer or 0.0)
            for call in self.standing().values()
            if call.dispatch.start < now
        )
        shares = [*self.earlier_answers, *(share for _, unknown, share in past if not unknown)][
            -_ANSWERS_KEPT:
        ]
        lately = sum(0.5 ** ((now - start) / _TURN_HALF_LIFE_SECONDS) for start, _, _ in past)
        return Answers(len(shares), round(sum(shares), 3), round(lately, 3))

    def let_go(self, now: int) -> None:
        old = [
            name for name, call in self.by_id.items() if now - call.dispatch.start > KEPT_DAYS * DAY_SECONDS
        ]
        for name in sorted(old, key=lambda name: self.by_id[name].dispatch.start):
            if (answer := self.by_id.pop(name).answer) is not None:
                self.earlier_answers = [*self.earlier_answers, answer][-_ANSWERS_KEPT:]
