"""The error for a part that the service depends on."""


class Unavailable(RuntimeError):
    """A server or port cannot be used. Its message gives the address, never a secret."""
