"""Estimates what the meters that have not reported are using, for one class of a group in one period."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

# The reporting meters' departure from the forecast is passed on to the missing ones by n / (n + this).
_DOUBT_METERS = 1.0
# A meter with this share of its class is told apart from the rest.
_DOMINANT_SHARE = 0.25
# A child's meters take a rise by their size, up to this many times the others'.
_LARGEST_SIZE = 2.0


class Seen(msgspec.Struct, frozen=True, gc=False):
    kwh: float
    # A 15-minute meter with one of its two readings is half a meter.
    meters: float
    largest_kwh: float


class Absent(NamedTuple):
    """The missing meters of one group below, and what they were expected to use."""

    kwh: float
    meters: float
    # Whether they are all that it has of the class.
    whole: bool


def missing_kwh(
    seen: Seen, meters: float, expected_kwh: float | None, largest_share: float, below: Sequence[Absent] = ()
) -> float:
    """`expected_kwh` is for all `meters`, and `largest_share` is what the largest of them usually has.

    A plant with 90% of the load counts for that much when it is missing, and a home beside it does not:

    >>> round(missing_kwh(Seen(10, 10, 1), 11, 100, 0.9)), round(missing_kwh(Seen(99, 10, 90), 11, 100, 0.9))
    (90, 1)

    A feeder of small homes counts for its own forecast:

    >>> round(missing_kwh(Seen(90, 10, 9), 20, 100, 0.1, [Absent(10, 10, True)]))
    10
    """
    missing = meters - seen.meters
    if missing <= 0:
        return 0.0
    # The largest reading is left out of the others' mean, so that a wrong one is not multiplied.
    others = seen.meters - 1
    others_kwh = (seen.kwh - seen.largest_kwh) / others if others >= 1 else None
    if expected_kwh is None:
        return missing * (others_kwh or 0.0)
    dominated = meters >= 2 and expected_kwh > 0 and largest_share > max(_DOMINANT_SHARE, 2 / meters)
    dominant_kwh = expected_kwh * largest_share * dominated
    # A child's mean says nothing of its missing meters if a plant may be among them.
    below = [each for each in below if each.whole or not dominated]
    absent, absent_kwh = sum(each.meters for each in below), sum(each.kwh for each in below)
    if absent > missing:
        absent, absent_kwh = missing, absent_kwh * missing / absent

    each_kwh, known_kwh = (expected_kwh - absent_kwh) / max(meters - absent, 0.5), absent_kwh
    missing -= absent
    if dominated:
        unseen = seen.largest_kwh < (dominant_kwh + (expected_kwh - dominant_kwh) / (meters - 1)) / 2
        if not unseen or 2 * absent_kwh < dominant_kwh:
            each_kwh = (expected_kwh - absent_kwh - dominant_kwh) / max(meters - absent - 1, 1)
            if unseen:
                known_kwh, missing = known_kwh + dominant_kwh * min(1, missing), max(0, missing - 1)
    # Only a rise is passed on: a low mean may just say that the missing meters are the large ones.
    rise_kwh = 0.0 if others_kwh is None else max(0.0, others_kwh - each_kwh)
    if absent_kwh > 0 and each_kwh > 0:
        absent = min(absent_kwh / each_kwh, _LARGEST_SIZE * absent)
    passed_kwh = rise_kwh * seen.meters / (seen.meters + _DOUBT_METERS)
    return known_kwh + missing * each_kwh + (missing + absent) * passed_kwh


def surplus_kwh(seen: Seen, expected_each_kwh: float) -> float:
    """How much of the load would go if the largest reading were like the others."""
    others = seen.meters - 1
    ordinary_kwh = (seen.kwh - seen.largest_kwh) / others if others >= 1 else expected_each_kwh
    # After a correction, the largest reading that was ever added may be gone.
    return max(0.0, min(seen.largest_kwh, abs(seen.kwh)) - max(0.0, ordinary_kwh))
