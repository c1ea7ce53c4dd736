"""Messages on `schedules`."""

from datetime import date, datetime

from forecasting.schedules.schedule import Schedule
from streams.messages.outputs import Output, event_id, utc


class ScheduleMessage(Output, frozen=True, kw_only=True):
    """A group's load over the seven local days from `day`. `kwh` is the mean. It is never revised."""

    group: str
    issued_at: datetime
    day: date
    start: datetime
    interval_minutes: int
    timezone: str
    kwh: list[float]
    p10: list[float]
    p50: list[float]
    p90: list[float]
    # The meters that it covers, and those of them that had no reading in the three hours before it.
    meters: int
    meters_estimated: int
    # Whether each of its commonest stations had weather for `day`.
    weather: bool
    # The number of groups whose schedules it is the sum of, or 0.
    parts: int


def schedule_message(group: str, schedule: Schedule) -> ScheduleMessage:
    p10, p50, p90 = (schedule.quantile_kwh(each).tolist() for each in (0.1, 0.5, 0.9))
    return ScheduleMessage(
        # Not of its content: if Redis loses a schedule and it is issued again, the first one stands.
        id=event_id("schedule", group, schedule.issued_at),
        group=group,
        issued_at=utc(schedule.issued_at),
        day=date.fromordinal(schedule.day),
        start=utc(schedule.periods.start * schedule.grid.seconds),
        interval_minutes=schedule.minutes,
        timezone=schedule.zone,
        kwh=schedule.kwh().tolist(),
        p10=p10,
        p50=p50,
        p90=p90,
        meters=schedule.meters,
        meters_estimated=schedule.meters_estimated,
        weather=schedule.weather,
        parts=schedule.parts,
    )
