import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams.messages.readings import decode_readings, meter_id_of, to_reading
from streams.messages.strict_json import Rejected

MARCH = 1772323200
NOW = MARCH + 86400
GOOD = {"meter_id": "m", "timestamp": MARCH, "kwh": 0.21}


def outcomes(payload):
    """For each element: its reading, None if it is all null, or why it is rejected."""
    try:
        messages = decode_readings(
            payload if payload is None or isinstance(payload, bytes) else json.dumps(payload).encode()
        )
    except Rejected as rejected:
        return [rejected]
    results = []
    for message in messages:
        try:
            results.append(
                message
                if isinstance(message, Rejected)
                else meter_id_of(message.meter_id) and to_reading(message, 30, NOW)
            )
        except Rejected as rejected:
            results.append(rejected)
    return results


@pytest.mark.parametrize(
    "timestamp",
    [
        "2026-03-01T00:00:00Z",
        "2026-03-01T01:00:00+01:00",
        "2026-02-28 19:00-0500",
        "20260301t000000z",
        MARCH,
        MARCH * 1000,
        str(MARCH),
    ],
)
def test_every_form_of_timestamp_means_the_same_instant(timestamp):
    (reading,) = outcomes(GOOD | {"timestamp": timestamp, "unknown": {"field": [1]}})
    assert (reading.timestamp, reading.local, reading.import_dwh) == (MARCH, False, [2100])


def test_an_integer_id_is_its_digits():
    assert (
        meter_id_of(decode_readings(json.dumps(GOOD | {"meter_id": 10**25}).encode())[0].meter_id)
        == "1" + "0" * 25
    )


@pytest.mark.parametrize(
    ("change", "reason", "field"),
    [
        ({"kwh": "0.2"}, "invalid_field", "kwh"),
        ({"kwh": True}, "invalid_field", "kwh"),
        ({"kwh": [0.1, False]}, "invalid_field", "kwh[1]"),
        ({"kwh": [[0.1]]}, "invalid_field", "kwh[0]"),
        ({"kwh": float("nan")}, "invalid_field", "kwh"),
        ({"kwh": [float("-inf")]}, "invalid_field", "kwh[0]"),
        ({"kwh": 1e8}, "out_of_range", "kwh"),
        ({"kwh": 10**400}, "out_of_range", "kwh"),
        ({"kwh": [0] * 20_001}, "out_of_range", "kwh"),
        ({"kwh": [1] * 1000, "interval_minutes": 1440}, "too_large", "kwh"),
        ({"kwh": [0.1] * 200}, "future_timestamp", "timestamp"),
        ({"kwh": ...}, "missing_field", "kwh"),
        ({"kwh": [1, 2], "export_kwh": [1]}, "invalid_field", "export_kwh"),
        ({"register_kwh": 5}, "invalid_field", "register_kwh"),
        ({"register_kwh": 0}, "invalid_field", "register_kwh"),
        ({"meter_id": ""}, "out_of_range", "meter_id"),
        ({"meter_id": "x" * 129}, "out_of_range", "meter_id"),
        ({"meter_id": 10**130}, "out_of_range", "meter_id"),
        ({"meter_id": True}, "invalid_field", "meter_id"),
        ({"meter_id": 1.5}, "invalid_field", "meter_id"),
        ({"meter_id": ...}, "missing_field", "meter_id"),
        ({"timestamp": "yesterday"}, "invalid_field", "timestamp"),
        ({"timestamp": True}, "invalid_field", "timestamp"),
        ({"timestamp": 0}, "out_of_range", "timestamp"),
        ({"timestamp": "0001-01-01T00:00:00+14:00"}, "out_of_range", "timestamp"),
        ({"timestamp": NOW + 86401}, "future_timestamp", "timestamp"),
        ({"timestamp": 1e300}, "future_timestamp", "timestamp"),
        ({"timestamp": "9999-12-31T23:59:59-23:00"}, "future_timestamp", "timestamp"),
        ({"quality": "good"}, "invalid_field", "quality"),
        ({"interval_minutes": 45}, "invalid_field", "interval_minutes"),
        ({"interval_minutes": 0}, "out_of_range", "interval_minutes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_element_is_rejected_alone_by_field_and_cause(change, reason, field):
    bad = {name: value for name, value in (GOOD | change).items() if value is not ...}
    first, rejected, last = outcomes([GOOD, bad, GOOD])
    assert first.import_dwh == last.import_dwh == [2100]
    assert (rejected.reason, rejected.message.partition(": ")[0]) == (reason, field)
    assert outcomes(bad)[0].message == rejected.message


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (None, "empty_message"),
        (b"", "empty_message"),
        (b"{", "invalid_json"),
        (b"42", "invalid_field"),
        (b"\xff\xfe{\x00}\x00", "invalid_utf8"),
        (b'{"meter_id": "\xff", "timestamp": 1772323200, "kwh": 1}', "invalid_utf8"),
        (b'{"meter_id": "\\ud800", "timestamp": 1772323200, "kwh": 1}', "invalid_json"),
        (b"[" * 500_000, "too_deep"),
        (
            b'{"meter_id": "m", "timestamp": 1772323200, "kwh": 1, "x": ' + b"[" * 40 + b"]" * 40 + b"}",
            "too_deep",
        ),
        (b'["]",' * 100_000, "too_deep"),
        (b"[" + b"1," * 20_000 + b"1]", "too_large"),
        (json.dumps(GOOD | {"padding": "x" * 2**20}).encode(), "too_large"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_message_that_cannot_be_read_is_one_rejection(payload, reason):
    assert [each.reason for each in outcomes(payload)] == [reason]


def test_brackets_and_nan_inside_text_stay_text():
    meter_id = 'NaN "' + "[" * 100
    payload = json.dumps([GOOD | {"meter_id": meter_id}, GOOD | {"kwh": float("nan")}]).encode()
    assert decode_readings(b"\xef\xbb\xbf" + payload)[0].meter_id == meter_id


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=30) | st.just(MARCH),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)
fields = st.sampled_from([*GOOD, "export_kwh", "register_kwh", "quality", "interval_minutes"])


@given(st.binary(max_size=60) | st.dictionaries(fields, values, max_size=3).map(lambda change: GOOD | change))
def test_anything_gives_whole_numbers_or_a_rejection(payload):
    for outcome in outcomes(payload):
        if isinstance(outcome, Rejected):
            assert len(outcome.message.encode()) < 1000
        elif outcome:
            assert {
                type(each) for each in (*outcome.import_dwh, *outcome.export_dwh, outcome.register_dwh)
            } <= {int, type(None)}
