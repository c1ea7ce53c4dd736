"""Keeps users' text from breaking a line or steering a terminal."""

_ESCAPES = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160))}


def escaped(text: str) -> str:
    return text.translate(_ESCAPES)
