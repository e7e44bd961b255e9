"""Errors that callers may want to tell apart. Nothing heavy is imported here."""


class NoEstimate(ValueError):
    """The input is well formed, but its data allow no estimate."""
