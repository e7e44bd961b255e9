"""Units as files spell them, and directions in degrees however they are given."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns, matching_column

# Each unit's symbol, and a pattern for its other spellings in lower case.
_SPELLINGS = {
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "ft": r"f(ee|oo)t",
    "s": r"sec(ond)?s?",
    "h": r"h(ou)?rs?",
    "d": r"days?",
    "kt": r"k(no)?ts?|kn",
    "k": r"kelvins?|deg(rees?)?_?k",
    "degc": r"(deg(rees?)?_?|°)?c(elsius)?",
    "deg": r"deg(rees?)?(_?t(rue)?)?|°",
    "rad": r"rad(ian)?s?",
    "hpa": r"mb(ar)?|millibars?",
    "%": r"percent",
}
_KNOWN_SYMBOLS = {*_SPELLINGS, "cfs", "km", "mph", "pa", "in"}
_SECONDS_PER = {"s-1": 1.0, "min-1": 60.0, "h-1": 3600.0, "d-1": 86400.0}
# A space, a star or a full stop multiplies, unless the full stop is a decimal point.
_PRODUCT_SIGN = re.compile(r"[ *]+|\.(?!\d)")
_UNIT_AND_POWER = re.compile(r"(?P<unit>.*?)(?P<power>(?<=[a-z])-?\d)?$", re.DOTALL)
_FINAL_BRACKETS = re.compile(r"[(\[](?P<contents>[^()\[\]]+)[)\]]\s*$")

_COMPASS_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()  # noqa: SIM905
_DEGREES_OF_POINT = {point: 22.5 * number for number, point in enumerate(_COMPASS_POINTS)}
# What stations write for a calm, or for a variable wind.
_NO_DIRECTION = ("", "C", "CALM", "V", "VAR", "VRB", "VARIABLE")
_TURN_IN_RADIANS = 6.3  # rounded up, as a file may have it
# Fewer small fractional angles than this may be degrees by chance.
_LEAST_ANGLES = 10
# An angle of this many radians or more is a fill value.
_LEAST_FILL = 1e3


def _symbol(unit: str) -> str:
    """The symbol of a unit, such as "m" for "metres". An unknown unit is returned as it is."""
    for symbol, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, unit):
            return symbol
    return unit


def _plain_factor(factor: str, is_divisor: bool) -> str:
    """A unit and its power in the standard spelling, such as "s-2" for the divisor "sec2"."""
    match = _UNIT_AND_POWER.match(factor)
    assert match is not None
    symbol = _symbol(match["unit"])
    power = int(match["power"] or 1)
    if is_divisor:
        power = -power
    if power == 1:
        return symbol
    return f"{symbol}{power}"


def plain_units(units: object) -> str:
    """Units in one standard spelling: "metres/second" and "m s**-1" are both "m s-1"."""
    text = str(units).strip().lower()
    text = re.sub(r"\*\*|\^", "", text)
    text = text.replace(" per ", "/")
    # "degrees C", "degrees K" and "degrees true" are each one unit, and not a product of two.
    text = re.sub(r"^(deg\w*) +(?=[ckt])", r"\1_", text)
    factors = []
    for position, product in enumerate(text.split("/")):
        for factor in _PRODUCT_SIGN.split(product.strip()):
            factors.append(_plain_factor(factor, is_divisor=position > 0))
    return " ".join(factors)


def seconds_per(units: object) -> float | None:
    """For the units of a rate, such as "mm/h", the seconds in their unit of time; or else None."""
    for factor in plain_units(units).split():
        if factor in _SECONDS_PER:
            return _SECONDS_PER[factor]
    return None


def common_units(declared: Iterable[object], name: Hashable) -> str | None:
    """The units that several files declare for the variable `name`, or None if none does.

    Raises:
        ValueError: If the files' units differ in more than spelling.
    """
    spellings = {plain_units(units): str(units) for units in declared if units}
    if len(spellings) > 1:
        listed = " and ".join(map(repr, spellings.values()))
        raise ValueError(
            f"the files give {name!r} in different units, {listed}; convert them to one"
        )
    return next(iter(spellings.values()), None)


def units_in_name(name: Hashable) -> str | None:
    """The units in a heading such as "Hs (m)", or None if it does not end with known units."""
    match = _FINAL_BRACKETS.search(str(name))
    if match is None:
        return None
    for factor in plain_units(match["contents"]).split():
        symbol = re.sub(r"-?\d$|[²³]", "", factor)
        if symbol not in _KNOWN_SYMBOLS:
            return None
    return match["contents"]


def _read_given_units(given: str | Mapping[str, str] | None, value: Hashable) -> Mapping[Any, str]:
    """The user's `units=` by variable. Units with no name before them are those of `value`."""
    if not isinstance(given, str):
        return given or {}
    units_by_name = {}
    for entry in given.split(","):
        name, _, units = entry.rpartition("=")
        if units.strip():
            units_by_name[name.strip() or value] = units.strip()
    return units_by_name


def _matching_name(name: Hashable, names: Iterable[Hashable]) -> Hashable:
    """The first of `names` that is `name` in any letter case, or else `name` itself."""
    for candidate in names:
        if str(candidate).lower() == str(name).lower():
            return candidate
    return name


def merged_units(
    declared: Mapping[Any, object], given: str | Mapping[str, str] | None, value: Hashable
) -> dict[Any, str]:
    """The units of each variable, from the data's metadata, from its headings and from the user.

    Args:
        declared: The units that the data declare for each variable, or None where they do not.
        given: The user's units: those of `value`, such as "m", or by name, such as "hs=m,tz=s".
        value: The name of the variable that is analysed, or "" if that is not known.

    Raises:
        ValueError: If the user's units contradict the data's.
    """
    merged: dict[Any, str] = {}
    for name, declared_units in declared.items():
        data_units = declared_units or units_in_name(name)
        if data_units:
            merged[name] = str(data_units)

    given_units = _read_given_units(given, value)
    for given_name, units in given_units.items():
        name = _matching_name(given_name, (value, *merged))
        # A grid's result does not keep its variable's name, so a lone entry is taken to be for it.
        if value == "" and "" not in merged and len(given_units) == 1:
            name = ""
        if name in merged and plain_units(merged[name]) != plain_units(units):
            raise ValueError(
                f"the data give {name or 'the values'} in {merged[name]}, not in {units}; `units=` "
                "converts nothing, so leave it out or mend the file"
            )
        merged[name] = units
    return merged


def warn_of_idle_units(given: str | Mapping[str, str] | None, names: Sequence[Hashable]) -> None:
    """Say so if the user's units are for none of these variables, of which the first is analysed."""
    given_names = _read_given_units(given, names[0])
    if given_names and not any(_matching_name(name, names) in names for name in given_names):
        text = f"`units=` has no effect, since the data have no {list_columns(given_names)}"
        warn(Note.warning("option_unused", text, f"name {names[0]}, or give the units alone"))


def with_units(record: pd.DataFrame, given: str | Mapping[str, str] | None) -> pd.DataFrame:
    """Add the user's units to a record's `attrs["units"]`, in place. Its first column is the value."""
    declared = dict.fromkeys(record) | record.attrs["units"]
    units_by_column = {}
    for name, units in merged_units(declared, given, record.columns[0]).items():
        column = matching_column(record.columns, name) or name
        units_by_column[column] = units
    record.attrs["units"] = units_by_column
    return record


def looks_like_radians(angles: Float[np.ndarray, "... time"]) -> Bool[np.ndarray, "..."]:
    """Whether each row has many fractional directions, and none beyond a full turn in radians.

    As degrees they would all be within 7 degrees of north, which no real weather is.
    """
    largest = np.fmax.reduce(np.abs(angles), axis=-1, initial=0)
    fractional_count = np.count_nonzero(np.nan_to_num(angles) % 1 != 0, axis=-1)
    return (largest <= _TURN_IN_RADIANS) & (fractional_count >= _LEAST_ANGLES)


def as_degrees(angles: Float[np.ndarray, "..."], units: object) -> Float[np.ndarray, "..."]:
    """Directions in degrees, converted if their `units` are radians. Fill values are unchanged."""
    if plain_units(units) != "rad":
        return angles
    is_fill = np.isfinite(angles) & (np.abs(angles) >= _LEAST_FILL)
    # A fill value could overflow in the conversion.
    degrees = np.degrees(np.where(is_fill, 0, angles)) % 360
    return np.where(is_fill, angles, degrees)


def _from_compass(words: pd.Series) -> pd.Series:
    """Degrees from text such as "NNE", "south-west" or "100", with NaN for "calm" and its like."""
    word_numbers, distinct = pd.factorize(words.astype("string").fillna(""))
    capitals = pd.Series(distinct).str.upper()
    initials = capitals.str.replace(r"ORTH|AST|OUTH|EST|[ _-]", "", regex=True)
    numbers = pd.Series(pd.to_numeric(distinct, errors="coerce")).astype(np.float64)
    degrees = initials.map(_DEGREES_OF_POINT).astype(np.float64).fillna(numbers)
    unknown = distinct[degrees.isna() & ~initials.isin(_NO_DIRECTION)]
    if len(unknown):
        raise ValueError(
            f"column {words.name!r}: '{unknown[0][:80]}' is neither a number nor a compass point "
            "such as NNE"
        )
    return pd.Series(degrees.to_numpy()[word_numbers], words.index, name=words.name)


def in_degrees(directions: pd.Series, units: object = None) -> pd.Series:
    """A column of directions in degrees, from degrees, radians or compass points.

    Radians that `units` does not declare are recognised by their size, with a warning.
    """
    if directions.dtype.kind not in "fiu":
        directions = _from_compass(directions)
    angles = directions.to_numpy(np.float64, na_value=np.nan)
    if plain_units(units) != "rad":
        if not looks_like_radians(angles):
            return directions
        text = (
            f"no direction in {directions.name!r} is over {_TURN_IN_RADIANS}, "
            "so they are taken as radians"
        )
        warn(Note.warning("radians", text))
    return pd.Series(np.degrees(angles) % 360, directions.index, name=directions.name)
