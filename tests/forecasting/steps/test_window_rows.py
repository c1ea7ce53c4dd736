import numpy as np
from msgspec.structs import replace

from forecasting.meter.calendar import day_bounds
from forecasting.meter.day import IS_OBSERVED, Day
from forecasting.meter.packed_day import pack, sealed
from forecasting.steps.window_rows import window_rows

FIRST = 738_000


def test_days_of_every_packing_unpack_together_as_they_do_alone():
    random, days = np.random.default_rng(0), []
    seen, unseen = IS_OBSERVED.index(1), IS_OBSERVED.index(0)
    for low, high in (0, 255), (0, 65_535), (-32_768, 32_767), (-(2**31), 2**31 - 1), (-(2**40), 2**40):
        for marks in [seen] * 48, [unseen] * 48, random.choice([seen, unseen], 48).tolist():
            net = (10 * np.r_[low, high, random.integers(low, high, 46)]).tolist()
            days.append(pack(Day(*day_bounds("UTC", FIRST + 2 * len(days)), 30, net, [], bytearray(marks))))
    quarters = pack(Day(*day_bounds("UTC", FIRST + 1), 15, [1] * 96, [], bytearray([seen] * 96)))
    window = np.zeros((2 * len(days), 48))
    days[0].export, days[0].own_marks = bytes(300), {3: (1, 2), 40: (200, 1)}
    early, late = (replace(days[0], day=FIRST + each) for each in (-1, len(window)))
    given = [early, days[0], quarters, *days[1:], late]

    assert window_rows([*map(sealed, given)], FIRST, window) == [2]
    assert len({each.dtype for each in days}) == 5
    np.testing.assert_allclose(window[::2], [each.loads_kwh(IS_OBSERVED) for each in days], rtol=1e-14)
    assert np.isnan(window[1::2]).all()
