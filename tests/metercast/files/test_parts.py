"""Files larger than memory, made small by shrinking the limits."""

import tempfile
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from forecasting.errors import BadInput
from metercast.files import parts
from metercast.files.cells import delimited, records
from metercast.files.options import ReadOptions
from metercast.files.reader import read_meter_files
from tests.metercast.files.reading import lines, load, read, stamps

FLEET = pl.DataFrame(
    [
        (f"m{meter:02}", stamp.replace(tzinfo=UTC), kwh + meter)
        for meter in range(12)
        for stamp, kwh in zip(stamps("2024-01-15", 50), load(50), strict=True)
    ],
    schema=["meter_id", "timestamp", "kwh"],
    orient="row",
)


@pytest.fixture
def scratch(monkeypatch, tmp_path):
    monkeypatch.setattr(parts, "ROWS_IN_MEMORY", 160)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr(records, "CELLS_IN_A_CHUNK", 200)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_a_file_comes_back_in_order_through_temporary_files(tmp_path, scratch, ending, shuffle):
    path = tmp_path / f"fleet.{ending}"
    getattr(FLEET.sample(fraction=1, shuffle=True, seed=1) if shuffle else FLEET, f"write_{ending}")(path)
    with read_meter_files([path], ReadOptions()) as data:
        assert list(scratch.rglob("*.parquet"))
        by_meter, by_time = list(data.by_meter(max_rows=120)), list(data.by_time(max_rows=100))
        assert (data.summary.readings, data.summary.meters) == (600, 12)
        assert data.summary.last == datetime(2024, 1, 16, 0, 30, tzinfo=UTC)
    assert {frame.height for frame in by_meter} == {50, 100}
    assert max(frame.height for frame in by_time) == 100
    assert_frame_equal(pl.concat(by_meter).select(FLEET.columns), FLEET)
    assert_frame_equal(pl.concat(by_time).select(FLEET.columns), FLEET.sort("timestamp", "meter_id"))
    assert not list(scratch.iterdir())


def test_what_settles_a_doubt_may_come_late_in_the_file(tmp_path, scratch):
    rows = [f"m{meter};03/04/2024 00:{minute}Z;1.250" for meter in range(200) for minute in ("00", "30")]
    result = read(tmp_path, lines("meter;time;Wh", *rows, "z;13/04/2024 00:00Z;1.250,5", "z;soon;1"))
    assert (result.starts[0], result.kwh[0]) == ("04-03 00:00", 1.25)
    assert "no readable time (line 403)" in result.said


def test_a_refusal_leaves_no_temporary_files(tmp_path, scratch):
    with pytest.raises(BadInput):
        read(tmp_path, FLEET.write_csv() + "m00,2024-01-17 00:00,1\n")
    assert not list(scratch.iterdir())


def test_rows_in_any_order_come_out_by_range_with_no_file_for_each_part_and_range(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "ROWS_IN_MEMORY", 400)
    monkeypatch.setattr(parts, "_RANGES_A_ROUND", 3)
    files, spill = [], parts.Parts._spill
    monkeypatch.setattr(parts.Parts, "_spill", lambda *given: files.append(1) or spill(*given))
    rows = pl.DataFrame({"key": np.random.default_rng(1).integers(0, 500, 6000)}).with_row_index()
    counts = parts.Counts("key")
    for each in rows.iter_slices(50):
        counts.add(each["key"])

    ranges = list(parts.regroup(rows.iter_slices(50), counts, tmp_path))
    assert max(map(len, ranges)) <= 400
    in_order = pl.concat(each.sort("key", maintain_order=True) for each in ranges)
    assert in_order.equals(rows.sort("key", maintain_order=True))
    # Three rounds, in each of which a hundred rows or more go to three files.
    assert len(files) <= 3 * 3 * 6000 // 100
    assert not list(tmp_path.iterdir())
