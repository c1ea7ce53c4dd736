"""The London homes and the steel plant, from their files to the output topics."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np
import polars as pl


def test_london_homes_and_the_steel_plant_give_forecasts_and_flags(service, datasets, tmp_path):
    def part_of(name, start, end):
        rows = pl.read_parquet(datasets / "data" / f"{name}.parquet")
        rows = rows.filter(pl.col("timestamp").is_between(start, end, closed="left"))
        rows.write_parquet(tmp_path / f"{name}.parquet")
        return rows.select(
            pl.col("meter_id").cast(pl.String), pl.col("timestamp").dt.cast_time_unit("us"), "kwh"
        )

    # Both run from local midnight to local midnight. London's clocks go back on 27 October.
    london = part_of(
        "london_homes_30min", datetime(2013, 10, 6, 23, tzinfo=UTC), datetime(2013, 11, 18, tzinfo=UTC)
    )
    steel = part_of(
        "steel_plant_15min", datetime(2018, 9, 30, 15, tzinfo=UTC), datetime(2018, 11, 30, 15, tzinfo=UTC)
    )
    zones = dict.fromkeys(london["meter_id"], "Europe/London") | dict.fromkeys(
        steel["meter_id"], "Asia/Seoul"
    )
    pl.DataFrame({"meter_id": list(zones), "timezone": list(zones.values())}).write_csv(
        tmp_path / "meters.csv"
    )

    service.run("register", "meters.csv")
    service.start_worker()
    service.run("replay", "london_homes_30min.parquet")
    service.run("replay", "steel_plant_15min.parquet")
    service.settle()

    forecasts = [each for each in service.messages("forecasts") if each["revision"] == 0]
    whole = london.group_by("meter_id").len().filter(pl.col("len") == 42 * 48 + 2)["meter_id"]
    days = Counter(each["meter_id"] for each in forecasts)
    assert len(whole) > 50
    assert {days[meter_id] for meter_id in whole} == {42}
    assert days[steel["meter_id"][0]] == 61
    assert {len(each["kwh"]) for each in forecasts if each["day"] == "2013-10-27"} == {50 + 48 + 48}
    assert {len(each["kwh"]) for each in forecasts if each["interval_minutes"] == 15} == {3 * 96}

    last_day = [each for each in forecasts if each["day"] == "2013-11-17" and each["meter_id"] in whole]
    actual = london.filter(
        pl.col("meter_id").is_in(whole.implode()), pl.col("timestamp") >= datetime(2013, 11, 17, tzinfo=UTC)
    )
    assert abs(np.sum([each["kwh"][:48] for each in last_day]) / actual["kwh"].sum() - 1) < 0.15
    assert {each["kind"] for each in service.messages("anomalies")} & {"high", "low"}
    assert service.messages("dead-letters") == []

    both = pl.concat([london, steel]).join(service.export(), on=["meter_id", "timestamp"], how="left")
    exact = both.filter("exact")
    assert both["kwh_right"].null_count() == 0
    assert exact.height >= 35 * 48 * len(whole)
    assert (exact["kwh"] - exact["kwh_right"]).abs().max() <= 0.0001
