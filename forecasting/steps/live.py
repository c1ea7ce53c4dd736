"""The small record that each reading touches, and what it hands to the close step."""

from dataclasses import dataclass, field
from enum import IntEnum

import msgspec

from forecasting.anomalies.anomaly import Anomaly
from forecasting.anomalies.plausibility import PlausibleRange
from forecasting.demand_response.dispatch import Dispatch
from forecasting.groups.deltas import GroupDeltas
from forecasting.groups.placement import UNPLACED, Stays
from forecasting.meter.calendar import HOUR_SECONDS
from forecasting.meter.day import Day
from forecasting.meter.reading import Reading, Reason, Refusal
from forecasting.steps.registers.stream import Correction, Register


class Live(msgspec.Struct, array_like=True, gc=False):
    # The zone that days are cut in: the registered one, or else the default.
    zone: str
    stays: Stays
    plausible_range: PlausibleRange
    timezone: str | None = None
    country: str | None = None
    # The last closed day. `today`, once it has a reading, is the day after it.
    closed_day: int = 0
    today: Day | None = None
    # The anomaly detector's place in `today`.
    progress: bytes = b""
    # The end of the newest reading (0 before the first), and its length.
    newest: int = 0
    minutes: int = 30
    # Fleet time when that reading arrived. None after an import, until the meter first meets the fleet.
    heard: int | None = 0
    silent: bool = False
    # Readings far ahead of the meter and the fleet, which wait for later ones to confirm them.
    aside: list[Reading] = []
    confirmations: int = 0
    register: Register | None = None
    # A change of zone gave the history all readings before this instant, even those of the open day.
    handed_until: int = 0
    # The detector may check `today` up to here. It must meet the same readings whenever it gets to run, so
    # once an earlier one has come or changed, it is given the day without such changes.
    checked_until: int = 0
    as_checked: Day | None = None
    # As registered. None stands for the default one.
    station: str | None = None
    export_register: Register | None = None
    flexible_kw: float | None = None
    # By id: those that bear on the open day or a later one.
    dispatches: dict[str, Dispatch] = {}


class Mode(IntEnum):
    """How much the close step does with a history update. An import does less for older days."""

    LIVE = 0
    # Forecast, but flag nothing.
    IMPORT = 1
    # Teach the model, but publish nothing.
    WARM_UP = 2
    # Extend the history only.
    STORE = 3
    # Erase the meter.
    FORGET = 4


class HistoryUpdate(msgspec.Struct, array_like=True, gc=False):
    """A closed day, late readings or a change of registration, on its way to the meter's history."""

    meter_id: str
    zone: str
    country: str | None
    stays: Stays
    closed_day: int
    # The day that was open. Group totals have counted it already.
    day: Day | None = None
    progress: bytes = b""
    # Readings for closed days, each in a day that holds nothing else. Totals have not counted them.
    late: list[Day] = []
    corrections: list[Correction] = []
    mode: Mode = Mode.LIVE
    as_checked: Day | None = None
    station: str | None = None
    flexible_kw: float | None = None
    # By id: the dispatches that are news. None takes the meter out of one.
    dispatches: dict[str, Dispatch | None] = {}
    # While a dispatch bears on the open day: that day so far, and the end of the newest reading.
    open_day: Day | None = None
    read_until: int = 0


@dataclass(frozen=True, slots=True)
class Rules:
    """The settings that the steps obey."""

    timezone: str = "UTC"
    country: str | None = None
    history_days: int = 400
    silent_seconds: int = 30 * HOUR_SECONDS
    # An import takes readings of any age, and trusts their clock.
    importing: bool = False
    # The weather station of a meter for which the registry names none.
    station: str | None = None


@dataclass(slots=True)
class Taken:
    """The events of the take step, gathered over any number of meters."""

    updates: list[HistoryUpdate] = field(default_factory=list)
    anomalies: list[tuple[str, Anomaly]] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    deltas: GroupDeltas = field(default_factory=GroupDeltas)
    # Meters whose readings look suspicious, and wait for limits that their close will make.
    urgent: list[str] = field(default_factory=list, compare=False)
    # Intervals, by what became of them.
    applied: int = 0
    repeated: int = 0
    late: int = 0
    aside: int = 0

    def refuse(self, reading: Reading, reason: Reason, message: str) -> None:
        if reading.origin is not None:
            self.refusals.append(Refusal(reading.origin, reason, message))


def new_live(rules: Rules) -> Live:
    return Live(rules.timezone, UNPLACED.copy(), PlausibleRange())
