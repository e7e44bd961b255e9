"""Historical floods: a record and its perception thresholds, as an interval for every year."""

import os
from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.numerics.notes import Note, warn
from jaxev.records.blocks import year_names
from jaxev.records.columns import list_columns, numeric_column
from jaxev.records.containers import Source
from jaxev.records.reading import read_table
from jaxev.records.times import is_dated

Perception: TypeAlias = Source | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike

_MAX_YEARS = 20_000
# What the name of each column of a table of periods may contain.
_COLUMN_PATTERNS = {
    "first": "first|start|from|begin",
    "last": "last|end|to$|to_|until",
    "threshold": "thresh|percep|level",
}


def flood_intervals(
    floods: pd.Series | pd.DataFrame,
    perception: Perception,
    *,
    lesser: str = "refuse",
    year_start: int = 1,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Bound every year's maximum, from a list of floods and the thresholds of their perception.

    A year of a period that has no flood listed stayed under its threshold. Those quiet years carry
    much of the information, so start a period when floods would first have been recorded, and not
    at its first flood. The bounds are for the censored likelihood of Stedinger and Cohn (1986):
    pass them as `lower=` and `upper=` to `jaxev.analyse` or `jaxev.fit`.

    Args:
        floods: The gauged and the historical peaks, indexed by year or by date. Where some are
            known only as ranges, a table with the columns `lower` and `upper`.
        perception: A table or a file with each period's first year, last year and threshold, in
            the floods' units. The columns are found by their names, or else taken in that order.
        lesser: What to do with a listed flood under its period's threshold: "refuse" it, or
            "censor" it to take its year as a quiet one.
        year_start: For dated floods, the month in which the periods' years start. With 10 they are
            water years, each named for the September that ends it.
        sheet: The sheet that holds the periods, where `perception` is a workbook with several.

    Returns:
        A table indexed by year, with the columns `lower` and `upper`. For a flood they are its
        peak or its range; for a quiet year they are minus infinity and the threshold.

    Raises:
        ValueError: If the periods overlap or are incomplete, the floods have no years, a historical
            year has several floods, a flood is refused, or a threshold seems to be in other units.

    Example:
        >>> import jaxev
        >>> floods = pd.Series({1901: 820.0, 1903: 310.0})
        >>> periods = {"first": [1900], "last": [1902], "threshold": [500]}
        >>> jaxev.flood_intervals(floods, periods).reset_index()
           year  lower  upper
        0  1900   -inf  500.0
        1  1901  820.0  820.0
        2  1902   -inf  500.0
        3  1903  310.0  310.0
    """
    if lesser not in ("refuse", "censor"):
        raise ValueError(f"lesser must be refuse or censor, not {lesser!r}")
    periods = _read_periods(perception, sheet)
    if isinstance(floods, pd.Series):
        floods = pd.DataFrame({"lower": floods, "upper": floods})
    floods = _indexed_by_year(floods[["lower", "upper"]].dropna(), year_start)
    thresholds = pd.concat(
        pd.Series(threshold, range(int(first), int(last) + 1))
        for first, last, threshold in periods.to_numpy()
    )
    if thresholds.min() < floods["upper"][floods["upper"] > 0].min() / 10:
        raise ValueError(
            f"the perception threshold {thresholds.min():g} is far under every flood, yet years are "
            "taken to stay under it; check its units, and any mark for thousands"
        )

    floods = _without_lesser_floods(floods, thresholds, lesser)
    historical_years = floods.index[floods.index.isin(thresholds.index)]
    if historical_years.has_duplicates:
        year = historical_years[historical_years.duplicated()][0]
        raise ValueError(f"the historical year {year} has several floods; keep each year's largest")

    quiet_thresholds = thresholds.drop(floods.index, errors="ignore")
    quiet_years = pd.DataFrame({"lower": -np.inf, "upper": quiet_thresholds})
    return pd.concat([quiet_years, floods]).sort_index().rename_axis("year")


def systematic_years(intervals: pd.DataFrame, perception: Perception) -> pd.DataFrame:
    """The rows of `flood_intervals` that lie outside every period that has a quiet year.

    These are the gauged years. In the others a flood is on record only because it was large.
    """
    is_quiet = np.isneginf(intervals["lower"].to_numpy())
    is_historical = np.zeros(len(intervals), bool)
    for first, last, _ in _read_periods(perception, None).to_numpy():
        is_within = (intervals.index >= first) & (intervals.index <= last)
        if (is_within & is_quiet).any():
            is_historical |= is_within
    return intervals[~is_historical]


def _read_periods(perception: Perception, sheet: str | None) -> pd.DataFrame:
    """The periods in order of time, with the columns `first`, `last` and `threshold`."""
    if isinstance(perception, str | os.PathLike):
        table = read_table(perception, sheet=sheet)
    else:
        table = pd.DataFrame(perception)
    table = table.dropna(axis=1, how="all")
    columns = zip(_COLUMN_PATTERNS, _period_columns(table), strict=True)
    periods = pd.DataFrame({role: numeric_column(table, name) for role, name in columns})
    periods = periods.sort_values("first")
    _check_periods(periods)
    return periods


def _period_columns(table: pd.DataFrame) -> list[Hashable]:
    """The columns of the first years, the last years and the thresholds."""
    names = table.columns.astype(str).str.lower()
    matches = [table.columns[names.str.contains(pattern)] for pattern in _COLUMN_PATTERNS.values()]
    if all(len(match) == 1 for match in matches):
        return [match[0] for match in matches]
    if len(table.columns) != 3:
        raise ValueError(
            "perception thresholds need a first year, a last year and a threshold; the columns are "
            + list_columns(table.columns)
        )
    return list(table.columns)


def _check_periods(periods: pd.DataFrame) -> None:
    first = periods["first"].to_numpy()
    last = periods["last"].to_numpy()
    is_incomplete = periods.empty or periods.isna().any(axis=None)
    has_part_years = (first % 1 > 0).any() or (last % 1 > 0).any()
    if is_incomplete or has_part_years or (last < first).any():
        raise ValueError(
            "each period of perception needs a threshold, and whole years from first to last"
        )
    overlaps = first[1:] <= last[:-1]
    if overlaps.any():
        raise ValueError(f"two perception thresholds hold in {first[1:][overlaps][0]:.0f}")
    total_years = (last - first + 1).sum()
    if total_years > _MAX_YEARS:
        raise ValueError(
            f"the periods of perception cover {total_years:,.0f} years, "
            f"beyond the limit of {_MAX_YEARS:,} years"
        )


def _indexed_by_year(floods: pd.DataFrame, year_start: int) -> pd.DataFrame:
    index = floods.index
    years = year_names(index, year_start) if is_dated(index) else np.asarray(index)
    only_counts_rows = isinstance(index, pd.RangeIndex) and index.start == 0
    if years.dtype.kind not in "iuf" or only_counts_rows:
        raise ValueError("perception thresholds need the year of each flood")
    return pd.DataFrame(floods.to_numpy(np.float64), years.astype(int), floods.columns)


def _without_lesser_floods(
    floods: pd.DataFrame, thresholds: pd.Series, lesser: str
) -> pd.DataFrame:
    """Drop the floods that are under their year's threshold, or refuse them."""
    is_lesser = floods["upper"].values < thresholds.reindex(floods.index).values
    lesser_floods = floods["upper"][is_lesser]
    if lesser_floods.empty:
        return floods
    if lesser == "refuse":
        year = lesser_floods.index[0]
        raise ValueError(
            f"{len(lesser_floods)} floods are under the perception threshold of their period, "
            f"such as {lesser_floods.iloc[0]:g} in {year} under {thresholds[year]:g}; "
            'lower the threshold, or take their years as quiet with `lesser="censor"`'
        )
    text = f"{len(lesser_floods)} floods under their perception threshold count as quiet years"
    warn(Note.info("floods_censored", text))
    return floods[~is_lesser]
