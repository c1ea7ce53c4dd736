"""Takes many meters through their work stage by stage, so that a stage's code stays in the processor's cache.

All of a close for one meter is more code than the cache holds, and so takes about a fifth longer.
"""

from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# A bare `yield` ends a stage.
Stages = Iterator[T | None]


def in_stages(works: Sequence[Stages[T]]) -> list[T | None]:
    """Run each up to the next value that it yields, and return those. One that ends instead gives None.

    >>> in_stages([iter([None, None, "slow", "later"]), iter(["quick"]), iter([None])])
    ['slow', 'quick', None]
    """
    results: list[T | None] = [None] * len(works)
    going: Sequence[int] = range(len(works))
    while going:
        paused = []
        for index in going:
            for result in works[index]:
                if result is None:
                    paused.append(index)
                results[index] = result
                break
        going = paused
    return results
