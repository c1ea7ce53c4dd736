"""What was understood of the files."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Summary:
    """`first` and `last` are interval starts in UTC. `timezone` is set if the file itself settles one."""

    readings: int
    meters: int
    first: datetime
    last: datetime
    timezone: str | None

    def lines(self) -> list[str]:
        """Plain text with no control characters; print it without markup."""
        return [f"{self.readings:,} readings of {self.meters:,} meters, {self.first} to {self.last}"]
