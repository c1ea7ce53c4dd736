"""Checks readings against their forecast, as they arrive and again when their day closes.

The close step writes a watch for the coming day. The take step scans that day against it and keeps its
progress. At the close, `review` goes on from that progress, or from the start if the watch came too
late, so an episode gets the same start and is announced once whichever step sees it.
"""

from dataclasses import dataclass, field

import msgspec
import numpy as np

from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from forecasting.meter.calendar import iso_time
from forecasting.meter.day import IS_OBSERVED, Day
from forecasting.meter.forecast import Forecast
from forecasting.meter.reading import DWH_PER_KWH
from forecasting.models.interface import Past

_OPEN_SECONDS = 6 * 3600


class _Run(msgspec.Struct, array_like=True):
    side: int = 0
    start: int = 0
    end: int = 0
    observed_dwh: float = 0
    expected_dwh: float = 0
    opened: bool = False


class _Watch(msgspec.Struct, array_like=True):
    start: int
    minutes: int
    band: bytes
    run: _Run


@dataclass(frozen=True, slots=True)
class Review:
    # What the detector keeps of this meter from day to day.
    habits: bytes
    anomalies: list[Anomaly] = field(default_factory=list)
    # (start, end) of readings that must not teach the models, in this day or earlier ones.
    faulty: list[tuple[int, int]] = field(default_factory=list)
    # The first day of a lasting change, on the day that it is found.
    changed_on: int | None = None


def scan(watch: bytes, progress: bytes, day: Day, anomalies: list[Anomaly]) -> bytes:
    """Check the open day's readings past `progress` (empty at first), and return the new progress."""
    watched = msgspec.msgpack.decode(watch, type=_Watch)
    if (watched.start, watched.minutes) != (day.start, day.minutes):
        return progress
    position, run = msgspec.msgpack.decode(progress, type=tuple[int, _Run]) if progress else (0, watched.run)
    low, mean, high = np.frombuffer(watched.band, np.float32).reshape(3, -1).tolist()
    observed = day.marks.translate(IS_OBSERVED)
    stop = observed.rfind(1) + 1
    for index in range(position, stop):
        if not observed[index]:
            continue
        net, start = day.net_dwh[index], day.start + index * 60 * day.minutes
        side = (net > high[index]) - (net < low[index])
        if side != run.side:
            if run.opened:
                anomalies.append(_announce(run, run.end))
            run = _Run(side, start)
        run.end = start + 60 * day.minutes
        run.observed_dwh += net
        run.expected_dwh += mean[index]
        if side and not run.opened and run.end - run.start >= _OPEN_SECONDS:
            run.opened = True
            anomalies.append(_announce(run, None))
    return msgspec.msgpack.encode((max(position, stop), run))


def review(habits: bytes, watch: bytes, progress: bytes, day: Day, announce: bool) -> Review:
    """Finish a closed day. With `announce` false, as in an import, no episode may be left open."""
    anomalies: list[Anomaly] = []
    if not announce:
        return Review(b"")
    progress = scan(watch, progress, day, anomalies) if watch else progress
    if not progress:
        return Review(habits)
    _, run = msgspec.msgpack.decode(progress, type=tuple[int, _Run])
    return Review(msgspec.msgpack.encode(run), anomalies)


def make_watch(habits: bytes, past: Past, forecast: Forecast) -> bytes:
    """What `scan` needs for the forecast's first day. It is made again when the forecast is revised."""
    mean, p10, _, p90 = forecast.curves_dwh()[:, : forecast.first_day_intervals]
    band = np.array([p10, mean, p90], np.float32).tobytes()
    run = msgspec.msgpack.decode(habits, type=_Run) if habits else _Run()
    return msgspec.msgpack.encode(_Watch(forecast.start, forecast.minutes, band, run))


def _announce(run: _Run, end: int | None) -> Anomaly:
    kind, where = (Kind.HIGH, "above") if run.side > 0 else (Kind.LOW, "below")
    observed, expected = run.observed_dwh / DWH_PER_KWH, run.expected_dwh / DWH_PER_KWH
    message = (
        f"Load was {where} its forecast band from {iso_time(run.start)} to {iso_time(run.end)}: "
        f"{observed:,.2f} kWh where {expected:,.2f} kWh was expected."
    )
    return Anomaly(kind, run.start, end, Severity.WARNING, observed, expected, message)
