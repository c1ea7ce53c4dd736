"""Writes one of a group's schedules to a file, and says what it is."""

import difflib
from datetime import date, datetime
from math import inf
from pathlib import Path

from forecasting.errors import BadInput
from forecasting.groups.placement import OVERALL
from forecasting.meter.calendar import zone_named
from forecasting.schedules.schedule import LEAST_QUANTILE, MOST_QUANTILE, Schedule
from forecasting.schedules.table import Asked, NoSchedule, Table, Unit, find_table
from metercast.files.schedule_frames import frame_of
from metercast.files.writer import TableWriter
from metercast.transfer.spans import day_from, instant_from
from streams.plain_text import shown
from streams.settings import Settings
from streams.store.connection import Store, open_store
from streams.store.group_index import group_names
from streams.store.group_pages import read_groups
from streams.store.group_views import GroupSummary, group_summary


async def stored_group(store: Store, name: str) -> GroupSummary:
    path = "/".join(level for part in name.split("/") if (level := part.strip())) or OVERALL
    if summary := await group_summary(store, path):
        return summary
    like = difflib.get_close_matches(path, await group_names(store), n=1, cutoff=0.75)
    hint = f"did you mean {shown(like[0])}?" if like else "check its name"
    raise BadInput(f"no group {shown(name)} is stored under the prefix {store.prefix}: {hint}")


async def write_schedule(
    settings: Settings,
    name: str,
    day: str | None,
    as_of: str | None,
    unit: Unit,
    quantile: float | None,
    out: Path,
) -> str:
    if quantile is not None and not LEAST_QUANTILE <= quantile <= MOST_QUANTILE:
        raise BadInput(f"--quantile {quantile:g} is not from {LEAST_QUANTILE} to {MOST_QUANTILE}")
    only_day = None if day is None else day_from("--day", day)
    async with open_store(settings) as store:
        group = await stored_group(store, name)
        until = inf if as_of is None else instant_from("--as-of", as_of, group.timezone)
        asked = Asked(only_day, until, unit, quantile)
        try:
            found = await read_groups(store, [group.group], lambda pages: find_table(pages, asked))
        except NoSchedule as cause:
            raise BadInput(f"group {shown(group.group)} has no such schedule: {cause}") from None
    schedule, table = found[group.group]
    with TableWriter(out) as writer:
        writer.write(frame_of(table))
    return "\n".join([*_described(schedule, table), f"Wrote {writer.rows:,} intervals to {out}."])


def _described(schedule: Schedule, table: Table) -> list[str]:
    issued = datetime.fromtimestamp(schedule.issued_at, zone_named(schedule.zone))
    first, last = table["day"][0], table["day"][-1]
    days = f"{first:%a %Y-%m-%d}" + f" to {last:%a %Y-%m-%d}" * (last != first)
    lines = [
        f"{days}, as issued on {issued:%a %Y-%m-%d at %H:%M} in {schedule.zone}.",
        f"Meters: {schedule.meters:,}, of which {schedule.meters_estimated:,} had no fresh reading "
        f"and are estimated. It had {'weather' if schedule.weather else 'no weather, or only in part'}.",
    ]
    if ahead := (first - date.fromordinal(schedule.day)).days:
        lines.append(f"That is {ahead + 1} days before, as there is no later schedule for it.")
    return lines
