"""The message of the `long-term-forecasts` topic."""

import msgspec

from streams.messages.outputs import Output


class LongTermForecastMessage(Output, frozen=True, kw_only=True):
    """Annual values for one partition, class and scenario, in the unit of the column `quantity`.

    `group` is `*` for the whole region, and `class` is null for all classes.
    """

    group: str
    load_class: str | None = msgspec.field(name="class")
    scenario: str
    quantity: str
    method: str
    years: list[int]
    value: list[float]
    p10: list[float]
    p90: list[float]
    extrapolated_drivers: list[str]
