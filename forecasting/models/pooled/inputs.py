"""The network's inputs: what a meter's recent days and weekday profiles say about each slot of a target day.

Loads enter as differences from a base profile, the recent mean of the target's day type, in spreads.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats, Singles
from forecasting.kernels import summing_kernel
from forecasting.models.blur import blur
from forecasting.models.interface import Past
from forecasting.models.pooled.bands import band_means
from forecasting.models.pooled.day_weights import WINDOW_DAYS, DayWeights, Recent, day_weights
from forecasting.models.pooled.network import FIRST_STATE_INPUT, INPUTS
from forecasting.models.pooled.products import product
from forecasting.models.pooled.states import fill_state_inputs
from forecasting.models.pooled.window import windows_of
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


class Question(NamedTuple):
    """Asks for some days ahead. A sample hides the past's last days, and counts from the one before them."""

    past: Past
    profiles: WeekdayProfiles
    days_ahead: tuple[int, ...]
    hidden_days: int = 0
    # What divided the states before the hidden days were known.
    earlier_threshold_kwh: float | None = None

    @property
    def threshold_kwh(self) -> float:
        return self.past.threshold_kwh if self.earlier_threshold_kwh is None else self.earlier_threshold_kwh

    def shown_days(self) -> tuple[Floats, Bools]:
        end = len(self.past.loads) - self.hidden_days
        return self.past.loads[:end], self.past.known[:end]

    def calendar(self) -> DayWeights:
        past, origin = self.past, self.past.last_day - self.hidden_days
        in_window = past.last_day - len(past.loads) + 1 < (past.changed_on or 0) <= origin
        return day_weights(past.country, origin, self.days_ahead, past.changed_on if in_window else None)


class Inputs(NamedTuple):
    """The network's output, times `spread_kwh` and plus `base_kwh`, is a load."""

    # (meters, INPUTS, targets × slots), (meters, 1, targets × slots) and (meters, 1, 1)
    values: Singles
    base_kwh: Floats
    spread_kwh: Floats

    @property
    def counted_chances(self) -> Singles:
        """(meters, 1, targets × slots): how often the slot was excited, which the network corrects."""
        return self.values[:, FIRST_STATE_INPUT, None]


def inputs_for(questions: Sequence[Question]) -> Inputs:
    """All must have as many slots and as many days ahead, and each must show an observed load."""
    meters, targets, slots = len(questions), len(questions[0].days_ahead), questions[0].past.slots
    calendars = [question.calendar() for question in questions]
    shown = [question.shown_days() for question in questions]
    thresholds_kwh = [question.threshold_kwh for question in questions]
    windows = windows_of(shown, thresholds_kwh, calendars)

    weights = np.array([calendar.recent for calendar in calendars])
    days_of_type = np.vecdot(weights[:, :, Recent.TYPE_FLAT], windows.shares[:, None])
    origins = np.array([calendar.origins for calendar in calendars])
    weights[:, :, Recent.ANALOGUE] *= windows.likeness[np.arange(meters)[:, None, None], origins]
    stacked = weights.reshape(meters, -1, WINDOW_DAYS)
    recent = product(stacked, windows.loads * windows.trust) / product(stacked, windows.trust)
    recent = recent.reshape(meters, targets, len(Recent), slots)
    banded = np.array([calendar.banded for calendar in calendars])
    bands = band_means(windows.loads, windows.trust, windows.shares, banded)
    # Sums of the weekday profiles that matter, and the days in those sums.
    counts = np.array([calendar.weekdays for calendar in calendars])
    counts *= np.array([question.profiles.counts for question in questions])[:, None]
    long = counts @ np.array([question.profiles.kwh for question in questions])

    values, clock = np.empty((meters, INPUTS, targets, slots), np.float32), _clock(slots)
    flags = [calendar.flags for calendar in calendars]
    parts = recent, bands, long, counts.sum(axis=2), windows.spread_kwh.tolist(), windows.curves
    for meter in zip(*parts, windows.facts, flags, days_of_type, values, [clock] * meters, strict=True):
        row = _fill(*meter)
    for hours, rows in _BLURRED_ROWS.items():
        blurred = product(values.take(rows, axis=1).reshape(-1, slots), blur(slots, hours))
        values[:, row : row + len(rows)] = blurred.reshape(meters, -1, targets, slots)
        row += len(rows)
    base = np.ascontiguousarray(recent[:, None, :, Recent.TYPE])
    changes = product(base.reshape(-1, slots), _blur_changes(slots)).reshape(-1, meters, targets, slots)
    values[:, row : FIRST_STATE_INPUT - 1], values[:, FIRST_STATE_INPUT - 1] = changes.swapaxes(0, 1), 1
    thresholds = (np.array(thresholds_kwh) / windows.spread_kwh).astype(np.float32)[:, None, None]
    fill_state_inputs(windows, thresholds, weights, base[:, 0], values[:, FIRST_STATE_INPUT:])
    values.clip(-_LARGEST_INPUT, _LARGEST_INPUT, out=values)
    spread_kwh = windows.spread_kwh[:, None, None]
    return Inputs(values.reshape(meters, INPUTS, -1), base.reshape(meters, 1, -1) * spread_kwh, spread_kwh)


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
    values: Singles,
    clock: Floats,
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
        for row in range(17):
            if row < 9:
                curve = recent[target, row + 1]
            else:
                curve = bands[target, row - 9] if row < 14 else bands[targets, 2 * (row - 14)]
            for slot in range(slots):
                values[row, target, slot] = curve[slot] - recent[target, 0, slot]
        per_spread = 1 / spread_kwh
        for slot in range(slots):
            base = np.float64(recent[target, 0, slot])
            long_type = long[first + 1, slot] / (counts[first + 1] + 1e-9)
            working, rest = (
                recent[target, profiles - 2, slot] - base,
                recent[target, profiles - 1, slot] - base,
            )
            others = (
                (long[first, slot] - counts[first] * long_type) * per_spread * weekday_share,
                (long[first + 1, slot] * per_spread - counts[first + 1] * base) * type_share,
                (long[first + 2, slot] * per_spread - counts[first + 2] * base) * any_share,
                long[first + 3, slot] * per_spread * holiday_share,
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
            for index in range(len(others)):
                values[17 + index, target, slot] = others[index]
            row = 17 + len(others)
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
def _blur_changes(slots: int) -> Singles:
    """(2, slots, slots): what a slight and a strong blur add to a profile."""
    return np.array([blur(slots, hours) - np.eye(slots) for hours in (0.4, 1.5)], np.float32)
