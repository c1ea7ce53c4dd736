"""The topics, without their prefix."""

from enum import StrEnum


class Topic(StrEnum):
    READINGS_30 = "readings.30min"
    READINGS_15 = "readings.15min"
    METERS = "meters"
    GROUPS = "groups"
    WEATHER = "weather"
    DISPATCHES = "dispatches"
    ACKNOWLEDGEMENTS = "acknowledgements"
    FORECASTS = "forecasts"
    ANOMALIES = "anomalies"
    GROUP_FORECASTS = "group-forecasts"
    GROUP_LOADS = "group-loads"
    DEMAND_RESPONSE = "demand-response"
    INCIDENTS = "incidents"
    SETTLEMENTS = "settlements"
    SCHEDULES = "schedules"
    DEAD_LETTERS = "dead-letters"
    LONG_TERM_FORECASTS = "long-term-forecasts"
    # Wakes the forecast agents, and shares the shards among them, and the lanes among the group agents.
    CLOSED_DAYS = "internal.closed-days"

    def named(self, prefix: str) -> str:
        return f"{prefix}.{self}"


READING_TOPICS = {30: Topic.READINGS_30, 15: Topic.READINGS_15}
# What the ingest role reads.
INGEST_TOPICS = (*READING_TOPICS.values(), Topic.METERS, Topic.WEATHER, Topic.DISPATCHES)
OUTPUT_TOPICS = (
    Topic.FORECASTS,
    Topic.ANOMALIES,
    Topic.GROUP_FORECASTS,
    Topic.GROUP_LOADS,
    Topic.DEMAND_RESPONSE,
    Topic.INCIDENTS,
    Topic.SETTLEMENTS,
    Topic.SCHEDULES,
    Topic.DEAD_LETTERS,
    Topic.LONG_TERM_FORECASTS,
)


def output_topics(names: str, prefix: str) -> tuple[Topic, ...]:
    """From a user's list, parted by commas. A name may have the prefix, or be spelt as its table is."""
    given = [name.removeprefix(f"{prefix}.").replace("_", "-") for name in names.replace(",", " ").split()]
    if not given or not set(given) <= set(OUTPUT_TOPICS):
        raise ValueError(f"expected some of {', '.join(OUTPUT_TOPICS)}, not {names[:200]!r}")
    return tuple(dict.fromkeys(map(Topic, given)))
