"""The Prometheus metrics. None has a label for a meter or a group."""

import collections
from itertools import product

from prometheus_client import Counter, Gauge, Histogram

from forecasting.anomalies.anomaly import Anomaly, Kind
from forecasting.steps.closing import Closed
from forecasting.steps.live import Taken
from forecasting.weather.plausibility import Fault

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 120)

READINGS = Counter("metercast_readings", "Intervals read, by what became of them.", ["outcome"])
DEAD_LETTERS = Counter("metercast_dead_letters", "Dead letters, by reason.", ["reason"])
FORECASTS = Counter("metercast_forecasts", "Forecasts made, by model.", ["model"])
STATION_FORECASTS = Counter(
    "metercast_station_forecasts",
    "Forecasts of meters with a station, by the fault in its weather.",
    ["fault"],
)
ANOMALIES = Counter("metercast_anomalies", "Anomaly messages.", ["kind", "status"])
METER_FAULTS = Counter("metercast_meter_faults", "Faults that were worked around.", ["cause"])
CONFLICTS = Counter("metercast_commit_conflicts", "Commits made again after another worker wrote first.")
LAG = Gauge("metercast_consumer_lag_messages", "Messages that wait in this worker's partitions.", ["role"])
BATCH_SECONDS = Histogram("metercast_batch_seconds", "Time to handle a batch.", ["role"], buckets=_SECONDS)
READING_DELAY = Histogram(
    "metercast_reading_delay_seconds",
    "From the Kafka timestamp of a batch's oldest message until it is stored and its flags are sent.",
    buckets=_SECONDS,
)
FLEET_TIME = Gauge("metercast_fleet_time_seconds", "Fleet time as epoch seconds, or 0 while unknown.")
WAITING_UPDATES = Gauge(
    "metercast_waiting_handovers", "Queue entries of up to 32 closed days that wait for this forecast agent."
)


def start_at_zero() -> None:
    """Prometheus sees no increase in a series whose first sample is not zero."""
    for outcome in ("applied", "duplicate", "late", "aside", "dead_letter"):
        READINGS.labels(outcome)
    for cause in ("corrupt_record", "step_raised", "model_raised", "group_raised", "training_raised"):
        METER_FAULTS.labels(cause)
    for fault in Fault:
        STATION_FORECASTS.labels(fault.word)
    for kind, status in product(Kind, ("open", "closed")):
        ANOMALIES.labels(kind, status)


def by_label(metric: Counter | Gauge | Histogram, suffix: str = "") -> dict[str, float]:
    """This process's values of a metric with one label, or under "" if it has none."""
    return {
        next(iter(sample.labels.values()), ""): sample.value
        for family in metric.collect()
        for sample in family.samples
        if sample.name == family.name + suffix
    }


def count_taken(taken: Taken) -> None:
    outcomes = {
        "applied": taken.applied,
        "duplicate": taken.repeated,
        "late": taken.late,
        "aside": taken.aside,
    }
    for outcome, count in outcomes.items():
        if count:
            READINGS.labels(outcome).inc(count)
    _count_anomalies(taken.anomalies)


def count_closed(closed: Closed) -> None:
    for model, count in collections.Counter(forecast.model for _, forecast in closed.forecasts).items():
        FORECASTS.labels(model).inc(count)
    _count_anomalies(closed.anomalies)


def _count_anomalies(anomalies: list[tuple[str, Anomaly]]) -> None:
    for _, anomaly in anomalies:
        ANOMALIES.labels(anomaly.kind, "open" if anomaly.end is None else "closed").inc()
