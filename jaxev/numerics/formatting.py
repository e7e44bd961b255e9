"""Numbers for people to read. Nothing heavy is imported here.

A printed interval contains the computed one: its lower limit is rounded down and its upper limit
up. Every level and limit keeps at least two significant figures.
"""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

NEAREST, DOWN, UP = ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING
# Enough digits for any float, whatever a user's program has set for its own decimals.
_EXACT = Context(prec=700)


def rounding_for(heading: object) -> str:
    """The direction in which a column is rounded, from a heading such as "naive_lower"."""
    words = re.split(r"[ _,]", str(heading))
    if "lower" in words:
        return DOWN
    if "upper" in words:
        return UP
    return NEAREST


def _place_of(number: float) -> int:
    """The power of ten of the leading digit."""
    if number == 0 or not math.isfinite(number):
        return 0
    return Decimal(repr(float(number))).adjusted()


def _round(number: float, place: int, rounding: str) -> float:
    """To a multiple of 10^place. It starts from the shortest decimal form, so 4.3 stays 4.3."""
    unit = Decimal(f"1e{place}")
    # Adding zero turns -0.0 into 0.0.
    return float(Decimal(repr(float(number))).quantize(unit, rounding, _EXACT)) + 0.0


def significant(number: float, figures: int, rounding: str = NEAREST) -> str:
    """To this many significant figures, with no trailing zeros."""
    if math.isfinite(number):
        number = _round(number, _place_of(number) - figures + 1, rounding)
    return f"{number:.{figures}g}"


def figure(number: float, rounding: str = NEAREST) -> str:
    """A number to at least four significant figures, and to three decimals where it is modest."""
    if math.isnan(number):
        return "-"
    if math.isinf(number):
        return "unbounded"
    if 1 <= abs(number) < 1e9:
        decimals = 3 if abs(number) < 1000 else 1
        return f"{_round(number, -decimals, rounding):.{decimals}f}"
    return significant(number, 4, rounding)


def duration(seconds: float) -> str:
    hours = seconds / 3600
    if hours < 1:
        return f"{60 * hours:.3g} min"
    return f"{hours:.3g} h" if hours < 48 else f"{hours / 24:.0f} days"


def rounded_level(number: float, doubt: float = math.nan, rounding: str = NEAREST) -> str:
    """To the leading place of a quarter of its doubt; or if that is not known, to three figures."""
    if not math.isfinite(number):
        return figure(number)
    if number == 0:
        return "0"
    leading_place = _place_of(number)
    place = min(leading_place - 2, 0)
    if 0 < doubt < math.inf:
        place = min(_place_of(doubt / 4), leading_place - 1)
    if abs(number) >= 1e9 or place < -9:
        return significant(number, min(leading_place - place + 1, 8), rounding)
    return f"{_round(number, place, rounding):,.{max(-place, 0)}f}"


def rounded(number: float, doubt: float = math.nan) -> str:
    """The same for a number that is no level, and so may be shown as zero if it is negligible."""
    if 0 < doubt < math.inf and math.isfinite(number):
        place = _place_of(doubt / 4)
        if _round(number, place, NEAREST) == 0:
            return f"{0:.{max(-place, 0)}f}"
    return rounded_level(number, doubt)


def doubt_of(estimate: float, lower: float, upper: float) -> float:
    """The limits' geometric mean reach, but never so much that the nearer one is rounded away."""
    reaches = [x for x in (estimate - lower, upper - estimate) if 0 < x < math.inf]
    return min(math.prod(reaches) ** (1 / len(reaches)), 3 * min(reaches)) if reaches else math.nan


def rounded_limits(estimate: float, lower: float, upper: float) -> list[str]:
    """All three to the digits that the interval supports. A far limit gets fewer."""
    doubt = doubt_of(estimate, lower, upper)
    texts = [rounded_level(estimate, doubt)]
    for limit, rounding in ((lower, DOWN), (upper, UP)):
        limit_doubt = doubt if math.isnan(doubt) else max(doubt, abs(limit - estimate) / 3)
        texts.append(rounded_level(limit, limit_doubt, rounding))
    return texts
