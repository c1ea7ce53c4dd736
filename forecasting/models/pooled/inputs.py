"""The network's inputs: what a meter's recent days and weekday profiles say about each slot of a target day.

Loads enter as differences from a base profile, the recent mean of the target's day type, in spreads.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecasting.arrays import Floats
from forecasting.kernels import summing_kernel
from forecasting.models.interface import Past
from forecasting.models.pooled.bands import band_means
from forecasting.models.pooled.day_weights import WINDOW_DAYS, Recent, day_weights
from forecasting.models.pooled.network import INPUTS, Singles
from forecasting.models.pooled.window import window_of
from forecasting.models.weekday_profiles import WeekdayProfiles

_LARGEST_INPUT = 12.0

# The first rows of the inputs, in the order in which `_fill` writes them.
_CURVES = (
    *("type_fast", "type_latest", "type_flat", "weekday", "weekday_latest", "any", "any_fast", "any_latest"),
    *("analogue", "lowest", "low", "middle", "high", "highest", "week_lowest", "week_middle", "week_highest"),
    *("long_weekday", "long_type", "long_any", "long_holiday", "last", "second_last", "level", "repeated"),
    "repeating",
)
# A peak comes a little earlier or later each day, so these are also given blurred over so many hours.
_BLURRED = {
    0.5: ("any", "middle", "highest", "long_weekday", "long_any"),
    1.25: (
        *(
            "type_fast",
            "type_latest",
            "weekday",
            "weekday_latest",
            "any_fast",
            "analogue",
            "lowest",
            "middle",
        ),
        *(
            "highest",
            "week_middle",
            "week_highest",
            "long_weekday",
            "long_type",
            "last",
            "level",
            "repeating",
        ),
    ),
    math.inf: ("type_fast", "type_latest", "weekday_latest", "long_type"),
}
_BLURRED_ROWS = {
    hours: np.array([_CURVES.index(name) for name in names]) for hours, names in _BLURRED.items()
}


@dataclass(frozen=True, slots=True)
class Inputs:
    """The network's output, times `spread_kwh` and plus `base_kwh`, is a load."""

    # (INPUTS, targets × slots) and (targets × slots,)
    values: Singles
    base_kwh: Floats
    spread_kwh: float


def inputs_for(
    past: Past, profiles: WeekdayProfiles, days_ahead: tuple[int, ...], hidden_days: int = 0
) -> Inputs:
    """For the days so far ahead of the last one that is not hidden. A lesson hides its answer so."""
    origin, end, slots = past.last_day - hidden_days, len(past.loads) - hidden_days, past.slots
    changed_on = past.changed_on if origin - end + 1 < (past.changed_on or 0) <= origin else None
    calendar = day_weights(past.country, origin, days_ahead, changed_on)
    window = window_of(past.loads[:end], past.observed[:end], calendar.types, calendar.usual)

    targets = len(days_ahead)

    weights = calendar.recent.copy()
    weights[:, Recent.ANALOGUE] *= window.likeness.take(calendar.origins)
    weights = weights.reshape(-1, WINDOW_DAYS)
    recent = weights.dot(window.loads * window.trust)
    recent /= weights.dot(window.trust)
    recent = recent.reshape(targets, len(Recent), slots)
    bands = band_means(window.loads, window.trust, window.shares, calendar.banded)
    # Sums of the weekday profiles that matter, and the days in those sums.
    long = (calendar.weekdays * profiles.counts).dot(profiles.kwh)
    counts = calendar.weekdays.dot(profiles.counts)
    days_of_type = calendar.recent[:, Recent.TYPE_FLAT].dot(window.shares)

    values, base = np.empty((INPUTS, targets, slots), np.float32), recent[:, Recent.TYPE]
    row = _fill(
        *(recent, bands, long, counts, window.spread_kwh, window.curves, window.facts),
        *(calendar.flags, days_of_type, _clock(slots), values),
    )
    flat = values.reshape(-1, slots)
    for hours, rows in _BLURRED_ROWS.items():
        blurred = flat[row * targets : (row + len(rows)) * targets]
        values.take(rows, axis=0).reshape(-1, slots).dot(_blur(slots, hours), blurred)
        row += len(rows)
    np.matmul(base, _blur_changes(slots), values[-3:-1])
    values[-1] = 1
    values.clip(-_LARGEST_INPUT, _LARGEST_INPUT, out=values)
    return Inputs(values.reshape(INPUTS, -1), base.ravel() * np.float64(window.spread_kwh), window.spread_kwh)


@summing_kernel
def _fill(
    recent: Singles,
    bands: Singles,
    long: Floats,
    counts: Floats,
    spread_kwh: float,
    curves: Floats,
    facts: Floats,
    flags: Floats,
    days_of_type: Singles,
    clock: Floats,
    values: Singles,
) -> int:
    """Write the inputs that are not blurred, and return their number."""
    targets, profiles, slots = recent.shape
    # Named in `window._measure` and `DayWeights.flags`.
    last_mean, evening, daily_carry, weekly_carry, mean_carry = (
        facts[0],
        facts[1],
        facts[5],
        facts[6],
        facts[7],
    )
    row = 0
    for target in range(targets):
        holiday, bridge, year_end, tomorrow = (
            flags[target, 0],
            flags[target, 1],
            flags[target, 2],
            flags[target, 3],
        )
        first = 4 * target
        # A long profile counts by how many days it rests on.
        weekday_share, type_share = 1 / (counts[first] + 2), 1 / (counts[first + 1] + 2)
        any_share, holiday_share = 1 / (counts[first + 2] + 2), 1 / (counts[first + 3] + 2)
        mean, least, lately = 0.0, math.inf, 0.0
        for slot in range(slots):
            mean += recent[target, 0, slot] / slots
            least = min(least, recent[target, 0, slot])
            lately += (recent[target, 1, slot] - recent[target, 0, slot]) / slots
        for slot in range(slots):
            base = np.float64(recent[target, 0, slot])
            long_type = long[first + 1, slot] / (counts[first + 1] + 1e-9)
            working, rest = (
                recent[target, profiles - 2, slot] - base,
                recent[target, profiles - 1, slot] - base,
            )
            for row in range(9):
                values[row, target, slot] = recent[target, row + 1, slot] - base
            for row in range(5):
                values[9 + row, target, slot] = bands[target, row, slot] - base
            for row in range(3):
                values[14 + row, target, slot] = bands[targets, 2 * row, slot] - base
            others = (
                (long[first, slot] - counts[first] * long_type) / spread_kwh * weekday_share,
                (long[first + 1, slot] / spread_kwh - counts[first + 1] * base) * type_share,
                (long[first + 2, slot] / spread_kwh - counts[first + 2] * base) * any_share,
                long[first + 3, slot] / spread_kwh * holiday_share,
                curves[0, slot],
                curves[1, slot],
                curves[2, slot] * (last_mean + lately) / 2,
                curves[0, slot] * curves[3, slot],
                curves[3, slot],
                # The base's height: above zero, its day's mean and its day's least.
                base / math.sqrt(1 + abs(base)),
                (base - mean) / math.sqrt(1 + abs(base - mean)),
                (base - least) / math.sqrt(1 + base - least),
                daily_carry * curves[0, slot],
                weekly_carry * (recent[target, 4, slot] - base),
                mean_carry * (recent[target, 1, slot] - base),
                # The last reading and the last evening, fading into the new day.
                tomorrow * clock[0, slot] * (recent[target, 8, slots - 1] - base) * (1 - facts[14]),
                tomorrow * clock[1, slot] * curves[0, slots - 1],
                tomorrow * clock[2, slot] * evening,
                holiday * working,
                bridge * rest,
                year_end * rest,
                clock[3, slot],
                clock[4, slot],
                mean / math.sqrt(1 + abs(mean)),
                counts[first] * weekday_share,
                1 / (0.5 + days_of_type[target]),
            )
            row = 17
            for other in others:
                values[row, target, slot] = other
                row += 1
        for fact in facts:
            for slot in range(slots):
                values[row, target, slot] = fact
            row += 1
        for flag in flags[target, 3:]:
            for slot in range(slots):
                values[row, target, slot] = flag
            row += 1
    return row


@cache
def _clock(slots: int) -> Floats:
    """(5, slots): three decays from midnight, then the time of day as a sine and a cosine."""
    hours = (np.arange(slots) + 0.5) * 24 / slots
    decays = [np.exp(-hours / lasting) for lasting in (0.75, 2.0, 6.0)]
    return np.array([*decays, np.sin(hours * np.pi / 12), np.cos(hours * np.pi / 12)]).round(9)


@cache
def _blur(slots: int, hours: float) -> Singles:
    """A Gaussian that wraps round midnight."""
    apart = np.abs(np.arange(slots) - np.arange(slots)[:, None])
    widths = np.minimum(apart, slots - apart) * (24 / slots) / hours
    blur = np.where(widths < 4, np.exp(-0.5 * widths**2), 0)
    return np.asarray(blur / blur.sum(axis=0), np.float32)


@cache
def _blur_changes(slots: int) -> Singles:
    """(2, slots, slots): what a slight and a strong blur add to a profile."""
    return np.array([_blur(slots, hours) - np.eye(slots) for hours in (0.4, 1.5)], np.float32)
