"""The exact window, older days, changes of interval, zone and group, and a model that fails."""

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.groups.deltas import Account
from forecasting.groups.placement import Placement
from forecasting.meter.calendar import day_bounds
from forecasting.meter.day import Day
from forecasting.meter.interval import Interval
from forecasting.meter.packed_day import pack, unpack
from forecasting.meter.reading import ESTIMATED, PRESENT
from forecasting.models.catalog import model_named
from forecasting.steps.close import close_days
from forecasting.steps.closing import Closed, Closing
from forecasting.steps.history import History
from forecasting.steps.live import HistoryUpdate, Rules
from forecasting.steps.past import state_matrix
from forecasting.steps.registration import Registration
from tests.forecasting.steps.one_meter import DAY, HALF_HOUR, START, OneMeter, at, curve

energies = st.one_of(st.none(), st.integers(0, 3000), st.integers(-(10**11), 10**11))


@given(
    st.lists(st.tuples(energies, energies, st.booleans()), min_size=48, max_size=48), st.sampled_from([1, 10])
)
def test_a_packed_day_is_exact(readings, step):
    day = Day.empty(day_bounds("UTC", 739_000), 30)
    for index, (imported, exported, estimated) in enumerate(readings):
        start = day.start + index * HALF_HOUR
        if imported is not None:
            day.put(Interval.sent(start, 30, imported * step, None, PRESENT))
        if exported is not None:
            day.put(Interval.sent(start, 30, None, exported * step, PRESENT | ESTIMATED * estimated))
    assert unpack(pack(day), "UTC") == day


def test_35_days_stay_exact_and_older_ones_keep_their_energy_until_the_limit():
    meter = OneMeter(history_days=60).send_days(range(70))
    stored = meter.fleet.stored("m")
    assert list(meter.kwh().values()) == [kwh for day in range(35, 70) for kwh in curve(day)]
    assert stored.older_starts.tolist() == list(range(START + 10 * DAY, START + 35 * DAY, HALF_HOUR))
    energy = stored.older_kwh.reshape(25, 48).sum(axis=1)
    assert energy == pytest.approx([sum(curve(day)) for day in range(10, 35)], rel=0.01)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(meter.history), type=History) == meter.history


def test_the_state_matrix_marks_the_evening_and_follows_a_correction():
    meter = OneMeter().send_days(range(10))
    evening = np.array(curve()) > 0.5
    assert (state_matrix(meter.history) == np.tile(evening, (10, 1))).all()
    assert state_matrix(meter.send(START + 4 * DAY, 0.7).history)[4, 0]


def test_a_meter_that_changes_to_15_minutes_in_mid_day_keeps_its_history():
    meter = OneMeter(model="visvm").send_days(range(20)).send(START + 20 * DAY, curve()[:25])
    before = meter.intervals()
    meter.send(START + 20 * DAY + 25 * HALF_HOUR, [kwh / 2 for kwh in curve(0, 96)[50:]], minutes=15)
    assert meter.intervals()[: len(before)] == before
    assert [each.minutes for each in meter.intervals()[len(before) :]] == [15] * 46
    forecast = meter.forecasts[-1]
    assert (forecast.minutes, forecast.model) == (15, "visvm")
    assert forecast.curves_kwh()[0, :96].sum() == pytest.approx(sum(curve()), rel=0.05)
    assert sum(meter.totals().values()) == pytest.approx(sum(meter.kwh().values()))
    assert len(meter.totals(account=Account.FORECAST)) == 23 * 48

    assert meter.send_days([21]).forecasts[-1].minutes == 30


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Chicago", "Asia/Kathmandu"])
@pytest.mark.parametrize("open_intervals", [0, 5, 40])
def test_a_meter_that_changes_zone_keeps_its_history(zone, open_intervals):
    meter = OneMeter().send_days(range(10)).send(START + 10 * DAY, curve()[:open_intervals] or None)
    before = meter.intervals()
    assert meter.register(Registration(timezone=zone)).intervals() == before
    assert sum(meter.totals().values()) == pytest.approx(sum(meter.kwh().values()))

    newest = before[-1].start + HALF_HOUR
    meter.send(newest, [0.1] * 300, minutes=15)
    assert meter.intervals()[: len(before)] == before
    assert sum(meter.totals().values()) == pytest.approx(sum(meter.kwh().values()))
    assert meter.forecasts[-1].start in {at(f"2026-03-{day}", zone) for day in (14, 15, 16)}


def test_a_first_registration_takes_all_stored_load_and_a_move_only_what_comes_after():
    north, south = Placement("north"), Placement("south", "commercial")
    meter = (
        OneMeter()
        .send_days(range(2))
        .send(START + 2 * DAY, curve()[:10])
        .register(Registration(placement=north))
    )
    before = meter.kwh()
    assert (meter.totals(), meter.totals(north.key)) == ({}, before)

    meter.register(Registration(placement=south)).send(START + 2 * DAY, curve()).send(START, 0.9)
    assert meter.totals(north.key) == before | {START: 0.9}
    assert meter.totals(south.key) == {
        start: kwh for start, kwh in meter.kwh().items() if start not in before
    }


class Failing:
    """mean7, but for one meter it raises or forecasts NaN."""

    name = "failing"

    def __init__(self, how):
        self.how = how

    def forecast(self, pasts, memories, pool):
        outcomes = model_named("mean7").forecast(pasts, memories, pool)
        for past, outcome in zip(pasts, outcomes, strict=True):
            if past.meter_id == "bad" and self.how == "raises":
                raise ZeroDivisionError
            if past.meter_id == "bad":
                outcome.prediction.kwh[:] = np.nan
        return outcomes


@pytest.mark.parametrize("how", ["raises", "gives NaN"])
def test_a_meter_whose_model_fails_falls_back_and_holds_up_no_other(how):
    def closing(meter_id):
        meter = OneMeter().send_days(range(9))
        live = meter.live
        update = HistoryUpdate(meter_id, live.zone, None, live.stays, live.closed_day + 1)
        return Closing(meter_id, meter.history, b"", [update], events)

    events = Closed()
    close_days([closing(each) for each in ("first", "bad", "last")], Failing(how), None, Rules())
    assert [(meter_id, forecast.model) for meter_id, forecast in events.forecasts] == [
        ("first", "mean7"),
        ("bad", "failing-fallback"),
        ("last", "mean7"),
    ]
    assert [meter_id for meter_id, _ in events.failures] == ["bad"]
