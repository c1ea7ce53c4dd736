"""The error that a user can mend."""


class BadInput(ValueError):
    """Input that cannot be used. Its message names the cause and the fix."""
