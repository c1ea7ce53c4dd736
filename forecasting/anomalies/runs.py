"""A run of odd readings, which becomes an episode once its evidence is enough, and a scan's progress."""

from typing import NamedTuple

import msgspec

from forecasting.anomalies.anomaly import Kind


class Run(msgspec.Struct, array_like=True, gc=False):
    start: int
    # The end of the last reading that was added, and the sums up to there.
    seen: int
    total_dwh: int = 0
    total_expected_dwh: int = 0
    # From 0, where the run is over, to 1, where it is an episode.
    evidence: float = 0.0
    # The end of the last reading that left the evidence at 1 (0 before the first), and the sums up to there.
    end: int = 0
    observed_dwh: int = 0
    expected_dwh: int = 0
    # False until its opening is published, which an import puts off.
    announced: bool = False
    # True while it has been announced as `info` only.
    small: bool = False
    # Whether it has had a reading well under the meter's base load.
    under_base: bool = False

    def impact_dwh(self, kind: Kind) -> int:
        """A meter that is stuck may hide all that was expected, whatever its readings add up to."""
        error_dwh = abs(self.observed_dwh - self.expected_dwh)
        return max(error_dwh, abs(self.expected_dwh)) if kind == Kind.FLATLINE else error_dwh


class Episode(NamedTuple):
    kind: Kind
    start: int
    end: int


class Progress(msgspec.Struct, array_like=True, gc=False):
    """All that a scan needs to go on from `until`. The last four fields start afresh each day."""

    until: int = 0
    # The last reading, or 0 if it was next to nothing.
    level_dwh: int | None = None
    high: Run | None = None
    low: Run | None = None
    flat: Run | None = None
    ended: tuple[Episode, ...] = ()
    # True if the day gets no second look at its close, as a part of it was imported.
    one_look: bool = False
    # Whether an interval had no reading yet when it was passed.
    skipped: bool = False
    # The end of the latest `high` or `low` of this day that was no small one.
    warned_until: int = 0

    def episodes(self) -> list[tuple[Kind, Run]]:
        """The runs that are open episodes."""
        runs = ((Kind.HIGH, self.high), (Kind.LOW, self.low), (Kind.FLATLINE, self.flat))
        return [(kind, run) for kind, run in runs if run and run.end]

    def set_run(self, kind: Kind, run: Run | None) -> None:
        setattr(self, "flat" if kind == Kind.FLATLINE else kind.value, run)

    def carried(self) -> "Progress":
        return Progress(self.until, self.level_dwh, self.high, self.low, self.flat)


encode_progress = msgspec.msgpack.Encoder().encode
decode_progress = msgspec.msgpack.Decoder(Progress).decode
# In place of the take step's progress: past every reading, so that it leaves the whole day to the close step.
LEFT_TO_CLOSE = encode_progress(Progress(until=2**40))
