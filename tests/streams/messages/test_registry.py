import json

import pytest

from forecasting.groups.placement import Placement, placement_of
from streams.messages.registry import decode_group, decode_meter
from streams.messages.strict_json import Rejected


def test_a_meters_entry_is_tidied_and_its_placement_survives_as_a_key():
    entry = {
        "meter_id": 7,
        "group": "/north / a//",
        "class": "Commercial",
        "virtual_groups": ["b", "a", "b"],
        "country": "de",
    }
    meter_id, registration = decode_meter(json.dumps(entry).encode())
    assert (meter_id, registration.country) == ("7", "DE")
    assert placement_of(registration.placement.key) == Placement("north/a", "commercial", ("a", "b"))


@pytest.mark.parametrize(
    "entry",
    [
        {"timezone": "Paris"},
        {"country": "Narnia"},
        {"group": "a\x1fb"},
        {"group": "a/" * 11},
        {"capacity_kw": -1},
        {"class": 3},
    ],
    ids=str,
)
def test_a_bad_entry_names_its_field(entry):
    with pytest.raises(Rejected, match=f"^{next(iter(entry))}: "):
        decode_meter(json.dumps({"meter_id": "m"} | entry).encode())


def test_a_groups_limit_must_be_positive():
    with pytest.raises(Rejected, match=r"^limit_kw: "):
        decode_group(b'{"group": "north", "limit_kw": 0}')
