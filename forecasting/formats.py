"""The refusal of stored state that a later release wrote."""

from forecasting.errors import BadInput


def refuse_newer(stored: bytes, known_version: int, what: str) -> None:
    """For formats whose first byte is their version. Reading on would overwrite what cannot be understood."""
    if stored and stored[0] > known_version:
        raise BadInput(
            f"{what} is stored in format {stored[0]}, which is newer than this release's {known_version}. "
            "Upgrade metercast."
        )
