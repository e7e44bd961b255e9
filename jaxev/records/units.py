"""Units as files spell them, and directions in degrees however they are given."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import matching_column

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
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()  # noqa: SIM905
_NO_DIRECTION = ("", "C", "CALM", "V", "VAR", "VRB", "VARIABLE")
_LEAST_ANGLES = 10


def plain_units(units: Any) -> str:
    """One spelling for each unit: "metres/second" and "m s**-1" are both "m s-1"."""
    text = re.sub(r"\*\*|\^", "", str(units).strip().lower()).replace(" per ", "/")
    text = re.sub(r"^(deg\w*) +(?=[ckt])", r"\1_", text)
    factors = []
    for place, part in enumerate(text.split("/")):
        for word in re.split(r"[ *]+|\.(?!\d)", part.strip()):
            found = next(re.finditer(r"(?s)^(.*?)((?<=[a-z])-?\d)?$", word))
            name = next((x for x, y in _SPELLINGS.items() if re.fullmatch(y, found[1])), found[1])
            power = int(found[2] or 1) * (-1 if place else 1)
            factors.append(name + (str(power) if power != 1 else ""))
    return " ".join(factors)


def common_units(declared: Iterable[Any], name: Any) -> str | None:
    """The units in which all the files that say so give a variable."""
    known = {plain_units(units): str(units) for units in declared if units}
    if len(known) > 1:
        raise ValueError(
            f"the files give {name!r} in different units, {' and '.join(map(repr, known.values()))}; "
            "convert them to one"
        )
    return next(iter(known.values()), None)


def units_in_name(name: Any) -> str | None:
    """Those in the brackets of a heading such as "Hs (m)"."""
    if (found := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", str(name))) is None:
        return None
    factors = (re.sub(r"-?\d$|[²³]", "", x) for x in plain_units(found[1]).split())
    return found[1] if set(factors) <= {*_SPELLINGS, "cfs", "km", "mph", "pa", "in"} else None


def merged_units(
    declared: Mapping[Any, Any], given: str | Mapping[str, str] | None, value: Any
) -> dict[Any, str]:
    """With any in headings, and a user's: the `value`'s, such as "m", or by name, such as "hs=m,tz=s"."""
    found = {name: str(x) for name, own in declared.items() if (x := own or units_in_name(name))}
    if isinstance(given, str):
        pairs = [x.rpartition("=") for x in given.split(",")]
        given = {name.strip() or value: x.strip() for name, _, x in pairs if x.strip()}
    for name, units in (given or {}).items():
        name = next((x for x in (value, *found) if str(x).lower() == str(name).lower()), name)
        # A grid's result does not keep its variable's name.
        name = name if value != "" or "" in found or len(given or {}) > 1 else ""
        if name in found and plain_units(found[name]) != plain_units(units):
            raise ValueError(
                f"the data give {name or 'the values'} in {found[name]}, not in {units}; `units=` "
                "converts nothing, so leave it out or mend the file"
            )
        found[name] = units
    return found


def with_units(record: pd.DataFrame, given: str | Mapping[str, str] | None) -> pd.DataFrame:
    """A record as it was read, whose first column is the value."""
    known = merged_units(
        dict.fromkeys(record, None) | record.attrs["units"], given, record.columns[0]
    )
    record.attrs["units"] = {matching_column(record.columns, k) or k: x for k, x in known.items()}
    return record


def looks_like_radians(angles: Float[np.ndarray, "... time"]) -> Bool[np.ndarray, "..."]:
    """Many directions, none beyond a turn in radians. No weather keeps within 7 degrees of north."""
    widest = np.fmax.reduce(np.abs(angles), -1, initial=0)
    return (widest <= 6.3) & ((np.nan_to_num(angles) % 1 != 0).sum(-1) >= _LEAST_ANGLES)


def as_degrees(angles: Any, units: Any) -> Any:
    """An array of directions in its declared units. A fill value stays one."""
    if plain_units(units) != "rad":
        return angles
    is_angle = np.abs(angles) < 1e3
    return np.degrees(angles * is_angle) % 360 + angles * ~is_angle


def _from_compass(words: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(words.astype("string").fillna(""))
    short = pd.Series(distinct).str.upper().str.replace(r"ORTH|AST|OUTH|EST|[ _-]", "", regex=True)
    angles = short.map(dict(zip(_POINTS, np.arange(16) * 22.5, strict=True))).astype(np.float64)
    angles = angles.fillna(pd.Series(pd.to_numeric(distinct, errors="coerce")).astype(np.float64))
    if len(unknown := distinct[angles.isna() & ~short.isin(_NO_DIRECTION)]):
        raise ValueError(
            f"column {words.name!r}: '{unknown[0][:80]}' is neither a number nor a compass point "
            "such as NNE"
        )
    return pd.Series(angles.to_numpy()[codes], words.index, name=words.name)


def in_degrees(directions: pd.Series, units: Any = None) -> pd.Series:
    """From degrees, radians or compass points."""
    if directions.dtype.kind not in "fiu":
        directions = _from_compass(directions)
    angles, units = directions.to_numpy(np.float64, na_value=np.nan), plain_units(units)
    if units != "rad" and not looks_like_radians(angles):
        return directions
    if units != "rad":
        text = f"no direction in {directions.name!r} is over 6.3, so they are taken as radians"
        warn(Note.warning("radians", text))
    return pd.Series(np.degrees(angles) % 360, directions.index, name=directions.name)
