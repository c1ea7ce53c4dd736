"""One look at one group: what each kind of symptom reads, and how it says what it has found."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field

from msgspec.structs import replace

from forecasting.groups.blocks import Row
from forecasting.groups.pages import GroupPages, Paged
from forecasting.groups.periods import BLOCK_HALF_HOURS
from forecasting.groups.placement import OVERALL
from forecasting.groups.records import Loads, loads_page
from forecasting.incidents.records import DAY_QUARTERS, QUARTER_SECONDS, Signs
from forecasting.incidents.symptom import IncidentKind, Symptom

# Triage hears of no smaller change in a symptom's meters, unless it is the worst so far.
_NEWS_SHARE = 0.1
_FIRST_HALVES = Row.FIRST_HALF * BLOCK_HALF_HOURS


@dataclass(frozen=True, slots=True)
class FleetTime:
    # The deltas of all that had arrived by this instant are counted. 0 while that cannot be told.
    now: int = 0
    # The latest that it had been in earlier batches: what is new in this one had not arrived by then.
    before: int = 0


@dataclass(slots=True)
class Look:
    pages: GroupPages
    signs: Signs
    time: FleetTime
    # Whether fleet time is the wall clock's.
    live: bool
    news: dict[tuple[str, IncidentKind, int], Symptom] = field(default_factory=dict)

    @property
    def goes_live(self) -> bool:
        """Fleet time may then leap from the group's history to the present, with no real time passing."""
        return self.live and not self.signs.was_live

    def meters(self, quarter: int) -> int:
        return self.pages.state.meters(quarter * QUARTER_SECONDS)

    def need_counts(self, first: int, last: int) -> Paged[None]:
        yield from self.pages.need(map(loads_page, self.blocks(first, last)))

    def blocks(self, first: int, last: int) -> list[int]:
        """Those that the group has, of the blocks from one quarter's to another's."""
        own = self.pages.state.blocks
        return own[bisect_left(own, first // DAY_QUARTERS) : bisect_right(own, last // DAY_QUARTERS)]

    def reporting(self, quarter: int) -> int:
        block, index = divmod(quarter, DAY_QUARTERS)
        loads: Loads | None = self.pages.loaded.get(loads_page(block))
        place = _FIRST_HALVES + index % 2 * BLOCK_HALF_HOURS + index // 2
        return sum([rows[place] for _, rows in loads.parts]) if loads else 0

    def show(self, kind: IncidentKind, start: int, affected: int) -> None:
        """Open a symptom at a quarter, or bring the open one up to date."""
        if not (old := self.signs.open.get(kind)):
            group = self.pages.group
            virtual = self.pages.state.parent is None and group != OVERALL
            new = Symptom(
                group, kind, start * QUARTER_SECONDS, None, self.meters(start), affected, affected, virtual
            )
        elif affected > old.most_affected or abs(affected - old.affected) > _NEWS_SHARE * old.affected:
            new = replace(old, affected=affected, most_affected=max(affected, old.most_affected))
        else:
            return
        self.signs.open[kind] = self.news[new.key] = replace(new, meters=max(new.meters, affected))

    def end(self, kind: IncidentKind, quarter: int) -> Symptom:
        old = self.signs.open.pop(kind)
        end = max(quarter * QUARTER_SECONDS, old.start + QUARTER_SECONDS)
        self.signs.over[kind] = end // QUARTER_SECONDS
        self.news[old.key] = replace(old, end=end, affected=old.most_affected)
        return self.news[old.key]
