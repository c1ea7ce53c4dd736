"""The incidents and their symptoms. They are in the groups' key group, and committed with the groups."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import msgspec

from forecasting.groups.pages import GroupPages
from forecasting.incidents.explaining import Explanations
from forecasting.incidents.incident import Incident
from forecasting.incidents.records import SIGNS, Signs
from forecasting.incidents.triage import Symptoms
from forecasting.meter.calendar import DAY_SECONDS
from streams.messages.incidents import incident_message
from streams.messages.outputs import outgoing
from streams.messages.topics import Topic
from streams.store.commit import Commit
from streams.store.connection import Store
from streams.store.group_pages import GroupKeys, bring
from streams.store.meters import readable
from streams.store.records import TRAILER_BYTES, Codec


class IncidentLog(msgspec.Struct, array_like=True):
    # The latest that have closed, and all that are open.
    incidents: list[Incident] = []
    # How often it has gained any.
    additions: int = 0


_LOG, _SYMPTOMS = Codec(IncidentLog), Codec(Symptoms)
# The fields of the hash. The last two spare a reader the first two: the log's trailer, and `Symptoms.due`.
_LOG_FIELD, _SYMPTOMS_FIELD, _STAMP_FIELD, _DUE_FIELD = "log", "symptoms", "stamp", "due"


@dataclass(frozen=True, slots=True)
class Known:
    """The log as a process last read it. Nothing may change it."""

    stamp: bytes | None = None
    log: IncidentLog = field(default_factory=IncidentLog)
    explanations: Explanations = field(default_factory=Explanations)

    @property
    def version(self) -> int:
        """It grows with each new incident, and daily, so that old flags are let go of even with none."""
        return self.log.additions + int(time.time()) // DAY_SECONDS


_known: WeakKeyDictionary[Store, Known] = WeakKeyDictionary()


async def known_incidents(store: Store) -> Known:
    key, known = GroupKeys(store.prefix).incidents, _known.get(store) or Known()
    if await store.one("HGET", key, _STAMP_FIELD) != known.stamp:
        stamp, stored = await store.one("HMGET", key, _STAMP_FIELD, _LOG_FIELD)
        log = readable(_LOG, stored) or IncidentLog()
        known = _known[store] = Known(stamp, log, Explanations(log.incidents))
    return known


async def due_for_symptoms(store: Store, fleet_time: int) -> tuple[list[str], float]:
    """The groups to look at by now, and the wall time at which triage is due, or 0."""
    keys = GroupKeys(store.prefix)
    groups, triage_due = await store.run(
        [
            ("ZRANGEBYSCORE", keys.signs_due, 0, fleet_time),
            ("HGET", keys.incidents, _DUE_FIELD),
        ]
    )
    return [each.decode() for each in groups], float(triage_due or 0)


def write_signs_due(commit: Commit, keys: GroupKeys, due: Mapping[str, int | None]) -> None:
    commit.write_many(
        "ZADD", keys.signs_due, [part for group, at in due.items() if at for part in (at, group)]
    )
    commit.write_many("ZREM", keys.signs_due, [group for group, at in due.items() if not at])


async def load_for_triage(store: Store, commit: Commit) -> tuple[Symptoms, IncidentLog]:
    """The commit fails if another worker has added symptoms meanwhile."""
    key = GroupKeys(store.prefix).incidents
    symptoms, log = await store.one("HMGET", key, _SYMPTOMS_FIELD, _LOG_FIELD)
    commit.expect(key, [_SYMPTOMS_FIELD], [symptoms])
    return readable(_SYMPTOMS, symptoms) or Symptoms(), readable(_LOG, log) or IncidentLog()


async def load_signs(store: Store, groups: Iterable[str]) -> dict[str, Signs]:
    pages_of = {group: GroupPages(group) for group in groups}
    await bring(store, pages_of, {group: [SIGNS] for group in pages_of})
    return {group: signs for group, pages in pages_of.items() if (signs := pages.loaded[SIGNS])}


def write_symptoms(commit: Commit, keys: GroupKeys, symptoms: Symptoms) -> None:
    commit.write(
        "HSET", keys.incidents, _SYMPTOMS_FIELD, _SYMPTOMS.encode(symptoms), _DUE_FIELD, symptoms.due
    )


def write_incidents(commit: Commit, keys: GroupKeys, log: IncidentLog, news: list[Incident]) -> None:
    log.additions += any(each.end is None for each in news)
    stored = _LOG.encode(log)
    commit.write("HSET", keys.incidents, _LOG_FIELD, stored, _STAMP_FIELD, stored[-TRAILER_BYTES:])
    commit.publish([outgoing(Topic.INCIDENTS, each.group, incident_message(each)) for each in news])
