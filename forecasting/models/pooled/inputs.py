"""The network's inputs: what a meter's recent days and weekday profiles say about each slot of a target day.

Loads enter as differences from a base profile, in units of the meter's usual deviation from it (its
spread). So one network fits a flat and a steel plant, and any unit.

Arrays are (meters, targets, slots) unless said otherwise; an axis along which nothing varies has length 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from forecasting.models.interface import Past
from forecasting.models.pooled.bands import BANDS, band_means
from forecasting.models.pooled.day_weights import WINDOW_DAYS, Recent, day_weights
from forecasting.models.pooled.network import INPUTS, Singles
from forecasting.models.weekday_profiles import WeekdayProfiles

# A filled-in load counts only where nothing was observed.
_FILLED_TRUST = 1e-7
_SMALLEST_SPREAD_KWH = 1e-4
_LARGEST_INPUT = 12.0


@dataclass(frozen=True, slots=True)
class Question:
    """Asks for some days after an origin, hiding the past's last `hidden_days`, as a lesson must."""

    past: Past
    profiles: WeekdayProfiles
    days_ahead: tuple[int, ...]
    hidden_days: int = 0


@dataclass(frozen=True, slots=True)
class Inputs:
    """The network's output, times `spread_kwh` and plus `base_kwh`, is a load."""

    # (meters, INPUTS, targets × slots)
    values: Singles
    base_kwh: Singles
    spread_kwh: Singles


def inputs_for(questions: Sequence[Question]) -> Inputs:
    """All questions must have the same number of slots, and of days ahead."""
    view = _View(questions)
    meters, targets, slots = view.base.shape
    values = np.empty((meters, INPUTS, targets, slots), np.float32)
    columns = (*_profiles(view), *_long_memory(view), *_last_days(view), *_character(view), *_calendar(view))
    for index, column in zip(range(INPUTS), columns, strict=True):
        values[:, index] = column
    np.clip(values, -_LARGEST_INPUT, _LARGEST_INPUT, out=values)
    return Inputs(values.reshape(meters, INPUTS, -1), view.base * view.spread_kwh, view.spread_kwh)


class _View:
    """The meters' windows side by side, ending on their origins, with loads in spreads."""

    def __init__(self, questions: Sequence[Question]) -> None:
        meters, slots = len(questions), questions[0].past.slots
        loads = np.zeros((meters, WINDOW_DAYS, slots), np.float32)
        self.observed = np.zeros_like(loads)
        present = np.zeros((meters, WINDOW_DAYS, 1), np.float32)
        calendars = []
        for row, question in enumerate(questions):
            past = question.past
            end = len(past.loads) - question.hidden_days
            days = min(end, WINDOW_DAYS)
            loads[row, -days:] = past.loads[end - days : end]
            self.observed[row, -days:] = past.observed[end - days : end]
            present[row, -days:] = _FILLED_TRUST
            origin = past.last_day - question.hidden_days
            changed_on = past.changed_on if origin - days < (past.changed_on or 0) <= origin else None
            calendars.append([day_weights(past.country, origin, n, changed_on) for n in question.days_ahead])
        self.trust = self.observed + present
        self.days_ahead = np.array([question.days_ahead for question in questions])
        # (meters, targets, len(Recent), days)
        self.weights = np.array([[target.recent for target in targets] for targets in calendars])
        self.weekdays = np.array([[target.weekdays for target in targets] for targets in calendars])
        self.flags = np.array([[target.flags for target in targets] for targets in calendars])

        # (meters, targets, len(Recent), slots)
        recent = _weighted_means(self.weights, loads, self.trust)
        types = np.array([targets[0].types for targets in calendars])
        deviations = (loads - recent[np.arange(meters)[:, None], 0, Recent.WORKING + types]) * self.observed
        self.day_shares = _mean(self.observed)
        self.days_seen = self.day_shares.sum(axis=1, keepdims=True)
        usual = recent[:, :1, Recent.ANY]
        level, swing = _mean(np.abs(usual)), np.sqrt(_mean((usual - _mean(usual)) ** 2))
        variance = _mean(deviations**2).sum(axis=1, keepdims=True) / np.maximum(self.days_seen - 2, 1)
        # A few days say little about deviations, so the spread then leans on the load itself.
        lean = 0.04 + 1 / (1 + self.days_seen) ** 2
        self.spread_kwh = np.sqrt(variance) + lean * (swing + level / 2) + _SMALLEST_SPREAD_KWH

        self.loads = loads / self.spread_kwh
        self.deviations = deviations / self.spread_kwh
        self.recent = recent / self.spread_kwh[..., None]
        self.base = self.recent[:, :, Recent.TYPE]
        self.long_counts = np.array([question.profiles.counts for question in questions], np.float32)
        self.long = np.array([question.profiles.kwh for question in questions], np.float32) / self.spread_kwh

    def above_base(self, profile: Recent) -> Singles:
        return self.recent[:, :, profile] - self.base


def _profiles(view: _View) -> Iterator[Singles]:
    base = view.base
    for profile in (
        Recent.TYPE_FAST,
        Recent.TYPE_LATEST,
        Recent.WEEKDAY,
        Recent.WEEKDAY_LATEST,
        Recent.ANY_FAST,
    ):
        above = view.above_base(profile)
        yield from (above, _smooth(above, 1.0))
    yield from map(view.above_base, (Recent.TYPE_FLAT, Recent.ANY, Recent.ANY_LATEST))
    yield from (
        _mean(view.above_base(profile))
        for profile in (Recent.TYPE_FAST, Recent.TYPE_LATEST, Recent.WEEKDAY_LATEST)
    )
    yield from (_smooth(base, 0.4) - base, _smooth(base, 1.5) - base)
    yield _smooth(view.recent[:, :, Recent.ANY], 0.5) - base
    yield from (
        np.arcsinh(base),
        np.arcsinh(base - _mean(base)),
        np.arcsinh(base - base.min(axis=2, keepdims=True)),
    )

    bands = band_means(view.loads, view.trust, view.weights[:, :, Recent.TYPE]) - base[:, :, None]
    yield from (bands[:, :, band] for band in range(BANDS))
    yield from (_smooth(bands[:, :, band], 0.75) for band in (0, BANDS // 2, BANDS - 1))
    week = band_means(
        view.loads[:, -7:].copy(), view.trust[:, -7:].copy(), view.weights[:, :1, Recent.ANY, -7:]
    )
    yield from (week[:, :, band] - base for band in (0, BANDS // 2, BANDS - 1))


def _long_memory(view: _View) -> Iterator[Singles]:
    weights = view.weekdays * view.long_counts[:, None, None]
    counts = weights.sum(axis=3, keepdims=True)
    means = weights @ view.long[:, None] / (counts + 1e-6)
    weekday, day_type, holiday = (means[:, :, row] for row in range(3))
    confidence = counts / (counts + 2)
    weekday_effect = (weekday - day_type) * confidence[:, :, 0]
    yield from (weekday_effect, _smooth(weekday_effect, 0.75), confidence[:, :, 0])
    yield (day_type - view.base) * confidence[:, :, 1]
    # The long profile's shape at today's level, for seasons move the level more than the shape.
    yield (weekday - view.base - _smooth(weekday - view.base, 2.0)) * confidence[:, :, 0]
    yield _smooth(holiday, 0.5) * confidence[:, :, 2]


def _last_days(view: _View) -> Iterator[Singles]:
    """How the last days deviated, alone and times how far such deviations have carried on at this meter."""
    deviations = view.deviations
    slots = deviations.shape[2]
    last, daily = deviations[:, -1:], _mean(deviations)
    evenings = _mean(deviations[:, :, -slots // 12 :])
    hours = (np.arange(slots, dtype=np.float32) + 0.5) * (24 / slots) + 24 * view.flags[:, :, 6:7]
    yield from (_smooth(last, 0.75), daily[:, -1:], daily[:, -2:-1], evenings[:, -1:])
    yield _mean(deviations[:, -1:, -slots // 3 :])
    yield (view.loads[:, -1:, -1:] - view.base) * view.observed[:, -1:, -1:] * np.exp(-hours / 0.75)
    yield last[:, :, -1:] * np.exp(-np.minimum(hours / 2, 30))
    yield evenings[:, -1:] * np.exp(-hours / 6)

    # An empty home's load is not just low: it stops moving.
    steps = _mean(np.abs(np.diff(view.loads, axis=2))) * view.day_shares
    usual_step = steps.sum(axis=1, keepdims=True) / (view.days_seen + 1e-3) + 0.01
    stillness = np.log(steps[:, -2:] / usual_step + 1.05 - view.day_shares[:, -2:])
    yield from (stillness[:, 1:], stillness[:, :1], 1 - view.day_shares[:, -1:])

    # Days that followed a day like the last one.
    distance = _mean((_smooth(deviations, 1.0) - _smooth(last, 1.0)) ** 2)[:, :, 0]
    likeness = view.day_shares[:, :, 0] / (distance + 0.3 * _mean(distance) + 1e-3) ** 3
    before = np.arange(WINDOW_DAYS) - view.days_ahead[:, :, None]
    followed = likeness[np.arange(len(likeness))[:, None, None], np.maximum(before, 0)]
    followed = (followed + 1e-3) * view.weights[:, :, Recent.TYPE_FLAT]
    yield _weighted_means(followed[:, :, None], view.loads, view.trust)[:, :, 0] - view.base

    for series, signal in (
        (deviations, last),
        (daily, _smooth(view.above_base(Recent.TYPE_FAST), 1.0)),
    ):
        carry = _carry(series, 1)
        yield from (carry, carry * signal)
    weekly = _carry(deviations, 7)
    yield from (weekly, weekly * view.above_base(Recent.WEEKDAY))


def _character(view: _View) -> Iterator[Singles]:
    """What kind of meter this is, and how much is known of it."""
    squares = view.deviations**2
    week = squares[:, -7:].sum(axis=1, keepdims=True) / (
        view.day_shares[:, -7:].sum(axis=1, keepdims=True) + 0.1
    )
    yield np.sqrt(_mean(week))
    jumps = _mean(np.diff(view.deviations, axis=2) ** 2).sum(axis=1, keepdims=True)
    yield jumps / (_mean(squares).sum(axis=1, keepdims=True) + 1e-3)
    yield np.arcsinh(_mean(view.base))
    yield 2 / np.sqrt(1 + view.days_seen)
    seen = view.weights[:, :, Recent.TYPE_FLAT] @ view.day_shares
    yield 1 / (0.5 + seen)


def _calendar(view: _View) -> Iterator[Singles]:
    half_rest, rest, holiday, bridge, year_end, unlike, ahead, eve = (view.flags[:, :, [n]] for n in range(8))
    yield from (half_rest, rest, unlike, ahead, eve)
    yield holiday * view.above_base(Recent.WORKING)
    yield bridge * view.above_base(Recent.REST)
    yield year_end * view.above_base(Recent.REST)
    angle = np.linspace(0, 2 * np.pi, view.base.shape[2], endpoint=False, dtype=np.float32)
    yield from (np.sin(angle), np.cos(angle), np.ones_like(angle))


def _weighted_means(weights: Singles, loads: Singles, trust: Singles) -> Singles:
    """(meters, targets, profiles, slots), from weights over the days of two (meters, days, slots)."""
    flat = weights.reshape(len(weights), -1, WINDOW_DAYS)
    means: Singles = flat @ (loads * trust) / (flat @ trust)
    return means.reshape(*weights.shape[:3], -1)


def _carry(series: Singles, days: int) -> Singles:
    """The correlation of each meter's (days, slots) with itself, `days` later."""
    flat = series.reshape(len(series), 1, -1)
    shift = days * series.shape[2]
    carry: Singles = np.vecdot(flat[:, :, shift:], flat[:, :, :-shift]) / (np.vecdot(flat, flat) + 0.1)
    return 2 * carry[:, :, None]


def _mean(values: Singles) -> Singles:
    """Over the last axis, which is kept. A product is several times faster than `mean` on short rows."""
    return values @ _averaging(values.shape[-1]) if values.ndim == 3 else values.mean(axis=-1, keepdims=True)


@cache
def _averaging(length: int) -> Singles:
    return np.full((length, 1), 1 / length, np.float32)


def _smooth(values: Singles, hours: float) -> Singles:
    return values @ _smoothing(values.shape[-1], hours)


@cache
def _smoothing(slots: int, hours: float) -> Singles:
    """A Gaussian blur that wraps round midnight."""
    apart = np.abs(np.arange(slots) - np.arange(slots)[:, None])
    widths = np.minimum(apart, slots - apart) * (24 / slots) / hours
    blur = np.where(widths < 4, np.exp(-0.5 * widths**2), 0)
    return (blur / blur.sum(axis=0)).astype(np.float32)
