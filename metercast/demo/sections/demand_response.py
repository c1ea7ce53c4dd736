"""The triggers of the group that the demo has given a limit."""

from collections.abc import Iterator

from rich.console import RenderableType

from forecasting.demand_response.triggers import Status
from forecasting.meter.calendar import zone_named
from metercast.demo.results import Results
from streams.messages.groups import TriggerMessage
from streams.messages.topics import Topic
from streams.plain_text import printable

CANDIDATES = 3


def demand_response(results: Results) -> Iterator[RenderableType]:
    episodes: dict[str, list[TriggerMessage]] = {}
    triggers = results.received.messages(Topic.DEMAND_RESPONSE, TriggerMessage)
    for trigger in sorted(triggers, key=lambda each: (each.decided_at, each.revision)):
        episodes.setdefault(trigger.episode, []).append(trigger)
    if not episodes:
        return
    stages = {episode: {each.status for each in own} for episode, own in episodes.items()}
    planned, active = (
        {episode for episode in episodes if status in stages[episode]}
        for status in (Status.PLANNED, Status.ACTIVE)
    )
    yield (
        f"Group {triggers[0].group} has a limit of {triggers[0].limit_kw:,.1f} kW. "
        f"Of {len(active)} overloads, {len(active & planned)} had a warning ahead; "
        f"{len(planned - active)} more warnings came to nothing. Nobody has shed load so far. One episode:"
    )
    for trigger in episodes[max(reversed(episodes), key=lambda episode: len(stages[episode]))]:
        yield trigger_line(results, trigger)


def trigger_line(results: Results, trigger: TriggerMessage) -> str:
    start, end = (
        each.astimezone(zone_named(results.scenario.timezone)) for each in (trigger.start, trigger.end)
    )
    line = f"  {results.local(trigger.decided_at)}  {trigger.status:8}{start:%a %H:%M} to {end:%H:%M}"
    line += f", {trigger.expected_kw:,.1f} kW"
    if trigger.status == Status.CLEARED:
        return line
    if not trigger.more_kw:
        return f"{line} with no response: keep {trigger.reduce_kw:,.1f} kW off"
    line += f": needs {trigger.more_kw:,.1f} kW {'more ' * (trigger.more_kw < trigger.reduce_kw)}to be shed"
    called = trigger.candidates[: trigger.call]
    names = ", ".join(f"{each.meter_id} {each.kw:,.1f} kW" for each in called[:CANDIDATES])
    more = f" and {len(called) - CANDIDATES} more" * (len(called) > CANDIDATES)
    return f"{line}\n    call {printable(names)}{more}" if names else line
