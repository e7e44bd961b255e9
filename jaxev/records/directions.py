"""Directions in degrees, however they are given."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, warn
from jaxev.records.conversion import can_convert, convert, same_units
from jaxev.records.descriptions import Column

_COMPASS_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()  # noqa: SIM905
_DEGREES_OF_POINT = {point: 22.5 * number for number, point in enumerate(_COMPASS_POINTS)}
# What stations write for a calm, or for a variable wind.
_NO_DIRECTION = ("", "C", "CALM", "V", "VAR", "VRB", "VARIABLE")
# The WMO's code for a variable wind, in degrees.
_VARIABLE = 990.0
_CODES_IN_TENS = (88, 99)
# In any other unit, an angle this large is a code or a fill value.
_LEAST_FILL = _VARIABLE
_TURN_IN_RADIANS = 6.3  # rounded up, as a file may have it
_TURN_IN_TENS = 36
# Numbered compass points go up to 32, so tens of degrees must go beyond that to be known.
_MOST_COMPASS_POINTS = 32
# Fewer small angles than these may be degrees by chance.
_LEAST_FRACTIONAL_ANGLES = 10
_LEAST_WHOLE_ANGLES = 30
# Angles that go round the compass come this near to its start, in tens of degrees.
_NEAR_NORTH = 9


class _Signs(NamedTuple):
    """What each row of angles looks like, whatever its units are said to be.

    Attributes:
        radians: Many are fractional, and none is beyond a turn in radians. As degrees they would
            all be within 7 degrees of north, which no real weather is.
        small_whole_numbers: All are whole numbers from 0 to 36.
        tens: Besides, they run over nearly all of that range.
    """

    radians: Bool[np.ndarray, "..."]
    small_whole_numbers: Bool[np.ndarray, "..."]
    tens: Bool[np.ndarray, "..."]

    @classmethod
    def of(cls, angles: Float[np.ndarray, "... time"]) -> Self:
        angles = np.where(np.isin(angles, _CODES_IN_TENS), np.nan, angles)
        least = np.fmin.reduce(angles, axis=-1, initial=np.inf)
        largest = np.fmax.reduce(np.abs(angles), axis=-1, initial=0)
        count = np.count_nonzero(~np.isnan(angles), axis=-1)
        fractional_count = np.count_nonzero(np.nan_to_num(angles) % 1 != 0, axis=-1)
        radians = (largest <= _TURN_IN_RADIANS) & (fractional_count >= _LEAST_FRACTIONAL_ANGLES)
        are_whole = (fractional_count == 0) & (count >= _LEAST_WHOLE_ANGLES)
        are_small = are_whole & (least >= 0) & (least < largest) & (largest <= _TURN_IN_TENS)
        go_round = (least <= _NEAR_NORTH) & (largest > _MOST_COMPASS_POINTS)
        return cls(radians, are_small, are_small & go_round)


class Directions(NamedTuple):
    """Rows of directions, and what their values showed.

    Attributes:
        degrees: The directions, with NaN for a variable wind.
        were_radians: Whether a row was converted from radians that were not declared.
        were_tens: Likewise, from tens of degrees.
        is_doubtful: Whether a row is taken as degrees, though it never goes beyond 36.
    """

    degrees: Float[np.ndarray, "... time"]
    were_radians: Bool[np.ndarray, "..."]
    were_tens: Bool[np.ndarray, "..."]
    is_doubtful: Bool[np.ndarray, "..."]

    @classmethod
    def as_given(cls, degrees: Float[np.ndarray, "... time"]) -> Self:
        """Directions that are known to be in degrees."""
        no_row = np.zeros(degrees.shape[:-1], bool)
        return cls(degrees, no_row, no_row, no_row)

    @classmethod
    def of(cls, angles: Float[np.ndarray, "... time"], units: str | None) -> Self:
        """Convert by the declared units; or where those are degrees or none, by the values."""
        is_declared = can_convert(units, "degree")
        if is_declared and not same_units(units, "degree"):
            measured = np.where(np.abs(angles) < _LEAST_FILL, angles, np.nan)
            return cls.as_given(_within_a_turn(convert(measured, units, "degree")))

        angles = np.where(angles == _VARIABLE, np.nan, angles)
        signs = _Signs.of(angles)
        # A sea that truly comes from between 0 and 36 degrees is rare, but can be declared.
        were_tens = signs.tens & (not is_declared)
        is_doubtful = signs.tens if is_declared else signs.small_whole_numbers & ~signs.tens
        if signs.radians.any():
            angles = np.where(signs.radians[..., None], np.degrees(angles) % 360, angles)
        if were_tens.any():
            angles = np.where(were_tens[..., None], _within_a_turn(10 * angles), angles)
        return cls(angles, signs.radians, were_tens, is_doubtful)

    def notes(self, name: object) -> list[Note]:
        """What must be said of a single row, which is called `name`."""
        if self.were_radians:
            text = f"no direction in {name!r} is over {_TURN_IN_RADIANS}"
            return [Note.warning("radians", f"{text}, so they are taken as radians")]
        text = f"no direction in {name!r} is over {_TURN_IN_TENS}"
        if self.were_tens:
            remedy = f'if they are degrees, give `units="{name}=deg"`'
            text += ", so they are taken as tens of degrees"
            return [Note.warning("tens_of_degrees", text, remedy)]
        if self.is_doubtful:
            text += ", so they may be tens of degrees or numbered compass points; they are taken "
            text += "as degrees"
            remedy = f'declare their step in the file, or as in `units="{name}=10 deg"`'
            return [Caution.DOUBTFUL_MEANING.saying(text, remedy)]
        return []


def _within_a_turn(degrees: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Converted directions from 0 to 360, without the code for a variable wind."""
    # Rounding keeps a direction that is on the edge of a sector on the same side of it.
    degrees = degrees.round(9)
    return np.where(np.isin(degrees / 10, _CODES_IN_TENS), np.nan, degrees % 360)


def notes_on_convention(column: Column) -> list[Note]:
    """A note if directions are declared to be those towards which things go, as few users expect."""
    if not re.search(r"[_ ]to[_ ]direction", f"{column.standard_name} {column.title}"):
        return []
    text = f"{column.name!r} is the direction towards which it goes, and the sectors are named for that"
    return [Note.warning("directions_towards", text, "add 180 degrees for where it comes from")]


def _from_compass(words: pd.Series) -> Float[np.ndarray, " time"]:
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
    return degrees.to_numpy()[word_numbers]


def in_degrees(directions: pd.Series, units: str | None = None) -> pd.Series:
    """A column of directions in degrees, from any unit of angle or from compass points.

    Radians and tens of degrees that `units` does not declare are told by their size, with a note.
    """
    if directions.dtype.kind in "fiu":
        angles = directions.to_numpy(np.float64, na_value=np.nan)
    else:
        angles = _from_compass(directions)
    converted = Directions.of(angles, units)
    warn(*converted.notes(directions.name))
    return pd.Series(converted.degrees, directions.index, name=directions.name)
