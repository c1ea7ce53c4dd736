"""Meters go through the real steps, and their flags become one incident."""

import numpy as np
import pytest

from forecasting.groups.context import StepContext
from forecasting.groups.placement import Placement
from forecasting.incidents.explaining import Explanations
from forecasting.incidents.offline import OfflineIncidents
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.reading import DWH_PER_KWH, Reading
from forecasting.models.catalog import model_named
from forecasting.steps.live import Rules
from forecasting.steps.offline import OfflineFleet
from forecasting.steps.registration import Registration
from tests.forecasting.anomalies.watched import curve
from tests.forecasting.groups.grid import START

# Two of the schools are on each feeder, among four homes.
PLACES = {
    f"{kind}-{feeder}-{number}": Placement(f"town/f{feeder}", "unknown", ("schools",) * (kind == "school"))
    for feeder in range(3)
    for kind, count in (("school", 2), ("home", 4))
    for number in range(count)
}
DAYS, TUESDAY = 18, 15


def run(changed, days, factor):
    """From 08:00 to 16:00 on these days. Return the incidents' messages in order, and the meters' flags."""
    fleet, offline = OfflineFleet(model_named("mean7"), Rules()), OfflineIncidents()
    events = [fleet.register(name, Registration(placement=place)) for name, place in PLACES.items()]
    kwh = {name: 5 * curve(DAYS, seed=seed) for seed, name in enumerate(PLACES)}
    for name in filter(changed, PLACES):
        kwh[name][days, 16:32] *= factor
    dwh = {name: np.round(own * DWH_PER_KWH).astype(int).ravel().tolist() for name, own in kwh.items()}
    news, flags = [], []
    firsts = [*range(0, 48 * TUESDAY, 48), *range(48 * TUESDAY, 48 * DAYS, 8)]
    for first, stop in zip(firsts, [*firsts[1:], 48 * DAYS], strict=True):
        start, now = START + 1800 * first, START + 1800 * stop
        events.append(
            fleet.take(
                {name: [Reading(start, 30, own[first:stop], [], fleet_time=now)] for name, own in dwh.items()}
            )
        )
        steps, events = [step for each in events for step in each], []
        flags += [flag for step in steps for flag in step.anomalies]
        for seconds, deltas in ((0, [step.deltas.entries() for step in steps if step.deltas]), (30, [])):
            news += offline.step(deltas, StepContext(now + 1000 * DAY_SECONDS + seconds), now)
    return news, flags, Explanations(offline.incidents)


@pytest.mark.parametrize(
    ("changed", "factor", "group", "kind"),
    [
        (lambda name: "school" in name, 0.1, "schools", "low"),
        (lambda name: "-1-" in name, 3, "town/f1", "high"),
    ],
    ids=["a school holiday", "a feeder's cold day"],
)
def test_meters_that_change_together_are_one_incident_which_explains_their_flags(
    changed, factor, group, kind
):
    news, flags, explanations = run(changed, [TUESDAY], factor)

    opened, closed = news
    assert (opened.group, opened.kind, closed.key, closed.affected) == (group, kind, opened.key, 6)
    hours = [(each - START) / 3600 - 24 * TUESDAY for each in (closed.start, closed.end)]
    assert hours == pytest.approx([8, 16], abs=1)
    own = [(name, flag) for name, flag in flags if flag.kind.value == kind]
    assert {name for name, _ in own} == set(filter(changed, PLACES))
    assert {explanations.of(PLACES[name].key, flag) for name, flag in own} == {closed}


def test_two_meters_that_change_are_flags_and_no_incident():
    news, flags, _ = run(lambda name: name.startswith("school-0"), [TUESDAY], 0.1)
    assert (news, {name for name, _ in flags}) == ([], {"school-0-0", "school-0-1"})
