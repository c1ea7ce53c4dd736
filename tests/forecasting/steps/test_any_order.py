"""Readings of every kind and changes of zone, in any order and batching, beside a plain reference.

METERCAST_TEST_EXAMPLES=2000 makes it a long run.
"""

import os
import pickle
from functools import cache

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from forecasting.meter.reading import ESTIMATED, HALVES, IMPLAUSIBLE
from forecasting.steps.live import Taken
from forecasting.steps.registration import Registration, register_meter
from forecasting.steps.take import take_readings
from streams.messages.anomalies import anomaly_message
from streams.messages.forecasts import forecast_message
from streams.store.meters import HISTORY, LIVE, UPDATES
from tests.forecasting.steps.one_meter import DAY, HALF_HOUR, START, OneMeter, curve, readings_of
from tests.forecasting.steps.reference import QUARTER, Reference

# Enough days for limits come first. Half-hours count from FIRST, and the rules use those from -4 to LAST.
TRAINED_DAYS = 8
FIRST, LAST = START + TRAINED_DAYS * DAY, 110
NOW = FIRST + 5 * DAY
# Of a half-hour: one is an episode by itself, and the other cannot be true.
SPIKE_KWH, WRONG_KWH = 8.0, 9000.0
ZONES = ["UTC", "Europe/London", "Europe/Berlin", "America/New_York", "Asia/Tokyo", "Asia/Kathmandu"]

qualities = st.sampled_from(["actual", "actual", "estimated"])
# From the newest reading on, or anywhere.
places = st.one_of(
    st.tuples(st.just(True), st.integers(-3, 2)), st.tuples(st.just(False), st.integers(-4, LAST))
)


def usual_kwh(half_hour):
    return curve(TRAINED_DAYS + half_hour // 48)[half_hour % 48]


@cache
def register_kwh(half_hour):
    before = (
        5000 if half_hour == -48 * TRAINED_DAYS else register_kwh(half_hour - 1) + usual_kwh(half_hour - 1)
    )
    return round(before, 3)


@cache
def trained(has_register):
    meter, reference = OneMeter(), Reference(limit_kwh=100)
    past = range(-48 * TRAINED_DAYS, 0)
    if has_register:
        messages = [
            {"timestamp": FIRST + each * HALF_HOUR, "register_kwh": register_kwh(each)} for each in [*past, 0]
        ]
    else:
        messages = [{"timestamp": START, "kwh": [usual_kwh(each) for each in past]}]
    for message in messages:
        reference.take(message | {"minutes": 30})
    meter.send_batch(messages, fleet_time=NOW)
    own = meter.fleet.meters["m"]
    return pickle.dumps((own, meter._energy, meter._meters, meter.forecasts)), pickle.dumps(reference)


def trained_meter(has_register):
    meter = OneMeter()
    meter.fleet.meters["m"], meter._energy, meter._meters, meter.forecasts = pickle.loads(
        trained(has_register)[0]
    )
    return meter


class AnyOrder(RuleBasedStateMachine):
    """`prompt` gets each message alone. `batched` gets the same in batches, through its stored records, and
    its close step may lag."""

    has_register = None

    @initialize(has_register=st.booleans())
    def begin(self, has_register):
        self.has_register, self.zone, self.next = has_register, "UTC", 0
        self.prompt, self.batched = trained_meter(has_register), trained_meter(has_register)
        self.reference = pickle.loads(trained(has_register)[1])
        self.batch, self.queue = [], []
        # The starts of the odd values that were sent, by the kind of flag that each may raise.
        self.odd = {"high": set(), "implausible": set(), "register": set()}
        self.spikes_due, self.has_late_spike, self.has_moved = set(), False, False

    def send(self, half_hour, count=1, minutes=30, **fields):
        off_grid = QUARTER if self.zone == "Asia/Kathmandu" and minutes == 30 else 0
        message = {"timestamp": FIRST + half_hour * HALF_HOUR + off_grid, "minutes": minutes, **fields}
        self.reference.take(message)
        self.prompt.send_batch([message], fleet_time=NOW)
        self.batch.append(message)
        self.next = max(self.next, half_hour + count)
        return message["timestamp"]

    def half_hour(self, place):
        return min(place[1] + self.next * place[0], LAST)

    @precondition(lambda self: not self.has_register)
    @rule(
        place=places,
        count=st.sampled_from([1, 1, 2, 20, 48]),
        minutes=st.sampled_from([30, 30, 15]),
        more_kwh=st.sampled_from([0, 0.01]),
        with_export=st.booleans(),
        quality=qualities,
    )
    def imports(self, place, count, minutes, more_kwh, with_export, quality):
        first, parts = self.half_hour(place), 30 // minutes
        kwh = [(usual_kwh(first + each // parts) + more_kwh) / parts for each in range(count * parts)]
        export = {"export_kwh": [0.002] * len(kwh)} if with_export else {}
        self.send(first, count, minutes, kwh=kwh, quality=quality, **export)

    @rule(place=places, minutes=st.sampled_from([30, 15]), kwh=st.sampled_from([0, 0.004]), quality=qualities)
    def export(self, place, minutes, kwh, quality):
        self.send(self.half_hour(place), 0, minutes, export_kwh=[kwh], quality=quality)

    @precondition(lambda self: not self.has_register)
    @rule(place=places, field=st.sampled_from(["kwh", "export_kwh"]), quality=qualities)
    def wrong_value(self, place, field, quality):
        self.odd["implausible"].add(self.send(self.half_hour(place), quality=quality, **{field: [WRONG_KWH]}))

    @precondition(lambda self: not self.has_register)
    @rule(place=places)
    def spike(self, place):
        is_newest = self.half_hour(place) > self.next
        start = self.send(self.half_hour(place), kwh=[SPIKE_KWH])
        self.odd["high"].add(start)
        # One for a closed day is not checked, and teaches the limits that spikes are usual.
        self.has_late_spike |= not is_newest
        self.spikes_due = set() if self.has_late_spike else self.spikes_due | {start}

    @precondition(lambda self: self.has_register)
    @rule(
        place=places,
        count=st.sampled_from([1, 1, 3, 30]),
        more_kwh=st.sampled_from([0, 0.01]),
        quality=qualities,
    )
    def registers(self, place, count, more_kwh, quality):
        first = self.half_hour(place)
        for each in range(first, first + count):
            self.send(each, register_kwh=register_kwh(each) + more_kwh, quality=quality)

    @precondition(lambda self: self.has_register and self.next < LAST)
    @rule(zeros=st.sampled_from([1, 2, 24]))
    def register_glitch(self, zeros):
        first = self.next + 1
        self.odd["register"].add(FIRST + first * HALF_HOUR)
        for each in range(first, first + zeros + 1):
            self.send(each, register_kwh=register_kwh(each) if each == first + zeros else 0)

    @rule(zone=st.sampled_from(ZONES))
    def change_zone(self, zone):
        # A register's instants stay on the half-hours of UTC.
        if not (self.has_register and zone == "Asia/Kathmandu"):
            self.end_batch(lags=True)
            self.zone, self.spikes_due, self.has_moved = zone, set(), True
            self.prompt.register(Registration(zone))
            self.step(lambda live, _, *rest: register_meter("m", live, Registration(zone), *rest))

    @rule(lags=st.booleans())
    def end_batch(self, lags):
        readings, self.batch = readings_of(self.batch, fleet_time=NOW), []
        self.step(lambda live, day_limits, *rest: take_readings("m", live, day_limits, readings, *rest))
        if not lags:
            meter = self.batched.fleet.meters["m"]
            self.batched.note(self.batched.fleet.close(Taken(self.queue)))
            meter.history, self.queue = HISTORY.decode(HISTORY.encode(meter.history)), []
            self.check_values(self.batched)

    def step(self, take):
        meter, taken = self.batched.fleet.meters["m"], Taken()
        take(meter.live, meter.day_limits, self.batched.fleet.rules, taken)
        meter.live = LIVE.decode(LIVE.encode(meter.live))
        self.queue += UPDATES.decode(UPDATES.encode(taken.updates))
        taken.updates = []
        self.batched.note(self.batched.fleet.close(taken))

    def teardown(self):
        if self.has_register is None:
            return
        self.end_batch(lags=False)
        self.check_values(self.prompt)
        # This closes the last day, which gets its second look.
        self.send(self.next + 48, export_kwh=[0])
        self.end_batch(lags=False)
        for meter in (self.prompt, self.batched):
            self.check_flags(meter)
            self.check_ids(meter)
        prompt, batched = (
            {(each.kind, each.start, each.end) for each in meter.anomalies}
            for meter in (self.prompt, self.batched)
        )
        assert prompt == batched

    def check_values(self, meter):
        assert (meter.refusals, meter.failures) == ([], [])
        expected, found, implausible = self.reference.history(), {}, set()
        for each in meter.intervals():
            quarters = range(each.start, each.end, QUARTER)
            implausible.update(quarters if each.marks & IMPLAUSIBLE else ())
            for field, dwh, marks in zip(("kwh", "export_kwh"), each[2:4], each[4:], strict=True):
                for at in quarters if marks else ():
                    # A half of a reading that cannot be shown whole is shown as an estimate.
                    estimated = expected[field, at][1] if marks & HALVES else bool(marks & ESTIMATED)
                    found[field, at] = dwh / 10_000 / len(quarters), estimated
        assert found.keys() == expected.keys()
        for key, (kwh, estimated) in expected.items():
            assert abs(found[key][0] - kwh) < 1e-4, key
            assert found[key][1] == estimated, key
        assert implausible == self.reference.implausible()
        assert meter.totals() == pytest.approx(self.reference.totals(), abs=2e-4)

    def check_flags(self, meter):
        opened = [(each.kind, each.start) for each in meter.anomalies if each.end is None]
        closed = [(each.kind, each.start) for each in meter.anomalies if each.end is not None]
        assert len(opened) == len(set(opened))
        assert len(closed) == len(set(closed) & set(opened))

        def starts(kind):
            return {start for each, start in opened if each == kind}

        assert starts("register") == self.odd["register"]
        assert starts("implausible") <= self.odd["implausible"] | {
            each + QUARTER for each in self.odd["implausible"]
        }
        assert bool(starts("implausible")) >= bool(self.reference.implausible())
        # Another zone moves the usual load to other hours, and so does spreading it over a register's gap.
        if not (self.has_moved or self.has_register):
            assert starts("high") <= self.odd["high"]
            assert starts("low") == starts("flatline") == set()
        ends = {each.start: each.end or NOW + DAY for each in meter.anomalies if each.kind == "high"}
        history, wrong = self.reference.history(), self.reference.implausible()
        for at in self.spikes_due:
            quarters = (at, at + QUARTER)
            if all(history["kwh", each][0] == SPIKE_KWH / 2 and each not in wrong for each in quarters):
                assert any(start <= at < end for start, end in ends.items()), at

    def check_ids(self, meter):
        forecasts = [forecast_message("m", each) for each in meter.forecasts]
        messages = forecasts + [anomaly_message("m", each) for each in meter.anomalies]
        assert len({each.id for each in messages}) == len(messages)
        for day in {each.day for each in forecasts}:
            revisions = [each.revision for each in forecasts if each.day == day]
            assert revisions == list(range(len(revisions)))


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(
    max_examples=int(os.environ.get("METERCAST_TEST_EXAMPLES", 40)), stateful_step_count=25
)
