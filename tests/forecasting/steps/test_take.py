"""Late, repeated, corrected and estimated readings."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.groups.deltas import Account
from forecasting.meter.reading import ESTIMATED
from tests.forecasting.steps.one_meter import DAY, HALF_HOUR, START, OneMeter, curve, readings_of


@pytest.fixture(params=["in the open day", "in a closed day"])
def meter(request):
    """A meter that has no reading at START."""
    return OneMeter().send(START + (HALF_HOUR if request.param == "in the open day" else DAY), 0.0)


def test_the_same_reading_twice_counts_once(meter):
    meter.send(START, 1.0).send(START, 1.0)
    assert meter.kwh()[START] == meter.totals()[START] == 1.0


def test_old_days_sent_again_leave_the_live_record_as_it_was():
    def meter():
        return OneMeter().send(START, [3.0, *curve()[1:]]).send_days(range(1, 30))

    assert meter().send(START, [3.0, *curve()[1:]]).live == meter().live


def test_null_is_missing_until_a_value_comes_and_erases_nothing(meter):
    assert START not in meter.send(START, [None, 0.0]).kwh()
    assert START not in meter.totals()
    assert meter.send(START, 0.4).send(START, None).kwh()[START] == 0.4


def test_an_estimate_never_replaces_an_actual_reading(meter):
    meter.send(START, 0.113, quality="estimated")
    assert meter.estimated() == [START]
    meter.send(START, 0.120).send(START, 0.113, quality="estimated")
    assert meter.kwh()[START] == meter.totals()[START] == 0.120
    assert meter.estimated() == []


def test_the_last_correction_wins(meter):
    meter.send(START, 0.5).send(START, 0.25)
    assert meter.kwh()[START] == meter.totals()[START] == 0.25


@pytest.mark.parametrize("together", [True, False])
def test_import_and_export_are_both_kept_and_the_load_is_their_difference(meter, together):
    if together:
        meter.send(START, 0.3, export_kwh=0.8)
    else:
        meter.send(START, export_kwh=0.8).send(START, 0.3)
    assert meter.intervals()[0][:4] == (START, 30, 3000, 8000)
    assert meter.totals()[START] == -0.5


def test_an_hourly_reading_is_spread_exactly_and_marked_estimated():
    meter = OneMeter().send(START, [1.0001, None, 2], minutes=15, interval_minutes=60)
    assert list(meter.kwh().values()) == [0.2501, 0.25, 0.25, 0.25, 0.5, 0.5, 0.5, 0.5]
    assert len(meter.estimated()) == 8


def test_days_in_the_order_1_3_2_give_the_history_and_totals_of_1_2_3():
    shuffled, ordered = OneMeter().send_days([1, 3, 2]), OneMeter().send_days([1, 2, 3])
    assert shuffled.intervals() == ordered.intervals()
    assert shuffled.totals() == ordered.totals() == ordered.kwh()
    assert shuffled.forecasts[-1].steps == ordered.forecasts[-1].steps


def test_a_late_reading_revises_the_current_forecast_only_if_it_changes_it():
    meter = OneMeter().send_days(range(10))
    meter.send(START + 9 * DAY, curve(9)[0]).send(START, 0.9)
    assert [forecast.revision for forecast in meter.forecasts] == [0] * 10

    meter.send(START + 9 * DAY, 0.9).send(START + 8 * DAY, 0.9)
    first, second, third = meter.forecasts[9:]
    assert [(each.day, each.revision) for each in (second, third)] == [(first.day, 1), (first.day, 2)]
    assert second.curves_kwh()[0, 0] - first.curves_kwh()[0, 0] == pytest.approx(
        (0.9 - curve(9)[0]) / 7, abs=2e-4
    )
    booked = meter.totals(account=Account.FORECAST)
    assert [booked[third.start + HALF_HOUR * index] for index in range(144)] == third.curves_kwh()[0].tolist()


def test_three_readings_and_one_for_the_next_day_give_a_fallback_forecast():
    meter = OneMeter(model="combined").send(START, [0.2, 0.3, 0.4]).send(START + DAY, 0.2)
    (forecast,) = meter.forecasts
    assert "fallback" in forecast.model
    assert 0.2 <= forecast.curves_kwh()[0].mean() <= 0.4


def test_a_gap_is_filled_for_the_models_only():
    meter = OneMeter().send_days([0, 1]).send(START + 2 * DAY, [*curve()[:10], *[None] * 30, *curve()[40:]])
    meter.send_days([3])
    assert len(meter.kwh()) == len(meter.totals()) == 4 * 48 - 30
    assert meter.forecasts[-1].curves_kwh()[0].min() >= 0.2


def test_only_the_part_of_a_list_that_is_older_than_the_exact_window_is_refused():
    meter = OneMeter().send_days(range(40)).send(START + 5 * DAY - HALF_HOUR, [0.7, 0.8])
    assert min(meter.kwh().items()) == (START + 5 * DAY, 0.8)
    (refusal,) = meter.refusals
    assert refusal.reason == "too_old"
    assert "metercast import" in refusal.message


def test_an_implausible_reading_is_kept_and_flagged_but_moves_no_forecast_or_total():
    spiked, gapped = OneMeter().send_days(range(10)), OneMeter().send_days(range(10))
    spiked.send(START + 10 * DAY, [23_944, *curve()[1:]]).send_days([11])
    gapped.send(START + 10 * DAY, [None, *curve()[1:]]).send_days([11])
    assert spiked.kwh()[START + 10 * DAY] == 23_944
    assert spiked.episodes("implausible") == [
        (START + 10 * DAY, None),
        (START + 10 * DAY, START + 10 * DAY + 1800),
    ]
    assert spiked.forecasts == gapped.forecasts
    assert spiked.totals() == gapped.totals()


@settings(max_examples=40)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["UTC", "Europe/London", "Australia/Lord_Howe"]),
    st.sampled_from([15, 30]),
)
def test_any_order_duplication_and_batching_gives_the_same_history(seed, zone, minutes):
    chance, start = random.Random(seed), START + 24 * DAY
    truth = {
        start + index * 60 * minutes: (
            chance.randint(-300, 2000) / 1000,
            chance.choice([None, chance.randint(0, 900) / 1000]),
        )
        for index in sorted(chance.sample(range(12 * 1440 // minutes), chance.randint(1, 300)))
    }
    messages = [{"timestamp": t, "kwh": kwh, "export_kwh": export} for t, (kwh, export) in truth.items()]
    messages += chance.choices(messages, k=len(messages) // 2)
    messages += [{**each, "kwh": 0.111, "quality": "estimated"} for each in chance.choices(messages, k=10)]
    chance.shuffle(messages)

    meter = OneMeter(zone)
    while messages:
        size = chance.choice([1, 2, 20])
        meter.send_batch(messages[:size], minutes)
        del messages[:size]
    assert meter.refusals == []
    assert meter.estimated() == []
    assert {each.start: (each.import_dwh, each.export_dwh) for each in meter.intervals()} == {
        t: (round(kwh * 10_000), None if export is None else round(export * 10_000))
        for t, (kwh, export) in truth.items()
    }
    aside = {int(each.timestamp) for each in meter.live.aside}
    booked = sum(kwh - (export or 0) for t, (kwh, export) in truth.items() if t not in aside)
    assert sum(meter.totals().values()) == pytest.approx(booked)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_forecasts_and_flags_do_not_depend_on_how_readings_are_cut_into_messages_and_batches(seed):
    chance = random.Random(seed)
    values = [kwh for day in range(24) for kwh in curve(day)]
    values[20 * 48 + 30 : 21 * 48 + 10] = [4.0] * 28
    for index in chance.sample(range(len(values) - 48), 5):
        values[index] = None
    whole = OneMeter(model="visvm").send(START, values)

    cut, messages, first = OneMeter(model="visvm"), [], 0
    while first < len(values):
        size = chance.choice([1, 1, 7, 48 - first % 48])
        messages.append({"timestamp": START + first * HALF_HOUR, "kwh": values[first : first + size]})
        first += size
        if chance.random() < 0.5 or first >= len(values):
            cut.send_batch(messages)
            messages = []
    assert len(whole.forecasts) == 24
    assert cut.forecasts == whole.forecasts
    assert whole.episodes("high")
    assert cut.anomalies == whole.anomalies


def test_each_interval_is_counted_by_what_became_of_it():
    meter = OneMeter().send_days(range(2))
    again = {"timestamp": START + 2 * DAY, "kwh": [0.1] * 3}
    taken, _ = meter.fleet.take({"m": readings_of([again, again, {"timestamp": START, "kwh": [0.9] * 2}])})
    assert (taken.applied, taken.repeated, taken.late) == (3, 3, 2)


def test_a_half_hour_among_quarters_is_given_back_as_it_was_sent():
    meter = OneMeter().send(START, [0.1] * 2, minutes=15)
    meter.send(START + HALF_HOUR, 0.6, export_kwh=0.2)
    meter.send(START + 2 * HALF_HOUR, 0.1, minutes=15)
    shown = [(each.minutes, each.import_dwh, each.marks & ESTIMATED) for each in meter.intervals()]
    assert shown == [(15, 1000, 0), (15, 1000, 0), (30, 6000, 0), (15, 1000, 0)]
    assert meter.intervals()[2].export_dwh == 2000
