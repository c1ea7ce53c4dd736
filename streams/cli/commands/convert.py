import sys
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.file_options import reads_meter_files
from streams.files.options import ReadOptions


@reads_meter_files
def command(
    files: Annotated[list[Path], typer.Argument(help="Meter files, archives or folders.", metavar="FILE...")],
    out: Annotated[Path, typer.Option(help="The .parquet or .csv file to write.", metavar="FILE")],
    read_options: ReadOptions,
) -> None:
    """Write any meter file as a plain table of readings, at its own interval."""
    from streams.cli.progress import progress
    from streams.files.reader import read_meter_files
    from streams.files.writer import TableWriter

    writer = TableWriter(out)
    with read_meter_files(files, read_options) as data:
        print("\n".join(data.summary.lines()))
        sys.stdout.flush()
        summary = data.summary
        # Only where the stamps alone would not give each reading's length back.
        keeps_lengths = len(summary.interval_minutes) > 1 or summary.readings < max(
            4 * summary.missing, 4 * summary.meters
        )
        with writer, progress("Writing", summary.readings) as advance:
            for readings in data.as_found():
                writer.write(readings if keeps_lengths else readings.drop("interval_minutes"))
                advance(readings.height)
    print(f"Wrote {writer.rows:,} readings to {out}")
