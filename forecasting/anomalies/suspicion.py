"""Tells whether readings that wait for their day's limits look as if they will be flagged.

This only decides whose day is closed first. A flag always comes from the day's own limits.
"""

from forecasting.anomalies.anomaly import Anomaly
from forecasting.anomalies.day_limits import header_of
from forecasting.anomalies.runs import Progress, encode_progress
from forecasting.anomalies.scanning import scan
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.day import Day

# The coming limits may be stricter than the last.
_STRICTER = 1.5
# Behind older limits lies a replay or an outage, in which no flag is timely.
_OLDEST_SECONDS = 3 * DAY_SECONDS


def looks_suspicious(day_limits: bytes, day: Day, until: int) -> bool:
    """Whether these are an earlier day's limits, and stricter ones like them would flag this day so far."""
    header = header_of(day_limits)
    if not 0 < day.start - header.start <= _OLDEST_SECONDS:
        return False
    header.start, header.spike_dwh = day.start, min(header.spike_dwh, _STRICTER * header.near_peak_dwh)
    header.high_gain *= _STRICTER
    header.low_gain *= _STRICTER
    moved = header.packed()
    until = min(until, day.start + 60 * header.minutes * header.intervals)
    found: list[Anomaly] = []
    scan(moved + day_limits[len(moved) :], encode_progress(Progress()), day, found, until)
    return bool(found)
