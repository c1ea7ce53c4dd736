"""Takes weather and clock changes out of a meter's days for `combined`'s members, and puts them back."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.interface import HORIZON_DAYS, Past
from forecasting.models.pool import Pool
from forecasting.models.pooled.day_weights import Recent, day_weights
from forecasting.models.sun_clock import follows_sun, on_coming_clock, sun_moved
from forecasting.models.weather.effect import Effect
from forecasting.models.weather.fleet import note_of
from forecasting.models.weather.learning import effect_from, learned, worth_teaching

# What weather leaves unexplained at a site with panels is mostly the clouds of one day. The members take it
# for a habit that lasts, so their forecasts are moved this far towards the mean of like days.
_STEADYING = 0.25
_HORIZON = tuple(range(1, HORIZON_DAYS + 1))


@dataclass(slots=True)
class Setting:
    # What the members are shown.
    plain: Past
    # What is kept of the meter's response to weather. It outlasts a spell without any.
    response: bytes
    effect: Effect | None = None
    # (days, slots): what it has added to the window.
    weather_kwh: Floats | None = None
    moves_sun: bool = False

    def restore(self, curves: Floats, chances: Floats, members: Floats) -> Floats | None:
        """Put forecasts in the horizon's weather and on its clock. Return `Prediction.weather_kwh`.

        Each ends in (HORIZON_DAYS, slots). `curves` are the leader's; `members` has each one's mean and p50.
        """
        if not self.effect and not self.moves_sun:
            return None
        if self.effect and self.plain.exports:
            usual = _usual_loads(self.plain)
            curves += _STEADYING * (usual - curves[0])
            members += _STEADYING * (usual - members[:, :1])
        plain = curves.copy()
        curves[:], members[:] = self._restored(plain), self._restored(members)
        if self.effect:
            self.effect.widen(curves)
        chances[:] = _chances_moved(chances, plain, curves, self.plain.threshold_kwh)
        return None if self.weather_kwh is None else np.concatenate([self.weather_kwh, curves[0] - plain[0]])

    def _restored(self, curves: Floats) -> Floats:
        if self.moves_sun and self.plain.clock_shifts is not None:
            curves = sun_moved(curves, self.plain.clock_shifts[-HORIZON_DAYS:])
        return self.effect.put_back(curves) if self.effect else curves

    def noted(self, sample: bytes | None) -> bytes | None:
        coefficients = worth_teaching(self.response) if sample and self.effect else None
        return sample + note_of(self.plain, coefficients) if sample and coefficients is not None else sample


def setting_of(past: Past, response: bytes, pool: Pool) -> Setting:
    plain, effect, weather_kwh = past, None, None
    if weather := past.weather:
        response = learned(past, weather, response, pool.responses_for(past.last_day))
        effect = effect_from(past, weather, response)
        plain = effect.taken_out(past)
        weather_kwh = past.loads - plain.loads
        if weather.has_irradiance:
            # Irradiance is on the sun's time already.
            plain = replace(plain, clock_shifts=None)
    if follows_sun(plain):
        return Setting(on_coming_clock(plain), response, effect, weather_kwh, moves_sun=True)
    return Setting(plain, response, effect, weather_kwh)


def _usual_loads(past: Past) -> Floats:
    """(HORIZON_DAYS, slots): the recent mean of each day's type."""
    calendar = day_weights(past.country, past.last_day, _HORIZON, past.changed_on)
    weights = calendar.recent[:, Recent.TYPE, -len(past.loads) :]
    trust = past.known + 1e-7
    return np.asarray(weights @ (past.loads * trust) / (weights @ trust))


def _chances_moved(chances: Floats, before: Floats, after: Floats, threshold_kwh: float) -> Floats:
    """The chances of passing the threshold, once (4, days, slots) of curves have moved.

    The odds move as they do under a logistic distribution through each side of the band.
    """
    curves = np.array([before, after])
    gaps = curves[:, 2] - threshold_kwh
    reach = np.where(gaps < 0, curves[:, 3] - curves[:, 2], curves[:, 2] - curves[:, 1])
    shares = np.tanh(np.log(3) * gaps / np.maximum(reach, 1e-9)) / 2
    return np.asarray((chances + shares[1] - shares[0]).clip(0, 1))
