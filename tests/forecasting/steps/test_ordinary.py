"""The compiled step gives the plain step's bytes for every meter that it takes."""

import random
from collections import Counter
from copy import deepcopy

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.anomalies.runs import decode_progress
from forecasting.demand_response.dispatch import Dispatch
from forecasting.groups.booking_sums import LoadSums
from forecasting.groups.placement import Placement
from forecasting.meter.reading import ESTIMATED, PRESENT, Reading
from forecasting.meter.reading_table import ReadingTable
from forecasting.steps.live import Rules, Taken
from forecasting.steps.ordinary import batch, packed
from forecasting.steps.ordinary.batch import take_ordinary
from forecasting.steps.registration import Registration
from forecasting.steps.take import take_readings
from tests.forecasting.steps.one_meter import DAY, START, OneMeter, curve

encode = msgspec.msgpack.encode
ZONES = ["UTC", "Europe/London", "Asia/Kathmandu", "Australia/Lord_Howe"]
# Longer than the days whose peaks are kept, and over the changes of the clocks.
DAYS = 44


def compiled_step(lives, limits, readings, rules):
    every = [each for own in readings for each in own]
    table = ReadingTable.of_intervals(0, 0, np.zeros((0, 2)), np.arange(len(every)))
    table.put(dict(enumerate(every)))
    return take_ordinary(lives, limits, table, np.cumsum([0, *map(len, readings)]), rules)


def summed(taken):
    entries, sums = taken.deltas.entries(), LoadSums()
    (sums.add_new if entries.new_loads else sums.add)(entries.new_loads or entries.bookings)
    names = list(sums.placements)
    rows = {(names[number], block): own.tolist() for number, block, own in sums.cells.blocks()}
    newest = dict(zip(names, sums.newest.tolist(), strict=True))
    return rows, newest, msgspec.structs.replace(entries, bookings=[], new_loads=[])


def compare(meter, readings, seen):
    """Returns whether the compiled step took them."""
    own, rules = meter.fleet.meters["m"], meter.fleet.rules
    limits = encode(own.day_limits) if own.day_limits else None
    (record,), placements, loads = compiled_step([encode(own.live) + b"trailer"], [limits], [readings], rules)
    if record is None:
        assert not placements
        return False
    live, plain, compiled = deepcopy(own.live), Taken(), Taken()
    take_readings("m", live, own.day_limits, readings, rules, plain)
    compiled.deltas.book_new(placements, loads)
    assert msgspec.msgpack.decode(record) == msgspec.msgpack.decode(encode(live))
    assert record == encode(live)
    assert summed(compiled) == summed(plain)
    assert plain == Taken(deltas=plain.deltas, applied=len(loads))
    if live.progress:
        progress = decode_progress(live.progress)
        seen.update(kind for kind in ("high", "low", "flat") if getattr(progress, kind))
    seen["new peak"] += live.plausible_range.day_peaks != own.live.plausible_range.day_peaks
    return True


def readings_of_a_meter(chance, minutes, exporting):
    """Mostly the next interval or few, with spells and slips of every kind."""
    step, index, spell, until = 60 * minutes, 0, 1.0, 0
    usual = curve(0, DAY // step)
    while index < DAYS * len(usual):
        if index >= until:
            spell = chance.choices([1, 0, None, 0.3, 2.5, 40, 2000], [60, 3, 3, 5, 5, 1, 0.5])[0]
            until = index + chance.choice([1, 2, 3, 12])
        count = chance.choices([1, 2, 4], [8, 1, 1])[0]
        loads = [
            1234
            if spell is None
            else round(1e4 * spell * usual[each % len(usual)] * chance.uniform(0.7, 1.3))
            for each in range(index, index + count)
        ]
        exports = [chance.choice([0, 0, 900, 9000]) for _ in loads] if exporting else []
        timestamp = START + index * step + chance.choices([0, -60, 0.5, 60, 61], [300, 2, 2, 2, 0.2])[0]
        marks = PRESENT | ESTIMATED * (chance.random() < 0.05)
        reading = Reading(timestamp, minutes, loads, exports, marks, fleet_time=START + index * step - 0.5)
        match chance.choices(range(9), [1500, 1, 1, 1, 1, 1, 1, 1, 1])[0]:
            case 1:
                loads[-1] = None
            case 2:
                reading.export_dwh = [] if exports else [5] * count
            case 3:
                reading.local = True
            case 4:
                reading.timestamp += 3 * DAY
            case 5:
                reading.minutes = 45 - minutes
            case 6:
                index -= 3
            case 7:
                index += 2
            case 8:
                reading = Reading(timestamp, minutes, [], [], register_dwh=index)
        yield reading
        index += count


def disturb(meter, chance, now):
    match chance.choices(range(5), [800, 3, 1, 0.3, 0.3])[0]:
        case 1:
            placement = Placement(f"feeder-{'x' * chance.randrange(300)}")
            meter.register(Registration(placement=placement, capacity_kw=chance.choice([None, 9.0])))
        case 2:
            start = int(now) // 1800 * 1800 + 3600
            meter.note(meter.fleet.dispatch(f"d{start}", Dispatch(start, start + 3600, start + 7200), ["m"]))
        case 3:
            meter.register(Registration(timezone=chance.choice(ZONES)))
        case 4:
            meter.pass_time(int(now) + 31 * 3600)


@pytest.mark.parametrize("seed", range(8))
def test_what_the_compiled_step_takes_it_takes_as_the_plain_step_does(seed):
    chance, seen, meter = random.Random(seed), Counter(), OneMeter(ZONES[seed % 4])
    stream = list(readings_of_a_meter(chance, 15 if seed % 4 == 2 or seed > 4 else 30, seed % 3 == 0))
    meter.register(Registration())
    while stream:
        size = chance.choice([1, 1, 1, 3])
        readings, stream = stream[:size], stream[size:]
        seen[compare(meter, readings, seen)] += 1
        meter.note(meter.fleet.take({"m": readings}))
        disturb(meter, chance, readings[-1].fleet_time or START)
    assert seen[True] > seen[False] / 2
    assert all(seen[each] for each in (False, "high", "low", "flat", "new peak")), seen


def in_mid_day():
    meter = OneMeter().send_days(range(10)).send(START + 10 * DAY, curve()[:5])
    own = meter.fleet.meters["m"]
    return own.live, encode(own.day_limits), [Reading(START + 10 * DAY + 9000, 30, [2100], [])]


def test_meters_of_one_batch_do_not_touch_each_other():
    live, limits, readings = in_mid_day()
    (alone,), _, loads = compiled_step([encode(live)], [limits], [readings], Rules())
    lives, own = (
        [None, encode(live), encode(live), encode(live)],
        [readings, readings, readings * 2, readings],
    )
    assert alone
    together = compiled_step(lives, [limits] * 4, own, Rules())
    assert (together.lives, together.loads.tolist()) == ([None, alone, None, alone], loads.tolist() * 2)


def test_no_batch_waits_for_a_compilation_after_the_first():
    live, limits, readings = in_mid_day()
    batch.compile_ordinary()
    for count in (1, 3):
        compiled_step([encode(live)], [limits], [readings * count], Rules())
    assert len(batch._take_all.signatures) == 1


def test_a_meter_is_left_to_the_plain_step_when_the_default_zone_has_changed():
    live, limits, readings = in_mid_day()
    assert compiled_step([encode(live)], [limits], [readings], Rules("Europe/Rome")).lives == [None]


def test_a_reading_outside_an_earlier_days_limits_is_left_to_the_plain_step():
    live, _, (usual,) = in_mid_day()
    earlier = encode(OneMeter().send_days(range(9)).fleet.meters["m"].day_limits)
    live.progress, high = b"", msgspec.structs.replace(usual, import_dwh=[15_000])
    records, *_ = compiled_step([encode(live)] * 2, [earlier] * 2, [[usual], [high]], Rules())
    assert [bool(each) for each in records] == [True, False]


def test_a_record_that_is_cut_short_or_garbled_does_not_end_the_process():
    (live, limits, readings), chance = in_mid_day(), random.Random(1)
    record = encode(live)
    for size in range(len(record)):
        assert compiled_step([record[:size]], [limits], [readings], Rules()).lives == [None]
        garbled = record[:size] + chance.randbytes(3) + record[size + 3 :]
        assert len(compiled_step([garbled], [limits], [readings], Rules())[0]) == 1


VALUES = st.recursive(
    st.none()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats()
    | st.text(max_size=40)
    | st.binary(max_size=300),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(st.integers(0, 99), inner, max_size=20),
    max_leaves=30,
)


@given(VALUES)
def test_skipping_passes_one_whole_value(value):
    data = np.frombuffer(encode(value), np.uint8)
    assert packed.skip(data, 0, 1) == len(data)


@given(st.integers(0, 62), st.integers(-2, 1), st.sampled_from([1, -1]))
def test_integers_are_written_as_msgspec_writes_them(power, more, sign):
    value, out = sign * 2**power + more, np.zeros(9, np.uint8)
    assert out[: packed.put_integer(out, 0, value)].tobytes() == encode(value)
