"""One group's pages during a step. The step asks for pages by yielding them, and its caller brings them."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from forecasting.arrays import Ints
from forecasting.groups.blocks import Read, read_at, unflattened
from forecasting.groups.packing import unpack_rows
from forecasting.groups.records import Issue, Kind, Loads, Page, Part, State, issue_page, loads_page

T = TypeVar("T")
# Before it is resumed, each page that it yielded must be in `GroupPages.loaded`: as None if it is not stored.
Paged = Generator[list[Page], None, T]

STATE, EXPECTED = Page(Kind.STATE), Page(Kind.EXPECTED)


@dataclass
class GroupPages:
    group: str
    loaded: dict[Page, Any] = field(default_factory=dict)
    # To be stored, or deleted if None.
    changed: set[Page] = field(default_factory=set)
    _loads: dict[int, dict[Part, Ints]] = field(default_factory=dict)
    _read: dict[tuple[int, int], list[tuple[str, Read]]] = field(default_factory=dict)
    _issues: dict[int, dict[str, Ints]] = field(default_factory=dict)

    @cached_property
    def state(self) -> State:
        """Ask for it only once it is there."""
        state: State = self.loaded[STATE]
        return state

    def need(self, pages: Iterable[Page]) -> Iterable[list[Page]]:
        """What to yield from before they are used. Most often that is nothing."""
        missing = []
        for page in pages:
            if page not in self.loaded and page not in missing:
                missing.append(page)
        return [missing] if missing else ()

    def load_pages(self, periods: range) -> list[Page]:
        state = self.state
        a_block = 1440 // state.minutes
        blocks = range(periods.start // a_block, (periods.stop - 1) // a_block + 1)
        return [loads_page(block) for block in blocks if block in state.blocks]

    def put(self, page: Page, value: Any) -> None:
        self.loaded[page] = value
        self.changed.add(page)

    def keep_only(self, pages: Iterable[Page]) -> None:
        """The others' changes are forgotten."""
        self.loaded = {page: self.loaded[page] for page in pages if page in self.loaded}
        self.changed.intersection_update(self.loaded)
        self._loads, self._read, self._issues = {}, {}, {}

    def read(self, period: int) -> list[tuple[str, Read]]:
        """The class and the load of each part. Empty if the period's block is not there."""
        key = period, minutes = period, self.state.minutes
        if (found := self._read.get(key)) is None:
            block, index = divmod(period, 1440 // minutes)
            if not (stored := self.loaded.get(loads_page(block))):
                return []
            found = self._read[key] = [
                (part[0], read_at(rows, index, minutes)) for part, rows in stored.parts
            ]
        return found

    def forget_loads(self, block: int) -> None:
        """Call it when that page has changed."""
        self._loads.pop(block, None)
        self._read.clear()

    def loads(self, block: int) -> dict[Part, Ints]:
        """(rows, half-hours) of each part."""
        if block not in self._loads:
            stored: Loads | None = (
                self.loaded[Page(Kind.LOADS, block)] if block in self.state.blocks else None
            )
            self._loads[block] = {part: unflattened(rows) for part, rows in (stored.parts if stored else ())}
        return self._loads[block]

    def issue(self, day: int) -> dict[str, Ints]:
        """Each class's rows as the issue has them, to be added to wider ones."""
        if day not in self._issues:
            stored: Issue = self.loaded[issue_page(day)] or Issue(0, {})
            self._issues[day] = {
                name: unpack_rows(own) if isinstance(own, bytes) else np.array(own, np.int64).reshape(2, -1)
                for name, own in stored.classes.items()
            }
        return self._issues[day]
