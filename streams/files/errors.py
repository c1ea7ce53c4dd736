"""Errors of reading, and how a file's own text is shown in them."""

from collections.abc import Iterable

from forecasting.errors import BadInput


class NoReadings(BadInput):
    """A file or sheet that holds something else. Beside others in a folder or archive, it is passed over."""


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(text: object) -> str:
    whole = str(text).strip()
    return f"'{printable(whole[:60])}{'...' if len(whole) > 60 else ''}'"


def listed(texts: Iterable[object], most: int = 6) -> str:
    items = list(texts)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(quoted(item) for item in items[:most]) + more
