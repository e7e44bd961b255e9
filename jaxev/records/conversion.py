"""Units as files spell them: what they are, and how to convert between them.

The grammar is that of the CF conventions, such as "kg m-2 s-1" or "0.1 m/s". The size of each
symbol comes from Pint.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import TypeVar

import numpy as np

from jaxev.records.unit_library import Unit, look_up

Values = TypeVar("Values", float, np.ndarray)

_DEGREE = r"(?:deg(?:rees?)?|°|º)"
# What agencies and the CF conventions write, where Pint would read another unit or none. Each
# pattern is of whole words, in any letter case, and they are tried in order.
_SPELLINGS = {
    rf"{_DEGREE}[ _.]?c(?:elsius|entigrade)?|celsius|℃|c": "degC",
    rf"{_DEGREE}[ _.]?f(?:ahrenheit)?|fahrenheit|f": "degF",
    rf"{_DEGREE}[ _.]?k(?:elvin)?|k": "kelvin",
    rf"{_DEGREE}(?:[ _.]?(?:t|true|n|north|e|east))?": "degree",
    r"tens of|10'?s(?= deg)": "10",
    r"tenths? of(?: an?)?|1/10(?!\d)": "0.1",
    r"hundredths? of(?: an?)?|1/100(?!\d)": "0.01",
    r"cfs|cusecs?": "ft3 s-1",
    r"cumecs?": "m3 s-1",
    r"cubic feet": "ft3",
    r"cubic met(?:er|re)s?": "m3",
    r"ms-1|mps": "m s-1",
    r"kmh|kph": "km h-1",
    r"kts|kn": "knot",
    r"mb": "millibar",
    r"pa": "pascal",
    r"hpa": "hectopascal",
    r"hz": "hertz",
    r"hrs|std|uur": "hour",
    r"dy|tag|dag|jour": "day",
    r"mmh(?:r)?-1": "mm h-1",
    r"mmd(?:ay)?-1": "mm day-1",
    r"%": "percent",
}
_SUPERSCRIPTS = str.maketrans("⁻¹²³\N{MINUS SIGN}·", "-123- ")
_FACTOR = re.compile(
    r"(?P<number>\d+\.?\d*(?:[eE]-?\d{1,2})?)|(?P<symbol>[^\W\d]+)(?P<power>-?\d)?|(?P<slash>/)"
)
_BETWEEN_FACTORS = " .*"
_LONGEST_UNITS = 60
_WATER_DENSITY = 1000.0  # kg m-3
# Units whose sizes differ by less than this share are the same.
_TOLERANCE = 1e-9


def _respelt(units: object) -> str:
    """The units with plain powers, and with Pint's names for the usual other spellings."""
    text = re.sub(r"\b10(?:\*\*|\^|(?=[⁻¹²³]))", "1e", str(units).strip())
    text = text.translate(_SUPERSCRIPTS)
    text = re.sub(r"\*\*|[\^{}]", "", text)
    text = re.sub(r"[ _]per[ _]", "/", text, flags=re.I)
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", spelling, text, flags=re.I)
    return text


def _unit_of_symbol(symbol: str) -> Unit | None:
    """Many files are in capitals, so "MM" is millimetres; but "ML" is megalitres, and "W" watts."""
    spellings = [symbol, symbol.lower()]
    if symbol.isupper() and symbol != "ML":
        spellings.reverse()
    for spelling in spellings:
        unit = look_up(spelling)
        if unit is not None:
            return unit
    return None


def _factors(text: str) -> Iterator[tuple[Unit | None, int]]:
    """Each factor's unit and its power. The unit is None if it is not known."""
    is_divisor = False
    for match in _FACTOR.finditer(text):
        sign = -1 if is_divisor else 1
        if match["slash"]:
            is_divisor = True
        elif match["number"]:
            yield Unit(float(match["number"]), 0.0, {}), sign
        else:
            yield _unit_of_symbol(match["symbol"]), sign * int(match["power"] or 1)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Unit | None:
    # Brackets may group a divisor, as in "kg/(m2 s)", which holds to the end in any case.
    text = re.sub(r"/\s*\((.*)\)$", r"/\1", _respelt(text))
    if not text or _FACTOR.sub("", text).strip(_BETWEEN_FACTORS):
        return None
    scale = 1.0
    offset = 0.0
    powers: Counter[str] = Counter()
    for unit, power in _factors(text):
        if unit is None or not unit.scale:
            return None
        scale *= unit.scale**power
        offset += unit.offset
        for base, base_power in unit.powers.items():
            powers[base] += base_power * power
    remaining_powers = {base: power for base, power in powers.items() if power}
    # In a product such as "degC/day" a temperature is a difference, which has no offset.
    if remaining_powers != {"kelvin": 1}:
        offset = 0.0
    return _as_depth_of_water(Unit(scale, offset, remaining_powers))


def _as_depth_of_water(unit: Unit) -> Unit:
    """Models give rain as a mass on an area: 1 kg m-2 is 1 mm. Other units are left as they are."""
    powers = dict(unit.powers)
    is_mass_on_area = powers.pop("kilogram", 0) == 1 and powers.pop("meter", 0) == -2
    if not is_mass_on_area or powers not in ({}, {"second": -1}):
        return unit
    return Unit(unit.scale / _WATER_DENSITY, 0.0, {"meter": 1, **powers})


def parse_units(units: object) -> Unit | None:
    """The unit that some text stands for, or None if there is no text or it is not understood.

    Example:
        >>> parse_units("0.1 mm").scale, parse_units("m³/s").powers
        (0.0001, {'meter': 3, 'second': -1})
    """
    if units is None or len(str(units)) > _LONGEST_UNITS:
        return None
    try:
        return _parse(str(units))
    except (OverflowError, ZeroDivisionError):
        return None


def can_convert(units: object, target: str) -> bool:
    """Whether the units are understood, and measure the same thing as the target's."""
    unit = parse_units(units)
    target_unit = None if unit is None else parse_units(target)
    if unit is None or target_unit is None:
        return False
    return unit.powers == target_unit.powers


def same_units(first: object, second: object) -> bool:
    """Whether two spellings are of one unit, as "m³/s" and "cumecs" are."""
    if str(first).split() == str(second).split():
        return True
    first_unit = parse_units(first)
    second_unit = parse_units(second)
    if first_unit is None or second_unit is None:
        return str(first).lower().split() == str(second).lower().split()
    return (
        first_unit.powers == second_unit.powers
        and math.isclose(first_unit.scale, second_unit.scale, rel_tol=_TOLERANCE)
        and math.isclose(first_unit.offset, second_unit.offset, rel_tol=_TOLERANCE)
    )


def convert(values: Values, units: object, target: object) -> Values:
    """Convert values to other units.

    Raises:
        ValueError: If either is not understood, or they measure different things.

    Example:
        >>> round(convert(36.0, "km/h", "m s-1"), 9)
        10.0
    """
    if same_units(units, target):
        return values
    unit = parse_units(units)
    target_unit = parse_units(target)
    if unit is None or target_unit is None or unit.powers != target_unit.powers:
        raise ValueError(f"{units} cannot be converted to {target}")
    shift = (unit.offset - target_unit.offset) / target_unit.scale
    return values * (unit.scale / target_unit.scale) + shift


def is_per_time(units: object) -> bool:
    """Whether the units are of a rate, such as a flow, a speed or a flux of energy."""
    unit = parse_units(units)
    return unit is not None and unit.powers.get("second") in (-1, -3)


def is_time_or_frequency(units: object) -> bool:
    """Whether the units are any in which a wave period may be given."""
    return any(can_convert(units, target) for target in ("s", "Hz", "rad/s"))


def depth_units_of_rate(units: object) -> str:
    """The units in which a rate of rain adds up: "in" for "in/h", and "mm" for "kg m-2 s-1"."""
    for depth in ("mm", "cm", "m", "in"):
        for time in ("s", "min", "h", "day"):
            if same_units(units, f"{depth}/{time}"):
                return depth
    return "mm"
