"""What a model is given and what it returns.

Models work on wall-clock slots: 48 or 96 a day, whatever the clock did. The close step maps them to
real intervals. Days are proleptic ordinals (`date.toordinal()`), loads are net kWh a slot.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.local_weather import LocalWeather

HORIZON_DAYS = 3


# These are not frozen, which would make each take four times as long to build.
@dataclass(slots=True)
class Past:
    """All that a model may know of one meter. It ends with `last_day`; the forecast starts after it."""

    meter_id: str
    last_day: int
    # (days, slots): the exact window, oldest first, 1 to 35 days, gaps filled. Always finite.
    loads: Floats
    # (days, slots): false where a load was filled in, for a gap or for a faulty reading.
    observed: Bools
    # (days, slots): the state matrix, true where the load is above `threshold_kwh`.
    states: Bools
    threshold_kwh: float
    # Decodes up to n days before the exact window from load features: (days, slots), oldest first,
    # ending the day before `loads` starts. A day with no readings is NaN. Call it only to refit.
    older: Callable[[int], Floats]
    exports: bool = False
    country: str | None = None
    meter_class: str = "unknown"
    # The first day of the latest lasting change of load, if the drift detector has found one.
    changed_on: int | None = None
    # Its station as it was known when `last_day` ended. None without weather for the next day.
    weather: LocalWeather | None = None
    # (days + HORIZON_DAYS,): how many minutes each day's clock is ahead of that of the forecast's first
    # day. None if all are the same.
    clock_shifts: Ints | None = None
    # (days, slots): true where `loads` has the baseline of a dispatch. None if it has none.
    stand_ins: Bools | None = None

    @property
    def known(self) -> Bools:
        """The loads to forecast from. Only those that were `observed` are fit to be scored against.

        Dispatches take the same hours again and again, so passing over them would skew any mean of days.
        """
        return self.observed if self.stand_ins is None else self.observed | self.stand_ins

    @property
    def slots(self) -> int:
        return int(self.loads.shape[1])


@dataclass(slots=True)
class Prediction:
    """Three days ahead. Each array is (HORIZON_DAYS, slots), and `kwh` is the mean."""

    model: str
    weights: Mapping[str, float]
    kwh: Floats
    p10: Floats
    p50: Floats
    p90: Floats
    # The chance of the excited state, from a model that knows it.
    excited: Floats | None = None
    # (days + HORIZON_DAYS, slots): how much of the past's loads, and then of `kwh`, is due to weather
    # unlike that of the last weeks. None if no weather was used.
    weather_kwh: Floats | None = None


@dataclass(slots=True)
class Outcome:
    prediction: Prediction
    # What the model keeps of this meter until its next call: versioned plain numbers.
    memory: bytes
    # What this meter's newest day adds to the training of the pooled model, if anything.
    sample: bytes | None = None
    # Why the prediction was made without a user's model. Whoever runs the model reports it.
    failure: Exception | None = None


class Model(Protocol):
    """Learns from the days that it has not seen yet, then forecasts.

    A meter's outcome depends only on its own past and memory and on the pool, never on the rest of the
    batch. A first call has empty memory and may come with a long past. Days may be skipped between
    calls. A second call for the same `last_day`, after a late reading, must not learn that day twice.
    """

    @property
    def name(self) -> str: ...

    def forecast(self, pasts: Sequence[Past], memories: Sequence[bytes], pool: bytes | None) -> list[Outcome]:
        """`pool` is the trained model that the fleet shares, or None before there is one."""
        ...
