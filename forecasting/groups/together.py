"""Runs many groups' steps side by side, so that all their pages come in a few round trips."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from forecasting.groups.pages import Paged
from forecasting.groups.records import Page

T = TypeVar("T")


class Together(Generic[T]):
    """Iterate over it, and bring the pages that it asks for. Then `results` is complete."""

    def __init__(self, steps: dict[str, Paged[T]]) -> None:
        self._steps = steps
        self.results: dict[str, T] = {}

    def __iter__(self) -> Iterator[dict[str, list[Page]]]:
        while wanted := self.advance():
            yield wanted

    def advance(self, prepare: Callable[[str], object] = bool) -> dict[str, list[Page]]:
        wanted = {}
        for group, step in self._steps.items():
            if group not in self.results:
                prepare(group)
                try:
                    wanted[group] = next(step)
                except StopIteration as end:
                    self.results[group] = end.value
        return wanted
