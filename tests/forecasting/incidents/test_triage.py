"""One cause is one incident, at the lowest group that explains it."""

import pytest

from forecasting.anomalies.anomaly import Anomaly, Kind, Severity
from forecasting.incidents.explaining import Explanations
from tests.forecasting.incidents.feeders import TREE, Feeders, at

NORTH = {"north/f1": 25, "north/f2": 25, "north/f3": 25}


@pytest.mark.parametrize(("fault", "kind"), [("missing", "not_reporting"), ("zeros", "outage")])
@pytest.mark.parametrize(
    ("affected", "incidents"),
    [
        ({"south/f4": 25}, {"south/f4": 25}),
        ({"south/f4": 13}, {"south/f4": 13}),
        (NORTH, {"north": 75}),
        ({"north/f1": 25, "south/f4": 25}, {"north/f1": 25, "south/f4": 25}),
        (TREE, {"*": 125}),
        (dict(zip(TREE, [12, 5, 9, 7, 10], strict=True)), {"*": 43}),
    ],
)
def test_where_an_incident_opens(fault, kind, affected, incidents):
    feeders = Feeders().run(0, 2).run(2, 4, **{fault: affected}).run(4, 5)
    assert sorted(feeders.incidents()) == [(group, kind, 2, 4, count) for group, count in incidents.items()]


def test_a_fleet_that_is_all_in_one_group_stops_as_the_fleet():
    assert Feeders(NORTH).run(0, 2).tick(4).incidents() == [("*", "not_reporting", 2, None, 75)]


def test_a_wider_cause_beside_an_old_incident_is_one_more_and_ends_by_itself():
    dead = {"north/f1": 25}
    feeders = Feeders().run(0, 2).run(2, 6, missing=dead).run(6, 9, missing=TREE).run(9, 11, missing=dead)
    (old, wide) = feeders.incidents()
    assert old == ("north/f1", "not_reporting", 2, None, 25)
    assert (wide[:3], round(wide[3], 1), wide[4]) == (("*", "not_reporting", 6), 9.6, 100)


def test_an_incident_that_proves_wider_is_replaced():
    feeders = Feeders().run(0, 2).run(2, 2.5, zeros={"north/f1": 25}).run(2.5, 4, zeros=NORTH)
    assert [(each[0], bool(each[3])) for each in feeders.incidents()] == [
        ("north/f1", True),
        ("north", False),
    ]
    assert "of group north" in feeders.news[-1][0].message


@pytest.mark.parametrize(("dark", "group"), [(NORTH, "north"), (TREE, "*"), ({"north/f1": 25}, "north/f1")])
def test_an_outage_waits_for_the_feeders_that_deliver_minutes_later(dark, group):
    feeders = Feeders().run(0, 2)
    for number, name in enumerate(TREE):
        feeders.send(2, zeros=dark, only=[name]).tick(2.52 + 0.03 * number)
    assert [each[:4] for each in feeders.incidents()] == [(group, "outage", 2, None)]


def test_an_outage_waits_only_minutes_for_a_feeder_that_does_not_deliver():
    feeders = Feeders().run(0, 2).send(2, zeros=NORTH, only=["north/f1"]).tick(2.6).tick(2.7)
    assert not feeders.news
    assert feeders.tick(2.81).incidents() == [("north/f1", "outage", 2, None, 25)]


def test_a_feeder_that_stays_dark_after_the_fleet_is_back_gets_its_own():
    sizes = {f"f{number}": 10 for number in range(20)}
    feeders = Feeders(sizes).run(0, 2).run(2, 3, zeros=sizes).run(3, 4, zeros={"f7": 10})
    assert feeders.incidents() == [("*", "outage", 2, 3, 200), ("f7", "outage", 2, None, 10)]


def test_a_virtual_group_has_an_incident_only_if_no_path_explains_it():
    sizes = {(f"f{number}", "schools"): 2 for number in range(8)} | {f"f{number}": 30 for number in range(8)}
    schools = {name: 2 for name in sizes if isinstance(name, tuple)}
    feeders = Feeders(sizes).run(0, 2).run(2, 3, zeros=schools).run(3, 6).run(6, 7, zeros=sizes)
    assert feeders.incidents() == [("schools", "outage", 2, 3, 16), ("*", "outage", 6, None, 256)]


def test_an_incident_explains_the_flags_of_its_meters_kind_and_time():
    feeders = Feeders().run(0, 2).run(2, 4, zeros=NORTH, missing={"south/f4": 25}).run(4, 5)
    explanations = Explanations(feeders.offline.incidents)

    def named(feeder, kind, hour):
        flag = Anomaly(kind, at(hour), None, Severity.WARNING, None, None, "")
        found = explanations.of(feeders.key(feeder), flag)
        return found and found.group

    assert named("north/f2", Kind.FLATLINE, 2) == "north"
    assert not named("south/f5", Kind.FLATLINE, 2)
    assert not named("north/f2", Kind.HIGH, 2)
    assert not named("north/f2", Kind.FLATLINE, 4)
    assert not named("north/f2", Kind.FLATLINE, 0)
    # Its feeder was back after two hours.
    assert not named("south/f4", Kind.SILENT, 2)
