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


def _to_place(number: float, place: int) -> str:
    """Rounded to a multiple of 10^place."""
    if not math.isfinite(number):
        return figure(number)
    if abs(number) >= 1e9 or place < -9:
        return f"{number:.{max(2, min(8, _place_of(number) - place + 1))}g}"
    return f"{round(number, -place) + 0.0:,.{max(-place, 0)}f}"


def _place_of(size: float) -> int:
    return math.floor(math.log10(abs(size))) if size and math.isfinite(size) else 0


def rounded(number: float, doubt: float = math.nan) -> str:
    """To the leading place of a quarter of its doubt; or if that is not known, to three figures."""
    if 0 < doubt < math.inf:
        place = _place_of(doubt / 4)
        return _to_place(
            number, min(place, _place_of(number) - 1) if abs(number) > doubt / 4 else place
        )
    return _to_place(number, min(_place_of(number) - 2, 0)) if number else "0"


def doubt_of(estimate: float, lower: float, upper: float) -> float:
    """The limits' geometric mean reach, but never so much that the nearer one is rounded away."""
    reaches = [x for x in (estimate - lower, upper - estimate) if 0 < x < math.inf]
    return min(math.prod(reaches) ** (1 / len(reaches)), 3 * min(reaches)) if reaches else math.nan


def rounded_limits(estimate: float, lower: float, upper: float) -> list[str]:
    """All three to the digits that the interval supports. A far limit gets fewer."""
    doubt = doubt_of(estimate, lower, upper)
    return [
        rounded(x, doubt if math.isnan(doubt) else max(doubt, abs(x - estimate) / 3))
        for x in (estimate, lower, upper)
    ]
