"""What a meter could give in a demand-response event, and the shortlist that a group keeps of those.

A meter in its excited state can fall back to its base state (Lv et al. 2020). So it can give up its forecast
load above the base level, and its state matrix says how likely it is to be up there at that hour. One that
is enrolled can give up to its `flexible_kw`, of its base load too.
"""

from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasting.arrays import Bools, Floats
from forecasting.kernels import summing_kernel
from forecasting.meter.calendar import HOUR_SECONDS

# A group keeps the reducible loads of this many meters: those that rank highest at any hour of the day.
MOST_SHORTLISTED = 200

_HOURS = 48
_STALE_SECONDS = 7 * 24 * HOUR_SECONDS
# Days on the same weekday count this many times, which tells a business's Monday from its Sunday.
_SAME_WEEKDAY_WEIGHT = 8.0
# A meter that has never been called is taken to answer this often. That counts as much as one call.
_FIRST_ANSWER_RATE = 0.8


class Answers(NamedTuple):
    """How a meter has answered its dispatches."""

    calls: int = 0
    # The sum, over those, of the share of its reducible load that it shed.
    shares: float = 0.0
    # Its calls, each counted less the longer ago it was.
    lately: float = 0.0

    @property
    def rate(self) -> float:
        return min(1.0, max(0.0, (_FIRST_ANSWER_RATE + self.shares) / (1 + self.calls)))


class ReducibleLoad(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Two days of hours from `start`, in 255ths: of certainty, and of `largest_kw`."""

    start: int
    largest_kw: float
    chances: bytes
    shares: bytes
    enrolled: bool = False
    answers: Answers | None = None

    @property
    def turn(self) -> float:
        """What its rank is multiplied by: one that answers goes first, and one called lately waits."""
        if not (answers := self.answers):
            return _FIRST_ANSWER_RATE
        return answers.rate / (1 + answers.lately) ** 2


def reducible_load(
    start: int,
    mean_kwh: Floats,
    loads: Floats,
    states: Bools,
    flexible_kw: float | None = None,
    answers: Answers | None = None,
) -> ReducibleLoad:
    """`mean_kwh` is the forecast, (days, slots). `loads` and `states` are the days up to it."""
    hours, levels = np.zeros((2, _HOURS)), np.empty((2, _HOURS), np.uint8)
    mean_kwh = np.ascontiguousarray(mean_kwh, np.float64)
    largest_kw = _reduce(mean_kwh, loads, states, float(flexible_kw or 0), hours, levels)
    both = levels.tobytes()
    return ReducibleLoad(start, largest_kw, both[:_HOURS], both[_HOURS:], bool(flexible_kw), answers)


@summing_kernel
def _reduce(
    mean_kwh: Floats,
    loads: Floats,
    states: Bools,
    flexible_kw: float,
    hours: Floats,
    levels: NDArray[np.uint8],
) -> float:
    """Fill `hours` with the chances and the kW, and `levels` with those in 255ths. Return the largest kW."""
    days, slots = loads.shape
    an_hour = slots // 24
    base_kwh = count = 0.0
    # For each of the two days: its slots' excited days, and then all days, by their weights.
    excited, weights = np.zeros((2, slots)), np.zeros(2)
    for day in range(days):
        for slot in range(slots):
            base_kwh += loads[day, slot] * (not states[day, slot])
            count += not states[day, slot]
        for ahead in range(2):
            weight = 1.0 if (days + ahead - day) % 7 else _SAME_WEEKDAY_WEIGHT
            weights[ahead] += weight
            for slot in range(slots):
                excited[ahead, slot] += weight * states[day, slot]
    base_kwh = base_kwh / count if count else np.inf
    for day in range(0 if count else days):
        for slot in range(slots):
            base_kwh = min(base_kwh, loads[day, slot])

    for slot in range(slots):
        for ahead in range(2):
            hour = 24 * ahead + slot // an_hour
            hours[0, hour] += excited[ahead, slot] / (weights[ahead] * an_hour)
            hours[1, hour] += max(mean_kwh[ahead, slot] - (0.0 if flexible_kw else base_kwh), 0.0)
    largest_kw = 0.0
    for hour in range(_HOURS):
        if flexible_kw:
            hours[1, hour] = kw = min(hours[1, hour], flexible_kw)
            # In its base state it has only a part of that to give.
            hours[0, hour] += (1 - hours[0, hour]) * min(max(base_kwh * an_hour / max(kw, 1e-9), 0.0), 1.0)
        largest_kw = max(largest_kw, hours[1, hour])
    for hour in range(_HOURS):
        levels[0, hour] = hours[0, hour] * 255 + 0.5
        levels[1, hour] = hours[1, hour] * (255 / max(largest_kw, 1e-30)) + 0.5
    return largest_kw


def shortlist(reducibles: dict[str, ReducibleLoad]) -> dict[str, ReducibleLoad]:
    """Where any meter is enrolled, only the enrolled can be called."""
    starts = [each.start for each in reducibles.values()]
    fresh, newest = reducibles, max(starts, default=0)
    if newest - min(starts, default=0) > _STALE_SECONDS:
        fresh = {meter: own for meter, own in fresh.items() if newest - own.start <= _STALE_SECONDS}
    fresh = {meter: own for meter, own in fresh.items() if own.enrolled} or fresh
    if len(fresh) <= MOST_SHORTLISTED:
        return fresh
    meters = sorted(fresh)
    own = list(map(fresh.__getitem__, meters))
    chances, kw = hours_of(own, newest, newest + _HOURS * HOUR_SECONDS)
    worth = chances * kw * np.array([each.turn for each in own])[:, None]
    return {meters[index]: own[index] for index in _best_at_any_hour(worth)}


def _best_at_any_hour(worth: Floats) -> list[int]:
    """Of (meters, hours). Of two that are equal, the earlier goes first.

    Numbers from zero up are in the order of their bits. With a meter's place in the last of those, a plain
    sort does what a stable one of the places would, in a tenth of the time.
    """
    count = len(worth)
    places = (1 << count.bit_length()) - 1
    keys = (~np.ascontiguousarray(worth.T).view(np.int64) & ~places) | np.arange(count)
    keys.sort()
    best_ranks = np.full(count, MOST_SHORTLISTED)
    ranks = np.tile(np.arange(MOST_SHORTLISTED), len(keys))
    np.minimum.at(best_ranks, (keys[:, :MOST_SHORTLISTED] & places).ravel(), ranks)
    kept: list[int] = np.argsort(best_ranks, kind="stable")[:MOST_SHORTLISTED].tolist()
    return kept


def hours_of(reducibles: list[ReducibleLoad], start: int, end: int) -> tuple[Floats, Floats]:
    """(meters, hours): chances and kW. Outside the two days that are held, the first stands in."""
    starts, which = np.unique([reducible.start for reducible in reducibles], return_inverse=True)
    hours = (np.arange(start, max(end, start + 1), HOUR_SECONDS) - starts[:, None]) // HOUR_SECONDS
    hours = np.where((hours >= 0) & (hours < _HOURS), hours, hours % 24)
    places = hours[which] + _HOURS * np.arange(len(reducibles))[:, None]
    chances, shares = (
        np.frombuffer(b"".join(rows), np.uint8).take(places) / 255
        for rows in (
            [reducible.chances for reducible in reducibles],
            [reducible.shares for reducible in reducibles],
        )
    )
    return chances, shares * np.array([reducible.largest_kw for reducible in reducibles])[:, None]
