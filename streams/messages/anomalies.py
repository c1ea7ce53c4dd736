"""Messages on `anomalies`."""

from datetime import datetime
from typing import Literal

from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from streams.messages.outputs import Output, event_id, utc


class AnomalyMessage(Output, frozen=True, kw_only=True):
    """The opening or closing of an episode. The two messages share `episode`, `kind` and `start`."""

    meter_id: str
    episode: str
    kind: Kind
    status: Literal["open", "closed"]
    start: datetime
    end: datetime | None
    severity: Severity
    observed_kwh: float | None
    expected_kwh: float | None
    message: str


def anomaly_message(meter_id: str, anomaly: Anomaly) -> AnomalyMessage:
    episode = event_id("anomaly", meter_id, anomaly.kind, anomaly.start)
    status: Literal["open", "closed"] = "open" if anomaly.end is None else "closed"
    return AnomalyMessage(
        id=event_id(episode, status),
        meter_id=meter_id,
        episode=episode,
        kind=anomaly.kind,
        status=status,
        start=utc(anomaly.start),
        end=None if anomaly.end is None else utc(anomaly.end),
        severity=anomaly.severity,
        observed_kwh=None if anomaly.observed_kwh is None else round(anomaly.observed_kwh, 4),
        expected_kwh=None if anomaly.expected_kwh is None else round(anomaly.expected_kwh, 4),
        message=anomaly.message,
    )
