"""Faults of whole feeders in the simulated fleet, which should each give one incident."""

from datetime import datetime, timedelta
from typing import NamedTuple

import polars as pl

from forecasting.simulation.fleet import Fleet


class FeederFault(NamedTuple):
    group: str
    start: datetime
    hours: int

    def covers(self, fleet: Fleet) -> pl.Expr:
        meters = [meter.meter_id for meter in fleet.meters if meter.group == self.group]
        start, end = (each.timestamp() for each in (self.start, self.start + timedelta(hours=self.hours)))
        during = pl.col("timestamp").dt.epoch("s").is_between(start, end, closed="left")
        return during & pl.col("meter_id").is_in(meters)


def with_feeder_faults(fleet: Fleet, shown_days: int, all_days: int) -> tuple[pl.DataFrame, FeederFault]:
    """The fleet's readings, and an outage in the days that are shown. Later a concentrator dies weekly."""
    outage = FeederFault("south/substation-2/feeder-1", fleet.moment(shown_days - 18, 17), 4)
    dead = [
        FeederFault("south/substation-2/feeder-2", fleet.moment(day, 6), 60).covers(fleet)
        for day in range(shown_days + 2, all_days, 7)
    ]
    readings = fleet.readings().with_columns(pl.col("kwh", "export_kwh") * ~outage.covers(fleet))
    return readings.filter(~pl.any_horizontal(dead)), outage
