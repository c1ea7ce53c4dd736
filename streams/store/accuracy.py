"""The fleet's day-ahead scores, summed by the local day that was forecast."""

from contextlib import suppress

import numpy as np

from forecasting.arrays import Floats
from forecasting.evaluation.day_ahead import DaySum
from streams.store.connection import RedisUnavailable, Store

KEPT_DAYS = 35

# ARGV is fields, each `day:sum`, and what to add to them. Days all have six digits, so they sort as text.
_ADD = f"""#!lua
for at = 1, #ARGV, 2 do redis.call('HINCRBYFLOAT', KEYS[1], ARGV[at], ARGV[at + 1]) end
local excess = redis.call('HLEN', KEYS[1]) - {KEPT_DAYS * len(DaySum)}
if excess > 0 then
  local fields = redis.call('HKEYS', KEYS[1])
  table.sort(fields)
  for at = 1, excess do redis.call('HDEL', KEYS[1], fields[at]) end
end
"""


async def add_scores(store: Store, sums: dict[int, Floats]) -> None:
    """Call it after the days are committed. A failure loses these scores, and holds up no forecast."""
    pairs = [
        part for day, own in sums.items() for each in DaySum for part in (f"{day}:{each:d}", float(own[each]))
    ]
    if pairs:
        with suppress(RedisUnavailable):
            await store.one("EVAL", _ADD, 1, store.fleet.key("accuracy"), *pairs)


async def stored_scores(store: Store) -> dict[int, Floats]:
    """(len(DaySum),) for each day, oldest first."""
    sums: dict[int, Floats] = {}
    for field, value in sorted((await store.one("HGETALL", store.fleet.key("accuracy"))).items()):
        day, place = map(int, field.split(b":"))
        sums.setdefault(day, np.zeros(len(DaySum)))[place] = float(value)
    return sums
