"""What all workers have done in the last hour, counted in steps of wall-clock time."""

from collections import Counter
from collections.abc import Mapping

from streams.store.connection import Store

STEP_SECONDS = 10
SPAN_SECONDS = 3600
# Steps share a hash, which expires as a whole.
_HASH_SECONDS = 600


async def add_activity(store: Store, wall_time: float, counts: Mapping[str, int]) -> None:
    key, step = _key(store, int(wall_time)), int(wall_time) // STEP_SECONDS * STEP_SECONDS
    if counts:
        additions = [("HINCRBY", key, f"{step}:{name}", count) for name, count in counts.items()]
        await store.run([*additions, ("EXPIRE", key, SPAN_SECONDS + _HASH_SECONDS)])


async def activity(store: Store, wall_time: float) -> dict[int, Counter[str]]:
    """The counts of each step that has any, by the step's start."""
    since = int(wall_time) - SPAN_SECONDS
    starts = range(since, int(wall_time) + 1, _HASH_SECONDS)
    steps: dict[int, Counter[str]] = {}
    for fields in await store.run(("HGETALL", _key(store, start)) for start in starts):
        for field, count in fields.items():
            step, _, name = field.decode().partition(":")
            if int(step) >= since:
                steps.setdefault(int(step), Counter())[name] = int(count)
    return steps


def _key(store: Store, instant: int) -> str:
    return store.fleet.key(f"activity:{instant // _HASH_SECONDS}")
