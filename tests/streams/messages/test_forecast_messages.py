"""A forecast's JSON, as it is put together from an outbox."""

import numpy as np
import pytest

from forecasting.meter.forecast import Forecast
from streams.messages.forecasts import forecast_message, packed_forecast, unpacked
from streams.messages.outputs import outgoing
from streams.messages.topics import Topic


@pytest.mark.parametrize("step_dwh", [1, 10, 10_000, 10**11])
@pytest.mark.parametrize("intervals", [142, 288])
def test_a_packed_forecast_is_sent_as_the_very_bytes_that_its_message_encodes_to(step_dwh, intervals):
    random = np.random.default_rng(intervals)
    steps = random.integers(-32767, 32768, 4 * intervals) // 10 ** random.integers(5, size=4 * intervals)
    steps[:3] = -32767, 0, 32767
    excited = bytes(random.integers(101, size=intervals).tolist()) if intervals == 142 else b""
    packed = steps.astype("<i2").tobytes()
    forecast = Forecast(739000, 1713916800, 30, 46, 2, "m", {"a": 1.0}, step_dwh, packed, True, excited)
    plain = outgoing(Topic.FORECASTS, 'é"', forecast_message('é"', forecast))
    assert unpacked(packed_forecast('é"', forecast)) == plain
    # As release d19ecdc left it there.
    assert unpacked(plain) == plain
