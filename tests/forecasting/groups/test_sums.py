"""The arrays that sum deltas, against sums made one interval at a time."""

import random
from collections import defaultdict

import numpy as np
import pytest

from forecasting.groups import booking_sums
from forecasting.groups.booking_sums import issue_start
from forecasting.groups.changes import Changes
from forecasting.groups.deltas import Account, Booking, Entries, GroupDeltas
from forecasting.groups.placement import Placement, shares_of
from forecasting.meter.calendar import day_at
from tests.forecasting.groups.grid import START

PLACEMENTS = [
    Placement(),
    Placement("a", "home"),
    Placement("a/b/c", "home", ("ev",)),
    Placement("a/b", "shop", ("a/b/c", "ev")),
    Placement("d", "home", ("a",)),
]


def any_curve(chance):
    minutes, most = chance.choice([15, 30]), chance.choice([1000, 1 << 40])
    energy = [chance.randint(-most, most) for _ in range(chance.choice([1, 1, 2, 7, 100]))]
    return chance.choice(PLACEMENTS), START + 900 * chance.randint(-9, 9), minutes, energy


def wanted(group):
    return group != "a/b"


@pytest.mark.parametrize("seed", range(4))
def test_each_group_gets_the_loads_of_its_meters(seed, monkeypatch):
    monkeypatch.setattr(booking_sums, "_LEAST_TO_SUM", 50)
    chance, changes, plain = random.Random(seed), Changes(), defaultdict(lambda: [0] * 6)
    for _ in range(60):
        placement, start, minutes, energy = any_curve(chance)
        if len(energy) == 1:
            (deltas := GroupDeltas()).book_new([placement.key], np.array([[start, minutes, *energy, 0, 0]]))
            changes.add(deltas.entries())
        else:
            booking = Booking(Account.LOAD, placement.key, start, minutes, energy, [1] * len(energy), energy)
            changes.add(Entries([booking], []))
        for index, dwh in enumerate(energy):
            half_hour, later = divmod(start // 900 + index * minutes // 15, 2)
            for share in shares_of(placement.key):
                rows = plain[share.group, placement.meter_class, share.own, half_hour]
                rows[0] += dwh
                rows[5] += dwh * (2 * later - 1) * (minutes == 15)
                for half in (0, 1) if minutes == 30 else (later,):
                    rows[1 + half] += 1
                    rows[3 + half] = max(rows[3 + half], dwh * 30 // minutes)
    summed = {
        (group, *part, 48 * block + index): rows
        for group, change in changes.by_group(wanted).items()
        for block, parts in change.loads.items()
        for part, columns in parts.items()
        for index, *rows in columns.tolist()
    }
    assert summed == {key: rows for key, rows in plain.items() if wanted(key[0])}


@pytest.mark.parametrize("seed", range(4))
def test_each_group_gets_the_forecasts_of_its_meters_in_either_format(seed):
    chance, deltas, format_1, day = random.Random(seed), GroupDeltas(), [], day_at("UTC", START).day
    plain = defaultdict(lambda: np.zeros((3, 240), np.int64))
    for _ in range(200):
        (placement, start, minutes, energy), sign = any_curve(chance), chance.choice([1, -1])
        deltas.book_forecast(placement.key, day, start, minutes, np.array(energy), sign, 1)
        rows = [sign * dwh for dwh in energy], [sign] * len(energy)
        format_1.append(Booking(Account.FORECAST, placement.key, start, minutes, *rows, [], day, 1))
        for index, dwh in enumerate(energy):
            half_hour, later = divmod(start // 900 + index * minutes // 15, 2)
            column = sign * np.array([dwh, minutes // 15, dwh * (2 * later - 1) * (minutes == 15)])
            for share in shares_of(placement.key):
                plain[share.group, placement.meter_class][:, half_hour - issue_start(day)] += column
    for entries in (deltas.entries(), Entries(format_1, [])):
        (changes := Changes()).add(entries)
        groups = changes.by_group()
        summed = {
            (group, name): own.tolist() for group in groups for name, own in groups[group].issues[day].items()
        }
        assert summed == {key: own.tolist() for key, own in plain.items()}
        assert groups["*"].issued == {day: 200}
