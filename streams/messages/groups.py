"""Messages on `group-loads`, `group-forecasts` and `demand-response`."""

from collections import Counter
from datetime import date, datetime

import msgspec

from forecasting.demand_response.candidates import Candidate
from forecasting.demand_response.triggers import Reason, Status, Trigger
from forecasting.groups.forecasts import GroupForecast
from forecasting.groups.step import GroupEvents
from forecasting.groups.totals import Total
from forecasting.meter.reading import DWH_PER_KWH
from streams.messages.outputs import MOST_MESSAGE_BYTES, Outgoing, Output, event_id, outgoing, utc
from streams.messages.topics import Topic

_BYTES_BESIDE_CLASSES = 20_000
# The most by which a number grows when it is written in kWh.
_BYTES_A_POINT = 6


class GroupLoadMessage(Output, frozen=True, kw_only=True):
    """A group's net energy in one interval, from the meters that have reported it so far."""

    group: str
    start: datetime
    interval_minutes: int = 30
    kwh: float
    kwh_by_class: dict[str, float]
    meters: int
    meters_reporting: int
    # Those with only one of its two quarter-hours, and the energy of those quarters. `kwh` lacks it.
    meters_partial: int = 0
    kwh_partial: float = 0.0
    revision: int
    # The corrected forecast for the intervals after this one. Empty in a correction of an earlier interval.
    next_kwh: list[float]


class GroupForecastMessage(Output, frozen=True, kw_only=True):
    """A group's forecast over three local days. `kwh` is the sum of its meters' means."""

    group: str
    meter_class: str | None = msgspec.field(name="class")
    meters: int
    day: date
    start: datetime
    interval_minutes: int = 30
    revision: int
    model: str = "sum"
    weights: dict[str, float] = msgspec.field(default_factory=lambda: {"sum": 1.0})
    kwh: list[float]
    p10: list[float]
    p50: list[float]
    p90: list[float]
    # How many meters' forecasts reach each interval.
    meters_covered: list[int]


class TriggerMessage(Output, frozen=True, kw_only=True):
    """A step of one demand-response episode. A group's newest message is its present state."""

    group: str
    episode: str
    revision: int
    status: Status
    reason: Reason
    # Event time: the end of the last interval that the decision knew of.
    decided_at: datetime
    start: datetime
    end: datetime
    limit_kw: float
    expected_kw: float
    reduce_kw: float
    # The part of `reduce_kw` that no response meets yet.
    more_kw: float
    candidates: list[Candidate]
    # The first so many candidates reach `more_kw` nine times in ten. Null if all of them do not.
    call: int | None
    # What those, or else all, give nine times in ten.
    firm_kw: float


def load_message(group: str, total: Total, *unlike: str) -> GroupLoadMessage:
    """`unlike` names what it lacks of the message that was published, and gives it another id."""
    return GroupLoadMessage(
        id=event_id("group-load", group, total.period, total.revision, total.energy_dwh, *unlike),
        group=group,
        start=utc(total.period * 60 * total.minutes),
        interval_minutes=total.minutes,
        kwh=total.energy_dwh / DWH_PER_KWH,
        kwh_by_class={name: dwh / DWH_PER_KWH for name, dwh in _that_fit(total.by_class_dwh).items()},
        meters=total.meters,
        meters_reporting=total.meters_reporting,
        meters_partial=total.meters_partial,
        kwh_partial=total.partial_dwh / DWH_PER_KWH,
        revision=total.revision,
        next_kwh=total.next_kwh,
    )


def _that_fit(by_class_dwh: dict[str, int]) -> dict[str, int]:
    """If the classes would fill a message, the smallest are summed as `Other`. No class has a capital."""
    room = MOST_MESSAGE_BYTES - _BYTES_BESIDE_CLASSES
    if len(msgspec.json.encode(by_class_dwh)) + _BYTES_A_POINT * len(by_class_dwh) <= room:
        return by_class_dwh
    kept: Counter[str] = Counter()
    for name, dwh in sorted(by_class_dwh.items(), key=lambda each: (-abs(each[1]), each[0])):
        room -= len(msgspec.json.encode({name: dwh / DWH_PER_KWH}))
        kept[name if room >= 0 else "Other"] += dwh
    return kept


def group_forecast_message(group: str, forecast: GroupForecast) -> GroupForecastMessage:
    kwh, p10, p50, p90 = forecast.curves_kwh.tolist()
    return GroupForecastMessage(
        id=event_id(
            "group-forecast", group, forecast.meter_class, forecast.day, forecast.revision, forecast.checksum
        ),
        group=group,
        meter_class=forecast.meter_class or None,
        meters=forecast.meters,
        day=date.fromordinal(forecast.day),
        start=utc(forecast.first_period * 60 * forecast.minutes),
        interval_minutes=forecast.minutes,
        revision=forecast.revision,
        kwh=kwh,
        p10=p10,
        p50=p50,
        p90=p90,
        meters_covered=forecast.meters_covered.tolist(),
    )


def trigger_message(group: str, trigger: Trigger) -> TriggerMessage:
    episode = event_id("demand-response", group, trigger.episode)
    return TriggerMessage(
        id=event_id(episode, trigger.revision, trigger.at),
        group=group,
        episode=episode,
        revision=trigger.revision,
        status=trigger.status,
        reason=trigger.reason,
        decided_at=utc(trigger.instant(trigger.at)),
        start=utc(trigger.instant(trigger.start)),
        end=utc(trigger.instant(trigger.end)),
        limit_kw=trigger.limit_kw,
        expected_kw=round(trigger.expected_kw, 4),
        reduce_kw=round(trigger.reduce_kw, 4),
        more_kw=round(trigger.more_kw, 4),
        candidates=trigger.candidates,
        call=trigger.call if trigger.more_kw else 0,
        firm_kw=trigger.firm_kw,
    )


def group_messages(group: str, events: GroupEvents) -> list[Outgoing]:
    return [
        *(outgoing(Topic.DEMAND_RESPONSE, group, trigger_message(group, each)) for each in events.triggers),
        *(outgoing(Topic.GROUP_LOADS, group, load_message(group, each)) for each in events.totals),
        *(
            outgoing(Topic.GROUP_FORECASTS, group, group_forecast_message(group, each))
            for each in events.forecasts
        ),
    ]
