"""What the lines above a table declare: its units, its code for no value, and its flags' meanings."""

import re
from collections.abc import Hashable, Iterable

import pandas as pd

from jaxev.numerics.notes import Note
from jaxev.records.columns import list_columns, without_units
from jaxev.records.comments import numbered_descriptions
from jaxev.records.declarations import means_bad
from jaxev.records.verdicts import FAILED, add_note, flag_as_text, quality_column, state_quality

# A flag as it is written, such as "3" or "M", and what it means.
Meanings = dict[str, str]

# "# FXX = Maximum wind gust", or with the place in the line first, "24-28 RR : Precipitation".
_DESCRIPTION = re.compile(r"[#\s]*(?:\d+-\d+\s+)?(?P<name>\w+)\s*[=:]\s*(?P<text>\S.*)")
# Each unit as UDUNITS spells it, and a pattern for its spellings in English and Dutch legends.
_UNITS = {
    "ft3/s": r"cfs|cubic feet per second|ft\^?3/s(ec)?",
    "m3/s": r"cubic met(er|re)s per second|m\^?[3³]/s(ec)?",
    "m/s": r"m ?/ ?s|met(er|re)s per second",
    "km/h": r"km ?/ ?h",
    "mph": r"mph|miles per hour",
    "knots": r"knots",
    "mm/h": r"mm( ?/ ?| per )h(ou)?r?",
    "mm/day": r"mm( ?/ ?| per )d(ay)?",
    "mm": r"mm|millimet(er|re)s",
    "cm": r"cm|centimet(er|re)s",
    "m": r"m|met(er|re)s",
    "ft": r"ft|feet",
    "in": r"inches",
    "degC": r"((degrees?|graden) |deg ?|°)?C(elsius)?",
    "degF": r"(degrees? |deg ?|°)F(ahrenheit)?",
    "degrees": r"degrees|graden",
    "hPa": r"hPa",
    "J/cm2": r"J/cm2",
    "W/m2": r"W/m2",
    "h": r"hours?|uur|uren",
    "s": r"s|seconds",
    "%": r"%|percents?|procenten",
}
_BEFORE_UNITS = r"(?:\bin \(?|, |[(\[])(?:(?P<scale>0[.,]0*1) ?)?"
# Anything else may be more of the units, as in "feet per second".
_AFTER_UNITS = (
    r"(?=$|[)\],;]|\.(?:\s|$)| \(| / (?!(?:s|sec|min|h|hr|hour|d|day)\b)| (?:above|below|at|op)\b)"
)

_NO_VALUE = re.compile(
    r"(?P<words>(null|fill|no[ _]?data|missing)([ _]?(data|values?|code|flag|indicator))*)"
    r"( (is|are))?[\s:=,;\"']*(?P<code>[-+]?\d+(\.\d+)?(e[-+]?\d+)?)(?![\w%/]|[-.,]\d| ?%)",
    re.I,
)
_COUNT = re.compile(r"\b(number|count|total|no\.|percent\w*|n)[ _]", re.I)
# "Missing values: 12" may be a count, so after those words a code must look like one.
_SURE_WORDS = re.compile(r"null.value|fill|code|indicator", re.I)
_USUAL_CODE = re.compile(r"-[1-9].*|\+?9{2,}(\.[09]*)?|.*e\+?\d\d", re.I)

# A lone letter is left out, since "H" may be a height.
_TIME_NAME = re.compile(
    r"(date|time)\b.*|year|yy(yy)?|yr|month|mo|day|dd|dy|hour|hh|hr|minute", re.I
)
_FLAG_NAME = re.compile(r"(^|[\W_])(flags?|qc|quality)($|[\W_])|^q_", re.I)
_FLAG_WORDS = re.compile(r"(?<![a-z])(flags?|qc|quality|code)(?![a-z])|^q_|[\W_]", re.I)
_USE_FLAG = re.compile(r"used?[\W_]in[\W_].*analysis", re.I)
_LISTED_MEANING = re.compile(
    r"[#\s]*(?i:(?:flag|qc|code) +)?(?P<flag>-?\d+|[A-Z])\s*(?:[-=:]|\.\.\.)\s+(?P<text>\w.*)"
)
_INLINE_MEANING = re.compile(
    r"(?<![\w.])(?P<flag>-?\d+|[A-Z])\s*=\s*'?(?P<text>[A-Za-z][^,;')\]=]*?)"
    r"(?=$|[,;')\]]|\s+\w+\s*=)"
)


def apply_legend(table: pd.DataFrame, lines: list[str]) -> None:
    """Record in a table, in place, what the lines above its data declare."""
    # A sheet's lines are padded with empty cells.
    lines = [line[:1000].rstrip(" \t,;").strip('"') for line in lines]
    described = descriptions(lines, table.columns)
    for number, text in numbered_descriptions(lines).items():
        if 0 < number <= table.shape[1]:
            described.setdefault(table.columns[number - 1], text)
    flags = [name for name in table if _FLAG_NAME.search(str(name))]

    for name, text in described.items():
        units = units_in(text)
        if units and name not in flags and name not in table.attrs["units"]:
            declare(table, name, text, units)
    codes = _codes_for_no_value(lines)
    if codes:
        table.attrs["codes"] = {name: codes for name in table if not _is_time(name)}
    for flag in flags:
        meanings = _meanings_of(flag, flags, described.get(flag, ""), lines)
        says_any_is_bad = any(map(means_bad, meanings.values()))
        if says_any_is_bad or (meanings and flag in described):
            _apply_flag(table, flag, _columns_flagged_by(table, flag, flags), meanings)
        elif flag in described and table[flag].nunique() > 1:
            undefined = [flag_as_text(cell) for cell in table[flag].dropna().unique()]
            for column in _columns_flagged_by(table, flag, flags):
                # A column such as "hs_QC" is read on the usual scale.
                if quality_column(table, column) != flag:
                    add_note(table, column, _undefined_flags(flag, undefined))


def descriptions(lines: list[str], columns: Iterable[Hashable]) -> dict[Hashable, str]:
    """What lines such as "RR : precipitation in 0.1 mm" say of each column."""
    names = set(columns)
    matches = filter(None, map(_DESCRIPTION.fullmatch, lines))
    return {match["name"]: match["text"].strip() for match in matches if match["name"] in names}


def units_in(description: str) -> str | None:
    """The units in a description such as "Maximum wind gust (in 0.1 m/s)", as UDUNITS has them."""
    matches = {}
    for units, spellings in _UNITS.items():
        if match := re.search(f"{_BEFORE_UNITS}(?:{spellings}){_AFTER_UNITS}", description):
            matches[units] = match
    if not matches:
        return None
    units = min(matches, key=lambda key: matches[key].start())
    if scale := matches[units]["scale"]:
        return f"{scale.replace(',', '.')} {units}"
    return units


def declare(table: pd.DataFrame, column: Hashable, title: str | None, units: str | None) -> None:
    """Record a column's title and its units in a table's `attrs`, where they are known."""
    if title:
        table.attrs.setdefault("titles", {})[column] = title
    if units:
        table.attrs.setdefault("units", {})[column] = units


def _is_time(name: Hashable) -> bool:
    return bool(_TIME_NAME.fullmatch(without_units(name)))


def _codes_for_no_value(lines: list[str]) -> list[float]:
    """The numbers that lines such as "# NULL VALUE -99.9999" declare."""
    codes = []
    for line in lines:
        match = _NO_VALUE.search(line)
        if match is None or _COUNT.search(line[: match.start()]):
            continue
        if _SURE_WORDS.search(match["words"]) or _USUAL_CODE.fullmatch(match["code"]):
            codes.append(float(match["code"]))
    return codes


def _meanings_of(
    flag: Hashable, flags: list[Hashable], description: str, lines: list[str]
) -> Meanings:
    """What the legend says that a column's flags mean."""
    meanings = _inline_meanings(description)
    if not meanings and _USE_FLAG.search(str(flag)):
        meanings = {"0": "do not use", "1": "use"}
    if not meanings:
        meanings = _listed_meanings(lines)
    if not meanings and len(flags) == 1:
        for line in lines:
            if _FLAG_NAME.search(line):
                meanings |= _inline_meanings(line)
    return meanings


def _inline_meanings(text: str) -> Meanings:
    """The meanings in text such as "(1 = use, 0 = do not use)"."""
    return {match["flag"]: match["text"].strip() for match in _INLINE_MEANING.finditer(text)}


def _listed_meanings(lines: list[str]) -> Meanings:
    """The meanings in lines such as "# 3 - doubtful value"; or none, if two lists disagree."""
    meanings: Meanings = {}
    for match in filter(None, map(_LISTED_MEANING.fullmatch, lines)):
        listed = {match["flag"]: match["text"]}
        if "=" in match["text"]:
            listed = _inline_meanings(match[0])
        for flag, text in listed.items():
            if meanings.setdefault(flag, text) != text:
                return {}
    return meanings


def _columns_flagged_by(
    table: pd.DataFrame, flag: Hashable, flags: list[Hashable]
) -> list[Hashable]:
    """The column that a flag's name mentions; or else those between it and the flag before."""
    measured = [
        name
        for name, dtype in table.dtypes.items()
        if name not in flags
        and not _is_time(name)
        and (dtype.kind in "fiu" or dtype.name == "object")
    ]
    namesakes = [name for name in measured if _stem(name) == _stem(flag)]
    if namesakes:
        return namesakes
    names = list(table.columns)
    before: list[Hashable] = []
    for name in reversed(names[: names.index(flag)]):
        if name in measured:
            before.append(name)
        elif name in flags and before:
            break
    return before or measured


def _stem(name: Hashable) -> str:
    """A name without its units or any word for a flag: "rr" for both "RR (mm)" and "Q_RR"."""
    return _FLAG_WORDS.sub("", without_units(name)).casefold()


def _apply_flag(
    table: pd.DataFrame, flag: Hashable, columns: list[Hashable], meanings: Meanings
) -> None:
    """State the quality of the columns that a flag is for, and put its meanings in its place."""
    cells = table[flag]
    spellings = {cell: flag_as_text(cell) for cell in cells.dropna().unique()}
    in_words = {cell: meanings.get(text, f"flag {text}") for cell, text in spellings.items()}
    undefined = [text for text in spellings.values() if text not in meanings]
    if len(undefined) == len(spellings):
        # The list of meanings was about something else.
        return
    # As words, the flags are no candidate for the value.
    table[flag] = cells.map(in_words).astype("string")

    for column in columns:
        if quality_column(table, column) == flag:
            table[flag] = pd.Series(pd.NA, table.index, "string")
        for cell, meaning in in_words.items():
            if means_bad(meaning):
                state_quality(table, column, cells.isin([cell]), f"{FAILED}: {meaning}")
        if undefined:
            add_note(table, column, _undefined_flags(flag, undefined))


def _undefined_flags(flag: Hashable, undefined: list[str]) -> Note:
    text = (
        f"the file does not say what these flags in {flag!r} mean, "
        f"and their values are used: {list_columns(undefined, 10)}"
    )
    return Note.warning("undefined_flags", text)
