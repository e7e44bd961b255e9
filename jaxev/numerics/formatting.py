"""Numbers for people to read. Nothing heavy is imported here.

A printed interval contains the computed one: its lower limit is rounded down and its upper limit
up. Every level and limit keeps at least two significant figures.
"""

import math
import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

NEAREST = ROUND_HALF_EVEN
DOWN = ROUND_FLOOR
UP = ROUND_CEILING

# Enough digits for any float, whatever a user's program has set for its own decimals.
_EXACT = Context(prec=700)
# The width of a summary's labels, unless one is longer.
_LEAST_MARGIN = 9


def rounding_for(heading: object) -> str:
    """Return the direction in which a column is rounded, from a heading such as "naive_lower"."""
    words = re.split(r"[ _,]", str(heading))
    if "lower" in words:
        return DOWN
    if "upper" in words:
        return UP
    return NEAREST


def _place_of(number: float) -> int:
    """Return the power of ten of the leading digit."""
    if number == 0 or not math.isfinite(number):
        return 0
    return Decimal(repr(float(number))).adjusted()


def _round(number: float, place: int, rounding: str) -> float:
    """Round to a multiple of 10 ** place."""
    # From the shortest decimal form, so that 4.3 rounded down stays 4.3.
    decimal = Decimal(repr(float(number)))
    multiple = decimal.quantize(Decimal(f"1e{place}"), rounding, _EXACT)
    # Adding zero turns -0.0 into 0.0.
    return float(multiple) + 0.0


def significant(number: float, figures: int, rounding: str = NEAREST) -> str:
    """Format a number to this many significant figures, with no trailing zeros."""
    if math.isfinite(number):
        number = _round(number, _place_of(number) - figures + 1, rounding)
    return f"{number:.{figures}g}"


def figure(number: float, rounding: str = NEAREST) -> str:
    """Format a number to at least four significant figures, and to three decimals from 1 to 1000."""
    if math.isnan(number):
        return "-"
    if math.isinf(number):
        return "unbounded"
    if 1 <= abs(number) < 1e9:
        decimals = 3 if abs(number) < 1000 else 1
        return f"{_round(number, -decimals, rounding):.{decimals}f}"
    return significant(number, 4, rounding)


def duration(seconds: float) -> str:
    """Format a duration in minutes, hours or days."""
    hours = seconds / 3600
    if hours < 1:
        return f"{60 * hours:.3g} min"
    if hours < 48:
        return f"{hours:.3g} h"
    return f"{hours / 24:.0f} days"


def rounded_level(number: float, doubt: float = math.nan, rounding: str = NEAREST) -> str:
    """Format a level to the digits that its uncertainty supports, and to at least two figures.

    The last digit is in the leading place of a quarter of the uncertainty, `doubt`. If that is not
    known, the level keeps three figures, or all those before the decimal point.
    """
    if not math.isfinite(number):
        return figure(number)
    if number == 0:
        return "0"
    leading_place = _place_of(number)
    place = min(leading_place - 2, 0)
    if 0 < doubt < math.inf:
        place = min(_place_of(doubt / 4), leading_place - 1)
    if abs(number) >= 1e9 or place < -9:
        figures = min(leading_place - place + 1, 8)
        return significant(number, figures, rounding)
    decimals = max(-place, 0)
    return f"{_round(number, place, rounding):,.{decimals}f}"


def rounded(number: float, doubt: float = math.nan) -> str:
    """Format as `rounded_level` does, but as zero if the number is negligible beside `doubt`."""
    if 0 < doubt < math.inf and math.isfinite(number):
        place = _place_of(doubt / 4)
        if _round(number, place, NEAREST) == 0:
            decimals = max(-place, 0)
            return f"{0:.{decimals}f}"
    return rounded_level(number, doubt)


def doubt_of(estimate: float, lower: float, upper: float) -> float:
    """Return the uncertainty to round by: the geometric mean distance from estimate to limit.

    It is at most three times the shorter distance, so that the nearer limit is not rounded away.
    It is NaN if neither distance is positive and finite.
    """
    distances = [x for x in (estimate - lower, upper - estimate) if 0 < x < math.inf]
    if not distances:
        return math.nan
    geometric_mean = math.prod(distances) ** (1 / len(distances))
    return min(geometric_mean, 3 * min(distances))


def rounded_limits(estimate: float, lower: float, upper: float) -> list[str]:
    """Format an estimate and its limits to the digits that they support. A far limit gets fewer."""
    uncertainty = doubt_of(estimate, lower, upper)
    texts = [rounded_level(estimate, uncertainty)]
    for limit, rounding in ((lower, DOWN), (upper, UP)):
        limit_uncertainty = uncertainty
        if not math.isnan(uncertainty):
            limit_uncertainty = max(uncertainty, abs(limit - estimate) / 3)
        texts.append(rounded_level(limit, limit_uncertainty, rounding))
    return texts


def summary_lines(summary: Mapping[str, str]) -> list[str]:
    """A summary as lines of text, with each label in the margin."""
    margin = max([_LEAST_MARGIN, *map(len, summary)])
    lines = []
    for label, text in summary.items():
        first, *others = text.split("\n")
        lines.append(f"{label:<{margin}} {first}")
        lines += [f"{'':<{margin}} {line}" for line in others]
    return lines
