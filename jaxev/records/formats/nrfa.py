"""The UK National River Flow Archive's `.AM` files: yearly peaks, in sections that end in `[END]`."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.records.text import read_delimited
from jaxev.records.times import read_times
from jaxev.records.verdicts import FAILED, state_quality

_VALUES = "[AM Values]"
_REJECTED = "[AM Rejected]"
# A water year starts at 9 in the morning on 1 October, and is named for that year.
_START_OF_THE_DAY = pd.Timedelta(hours=9)
_FIRST_MONTH = 10


def recognises(lines: list[str]) -> bool:
    """Whether a file's first lines open a section of yearly peaks."""
    return any(line.strip() == _VALUES for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """The `date`, `flow` and `stage` of each peak. Those of rejected water years have failed."""
    lines = [line.strip() for line in content.decode().splitlines()]
    # Blank lines stand in for the other sections, so that errors give the file's line numbers.
    blank_lines = [""] * lines.index(_VALUES)
    text = "\n".join([*blank_lines, "date,flow,stage", *_section(lines, _VALUES)])
    table = read_delimited(text, ".", labels)
    table.attrs["units"] = {"flow": "m3/s", "stage": "m"}

    times = pd.DatetimeIndex(read_times(table[["date"]], None))
    if (times != times.normalize()).any():
        times = times - _START_OF_THE_DAY
    water_years = pd.Series(times.year - (times.month < _FIRST_MONTH), table.index)
    ends = [int(year) for year in re.findall(r"\d{4}", " ".join(_section(lines, _REJECTED)))]
    for first, last in zip(ends[::2], ends[1::2], strict=False):
        for column in ("flow", "stage"):
            state_quality(
                table, column, water_years.between(first, last), f"{FAILED}: rejected year"
            )
    return table


def _section(lines: list[str], heading: str) -> list[str]:
    """The lines between a heading and the next end. There are none if there is no such heading."""
    if heading not in lines:
        return []
    following = [*lines[lines.index(heading) + 1 :], "[END]"]
    return following[: following.index("[END]")]
