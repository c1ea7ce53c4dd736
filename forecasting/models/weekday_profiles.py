"""A meter's long memory: a slowly fading mean profile for each weekday, and one for public holidays."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.models.batches import pack_records, unpack_records
from forecasting.models.day_types import HOLIDAY, describe_day, weekend_of
from forecasting.models.interface import HORIZON_DAYS, Past
from forecasting.models.sun_clock import follows_sun, sun_moved

# A day joins only when it is this old. The exact window covers it until then, its late readings have
# mostly come, and a sample can replay any horizon from profiles that do not hold the answer.
_LAG_DAYS = HORIZON_DAYS
# Each weekday's profile fades by this much a week, so it spans about a season.
_KEPT = 0.93
_SEED_DAYS = 112
# After a lasting change of load, what came before counts as this many days.
_COUNT_AFTER_CHANGE = 2.0
_STEPS = 32000


class WeekdayProfiles(NamedTuple):
    # (8,): how many days each profile rests on, faded.
    counts: Floats
    # (8, slots). Holidays are months apart, so their row is the difference from the rest day's at the time.
    kwh: Floats


def update_profiles(
    pasts: Sequence[Past], stored: Sequence[bytes]
) -> tuple[list[WeekdayProfiles], list[bytes]]:
    """Learn the days that are new to each meter's stored profiles. All must have as many slots."""
    records = unpack_records(stored, _layout(pasts[0].slots))
    counts, kwh = records["counts"].astype(np.float64), records["steps"] * records["step_kwh"][:, None, None]
    profiles = list(map(WeekdayProfiles, counts, kwh))
    known = zip(records["last_day"].tolist(), records["changed_on"].tolist(), strict=True)
    for past, own, (last_day, changed_on) in zip(pasts, profiles, known, strict=True):
        _learn(own, past, last_day, changed_on)

    records["last_day"] = [past.last_day for past in pasts]
    records["changed_on"] = [past.changed_on or 0 for past in pasts]
    records["counts"] = counts
    step_kwh = np.maximum(np.abs(kwh).max(axis=(1, 2)) / _STEPS, 1e-12).astype(np.float32)
    records["step_kwh"], records["steps"] = step_kwh, np.rint(kwh / step_kwh[:, None, None])
    # Go on from the stored numbers, so that a second call for this day sees the very same.
    counts[:], kwh[:] = records["counts"], records["steps"] * records["step_kwh"][:, None, None]
    return profiles, pack_records(records)


def _learn(profiles: WeekdayProfiles, past: Past, last_day: int, changed_on: int) -> None:
    first_day = past.last_day - len(past.loads) + 1
    # Profiles that know of days to come are from an earlier replay of the same meter.
    if not 0 < last_day <= past.last_day:
        profiles.counts[:], profiles.kwh[:], last_day = 0, 0, 0
        older = past.older(_SEED_DAYS)
        loads, observed = np.nan_to_num(older), np.isfinite(older)
        for row, day in enumerate(range(first_day - len(older), first_day)):
            _add(profiles, past.country, day, loads[row], observed[row])
    if past.clock_shifts is not None and last_day < past.last_day and follows_sun(past):
        # The profiles are on the clock of the day that was last forecast, or else of the window's first.
        shift = past.clock_shifts[max(last_day + 1 - first_day, 0)]
        profiles.kwh[:HOLIDAY] = sun_moved(profiles.kwh[:HOLIDAY], np.full(HOLIDAY, -shift))
    for day in range(max(last_day - _LAG_DAYS + 1, first_day), past.last_day - _LAG_DAYS + 1):
        _add(profiles, past.country, day, past.loads[day - first_day], past.observed[day - first_day])
    if past.changed_on and past.changed_on != changed_on:
        profiles.counts[:HOLIDAY] = np.minimum(profiles.counts[:HOLIDAY], _COUNT_AFTER_CHANGE)


def _add(profiles: WeekdayProfiles, country: str | None, day: int, loads: Floats, observed: Bools) -> None:
    described, seen = describe_day(country, day), np.count_nonzero(observed)
    if described.bridge or described.year_end or 2 * seen < len(observed):
        return
    (counts, kwh), row = profiles, described.weekday
    if row == HOLIDAY:
        rest = max(weekend_of(country, day))
        if not counts[rest]:
            return
        loads = loads - kwh[rest]
    profile, count = kwh[row], counts.item(row)
    if seen < len(observed):
        loads = np.where(observed, loads, profile if count else loads[observed].mean())
    counts[row] = count = _KEPT * count + 1
    profile += (loads - profile) / count


@cache
def _layout(slots: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("last_day", "<i4"),
            ("changed_on", "<i4"),
            ("step_kwh", "<f8"),
            ("counts", "<f4", 8),
            ("steps", "<i2", (8, slots)),
        ]
    )
