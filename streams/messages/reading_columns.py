"""`to_reading` for many messages at once, where each is one measured interval with a sound time."""

from math import nan

import numpy as np

from forecasting.arrays import Floats
from forecasting.meter.calendar import DAY_SECONDS
from forecasting.meter.reading import DWH_PER_KWH
from streams.messages.readings import LONGEST_ID, ReadingMessage, parse_instant
from streams.messages.strict_json import Rejected

_LARGEST_ID = 10 ** (LONGEST_ID - 1)


def single_intervals(messages: list[ReadingMessage], wall_time: float) -> tuple[list[str], Floats, Floats]:
    """Each message's meter and timestamp, and (messages, 2): its import and export in dWh.

    No export is NaN. A timestamp of NaN leaves the message to `to_reading` and `meter_id_of`.
    """
    meter_ids = [
        given if type(given := each.meter_id) is str else str(given) * (abs(int(given)) < _LARGEST_ID)
        for each in messages
    ]
    imports = [
        each.kwh
        if type(each.kwh) is float
        and meter_id
        and type(each.export_kwh) is not list
        and type(each.register_kwh) is not float
        and each.export_register_kwh is None
        and each.interval_minutes is None
        and each.quality != "estimated"
        else nan
        for each, meter_id in zip(messages, meter_ids, strict=True)
    ]
    exports = [each.export_kwh if type(each.export_kwh) is float else nan for each in messages]
    energy_dwh = np.empty((len(messages), 2))
    energy_dwh[:, 0], energy_dwh[:, 1] = imports, exports

    instants = _Instants()
    timestamps = np.array([instants[each.timestamp] for each in messages], float)
    timestamps[np.isnan(energy_dwh[:, 0]) | (timestamps > wall_time + DAY_SECONDS)] = nan
    return meter_ids, timestamps, np.rint(energy_dwh * DWH_PER_KWH)


class _Instants(dict[str | float, float]):
    """NaN for a local time, and for one that is refused."""

    def __missing__(self, timestamp: str | float) -> float:
        try:
            seconds, local = parse_instant(timestamp)
        except Rejected:
            seconds, local = nan, False
        return self.setdefault(timestamp, nan if local else seconds)
