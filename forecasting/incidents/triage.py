"""Names the causes of all groups' symptoms: one incident each, at the lowest group that explains it.

This alone needs a view of all groups, and it runs only when a symptom has opened, changed or ended.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import msgspec
from msgspec.structs import replace

from forecasting.groups.placement import OVERALL
from forecasting.groups.zones import groups_above
from forecasting.incidents.causes import CONCENTRATED, Causes, causes_of
from forecasting.incidents.flagged import KINDS as FLAGGED_KINDS
from forecasting.incidents.incident import Incident, same_time_seconds
from forecasting.incidents.records import LATE_QUARTERS, QUARTER_SECONDS, Signs
from forecasting.incidents.symptom import IncidentKind, Symptom, good_part
from forecasting.incidents.waiting import Deadline, deadline_of, is_awaiting
from forecasting.meter.calendar import DAY_SECONDS

# One cause reaches its groups in several batches. Triage waits until no new symptom has come for this
# long, or for the longer time in all.
_QUIET_SECONDS, _PATIENCE_SECONDS = 4.0, 20.0
# While an outage is held back, it looks again this often.
_HELD_SECONDS = 10.0
CLOSED_KEPT = 500

Key = tuple[str, IncidentKind, int]


class Symptoms(msgspec.Struct, array_like=True):
    """Those that are open, and some that have ended lately."""

    by_key: dict[Key, Symptom] = {}
    # Those that no triage has judged.
    unseen: set[Key] = set()
    # The wall times at which the first news came that waits, and at which triage is due. 0 if none waits.
    since: float = 0.0
    due: float = 0.0
    # By the start of outages: until when they may be held back.
    deadlines: dict[int, Deadline] = {}

    def new_outages(self) -> list[Symptom]:
        return [self.by_key[key] for key in self.unseen if key[1] == IncidentKind.OUTAGE]

    def add(self, news: Iterable[Symptom], wall_time: float) -> None:
        for symptom in news:
            self.since = self.since or wall_time
            if symptom.key not in self.by_key:
                self.unseen.add(symptom.key)
                self.due = min(wall_time + _QUIET_SECONDS, self.since + _PATIENCE_SECONDS)
            self.by_key[symptom.key], self.due = symptom, self.due or wall_time


def triage(
    symptoms: Symptoms, incidents: list[Incident], signs: Mapping[str, Signs], now: int, wall_time: float
) -> list[Incident]:
    """Bring `incidents` up to date, and return each opening and closing in order.

    `signs` has those of the `groups_awaited` by the new outages.
    """
    news: list[Incident] = []
    held = _held(symptoms, signs, now, wall_time)
    for kind in IncidentKind:
        if own := [each for each in symptoms.by_key.values() if each.kind == kind]:
            cases = _Cases(kind, own, [each for each in incidents if each.kind == kind], now)
            cases.follow()
            cases.open_new(symptoms.unseen, held)
            incidents[:] = [*(each for each in incidents if each.kind != kind), *cases.incidents()]
            news += cases.news
    # The groups above an incident may show it later than its own, or for longer.
    named = {(each.group, each.kind, each.symptom_start) for each in incidents}
    # What began with a held one is judged again with it.
    starts = {start for _, _, start in held}
    symptoms.unseen = {key for key in symptoms.unseen if key[1] == IncidentKind.OUTAGE and key[2] in starts}
    symptoms.by_key = {
        key: each
        for key, each in symptoms.by_key.items()
        if each.end is None
        or key in symptoms.unseen
        or (key in named and each.end > now - LATE_QUARTERS * QUARTER_SECONDS)
    }
    symptoms.since, symptoms.due = 0.0, wall_time + _HELD_SECONDS if held else 0.0
    symptoms.deadlines = {start: symptoms.deadlines[start] for start in starts}
    closed = sorted((each for each in incidents if each.end), key=lambda each: each.end or 0)
    incidents[:] = [*closed[-CLOSED_KEPT:], *(each for each in incidents if each.end is None)]
    return news


def _held(symptoms: Symptoms, signs: Mapping[str, Signs], now: int, wall_time: float) -> set[Key]:
    held = set()
    for outage in symptoms.new_outages():
        deadline = symptoms.deadlines.setdefault(outage.start, deadline_of(outage.start, now, wall_time))
        if now < deadline.fleet_time and wall_time < deadline.wall_time and is_awaiting(outage, signs, now):
            held.add(outage.key)
    return held


class _Cases:
    """The symptoms and incidents of one kind."""

    def __init__(self, kind: IncidentKind, symptoms: list[Symptom], known: list[Incident], now: int) -> None:
        self.kind, self.now, self.near = kind, now, same_time_seconds(kind)
        self.news: list[Incident] = []
        self._found: dict[Key, Causes] = {}
        # From the top of the tree down, and virtual groups last.
        self.symptoms = {each.key: each for each in sorted(symptoms, key=_rank)}
        self.by_group: defaultdict[str, dict[int, Incident]] = defaultdict(dict)
        for incident in known:
            self._keep(incident)
        # For each symptom, the nearest ones below it at the same time.
        self.below: defaultdict[Key, list[Symptom]] = defaultdict(list)
        in_group: defaultdict[str, list[Symptom]] = defaultdict(list)
        for symptom in self.symptoms.values():
            in_group[symptom.group].append(symptom)
            above = (each for group in _above(symptom) for each in in_group.get(group, ()))
            if parent := next((each for each in above if _overlap(each, symptom)), None):
                self.below[parent.key].append(symptom)

    def incidents(self) -> list[Incident]:
        return [each for own in self.by_group.values() for each in own.values()]

    def follow(self) -> None:
        """An incident ends with its symptom, or when only other incidents are left of that."""
        for incident in self.incidents():
            symptom = self.symptoms.get((incident.group, self.kind, incident.symptom_start))
            if incident.end is not None or not symptom:
                continue
            others = sum(each.affected for each in self._named_below(symptom) if each.end is None)
            affected = max(incident.affected, symptom.affected - others if others else symptom.most_affected)
            incident = self._keep(replace(incident, affected=affected, meters=symptom.meters))
            if symptom.end is not None:
                self._close(incident, symptom.end)
            elif others and 2 * (symptom.affected - others) < good_part(symptom.meters - others):
                self._close(incident, self.now)

    def open_new(self, unseen: set[Key], held: set[Key]) -> None:
        for key, symptom in self.symptoms.items():
            # One that has ended was judged while it was open, beside others that are gone by now.
            if (symptom.end is not None and key not in unseen) or self._incident_of(symptom):
                continue
            if key in held or self._is_explained(symptom) or not (cause := self._causes(symptom).own):
                continue
            if (start := cause.start) in self.by_group[symptom.group]:
                continue
            incident = Incident(
                symptom.group, self.kind, start, None, symptom.meters, cause.affected, symptom.start
            )
            self.news.append(self._keep(incident))
            for part in [each for each in self._named_below(symptom) if abs(each.start - start) <= self.near]:
                if narrower := self._incident_of(part):
                    self._close(replace(narrower, part_of=symptom.group), self.now)
            if symptom.end is not None:
                self._close(incident, symptom.end)

    def _causes(self, symptom: Symptom) -> Causes:
        if symptom.key not in self._found:
            below = [cause for each in self.below[symptom.key] for cause in self._causes(each).every()]
            self._found[symptom.key] = causes_of(symptom, below, self.near)
        return self._found[symptom.key]

    def _is_explained(self, symptom: Symptom) -> bool:
        if symptom.virtual:
            # Its meters may be in any group, so only the time and the numbers can tell.
            others = (each for each in self.incidents() if not each.part_of and _overlap(each, symptom))
            together = [each.affected for each in others if abs(each.start - symptom.start) <= self.near]
            if 2 * sum(together) >= symptom.affected:
                return True
        groups = [OVERALL] if symptom.virtual else _above(symptom)
        wider = (each for group in groups for each in self.by_group.get(group, {}).values())
        return any(self._covers(each, symptom) for each in wider if not each.part_of)

    def _covers(self, wider: Incident, symptom: Symptom) -> bool:
        together = abs(symptom.start - wider.start) <= self.near
        if together and self.kind in FLAGGED_KINDS:
            return True
        outlasts = wider.end is not None and (symptom.end is None or symptom.end > wider.end + self.near)
        if outlasts or not _overlap(wider, symptom):
            return False
        # Daily meters show a cause late, and from the midnight before it.
        stands_out = symptom.share - wider.affected / wider.meters >= CONCENTRATED
        return together or (not stands_out and symptom.start >= wider.start - DAY_SECONDS)

    def _named_below(self, symptom: Symptom) -> Iterator[Symptom]:
        """The highest symptoms below it that have an open incident of their own."""
        for each in self.below[symptom.key]:
            yield from [each] if self._incident_of(each) else self._named_below(each)

    def _incident_of(self, symptom: Symptom) -> Incident | None:
        own = self.by_group.get(symptom.group, {}).values()
        return next((each for each in own if each.end is None and each.symptom_start == symptom.start), None)

    def _keep(self, incident: Incident) -> Incident:
        self.by_group[incident.group][incident.start] = incident
        return incident

    def _close(self, incident: Incident, end: int) -> None:
        self.news.append(self._keep(replace(incident, end=max(end, incident.start))))


def _rank(symptom: Symptom) -> tuple[bool, int, int, int, str]:
    return symptom.virtual, len(_above(symptom)), symptom.start, -symptom.affected, symptom.group


def _above(symptom: Symptom) -> list[str]:
    return [] if symptom.virtual else list(groups_above(symptom.group))


def _overlap(one: Symptom | Incident, other: Symptom) -> bool:
    return (one.end is None or other.start < one.end) and (other.end is None or one.start < other.end)
