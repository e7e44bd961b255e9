"""Numbers for people to read. Nothing heavy is imported here."""

import math


def figure(number: float) -> str:
    """A number to at least four significant figures, and to three decimals where it is modest."""
    if math.isnan(number) or math.isinf(number):
        return "-" if math.isnan(number) else "unbounded"
    if 1 <= abs(number) < 1e9:
        return f"{number:.{3 if abs(number) < 1000 else 1}f}"
    return f"{number:.4g}"


def duration(seconds: float) -> str:
    hours = seconds / 3600
    if hours < 1:
        return f"{60 * hours:.3g} min"
    return f"{hours:.3g} h" if hours < 48 else f"{hours / 24:.0f} days"
