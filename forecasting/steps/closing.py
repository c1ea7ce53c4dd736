"""What the close step is given for a meter, and the events that it gives back."""

from dataclasses import dataclass, field

from forecasting.anomalies.anomaly import Anomaly
from forecasting.anomalies.drift import Change
from forecasting.arrays import Floats
from forecasting.groups.deltas import GroupDeltas
from forecasting.meter.forecast import Forecast
from forecasting.steps.calls import Calls
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate
from forecasting.steps.settling import Settled

# The day that was forecast, and the seven before it, whose mean it is scored beside.
SCORED_DAYS = 8


@dataclass(slots=True)
class Closed:
    """The events of the close step, gathered over any number of meters."""

    forecasts: list[tuple[str, Forecast]] = field(default_factory=list)
    anomalies: list[tuple[str, Anomaly]] = field(default_factory=list)
    # In order: a meter's lasting fall as it was, and as it is.
    falls: list[tuple[str, Change | None, Change | None]] = field(default_factory=list)
    deltas: GroupDeltas = field(default_factory=GroupDeltas)
    settlements: list[Settled] = field(default_factory=list)
    samples: list[bytes] = field(default_factory=list)
    # Meters whose model failed, and that got the fallback.
    failures: list[tuple[str, Exception]] = field(default_factory=list)
    # Forecasts whose first day has closed, each with the (days, slots) of that day and the week before.
    to_score: list[tuple[Forecast, Floats]] = field(default_factory=list, compare=False)


@dataclass(slots=True)
class Closing:
    """One meter's work. The step replaces `history`, `day_limits` and `calls`, and adds to `events`."""

    meter_id: str
    history: History | None
    day_limits: bytes
    updates: list[HistoryUpdate]
    events: Closed
    calls: Calls | None = None
