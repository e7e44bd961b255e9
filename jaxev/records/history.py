"""Historical floods: a record and its perception thresholds, as an interval for every year."""

import os
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.blocks import year_names
from jaxev.records.columns import list_columns, numeric_column
from jaxev.records.reading import read_table
from jaxev.records.times import is_dated

MOST_YEARS = 20_000
_COLUMNS = {
    "first": "first|start|from|begin",
    "last": "last|end|to$|to_|until",
    "threshold": "thresh|percep|level",
}


def _periods(given: Any, sheet: str | None) -> pd.DataFrame:
    table = (
        read_table(given, sheet=sheet)
        if isinstance(given, str | os.PathLike)
        else pd.DataFrame(given)
    )
    table = table.dropna(axis=1, how="all")
    names = table.columns.astype(str).str.lower()
    found = [table.columns[names.str.contains(pattern)] for pattern in _COLUMNS.values()]
    columns = [x[0] for x in found] if all(len(x) == 1 for x in found) else list(table.columns)
    if len(columns) != 3:
        raise ValueError(
            "perception thresholds need a first year, a last year and a threshold; the columns are "
            + list_columns(table.columns)
        )
    periods = pd.DataFrame(
        {k: numeric_column(table, x) for k, x in zip(_COLUMNS, columns, strict=True)}
    )
    periods = periods.sort_values("first")
    years = periods[["first", "last"]]
    if (
        not len(periods)
        or periods.isna().any(axis=None)
        or (years % 1 > 0).any(axis=None)
        or (years["last"] < years["first"]).any()
    ):
        raise ValueError(
            "each period of perception needs a threshold, and whole years from first to last"
        )
    if (overlap := years["first"].values[1:] <= years["last"].values[:-1]).any():
        raise ValueError(
            f"two perception thresholds hold in {years['first'].values[1:][overlap][0]:.0f}"
        )
    if (years["last"] - years["first"] + 1).sum() > MOST_YEARS:
        raise ValueError(f"the periods of perception are beyond the limit of {MOST_YEARS:,} years")
    return periods


def flood_intervals(
    floods: pd.Series,
    perception: Any,
    *,
    lesser: str = "refuse",
    year_start: int = 1,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Each year's `lower` and `upper` bound, for the arguments of those names.

    A year of a period that has no flood listed stayed under its threshold. Those quiet years carry
    much of the information, so start a period when floods would first have been recorded, and not
    at its first flood.

    Args:
        floods: the gauged and the historical peaks, indexed by year or by date.
        perception: a table or a file with each period's first year, last year and threshold.
        lesser: for a listed flood under its period's threshold: "refuse", or "censor" to take its
            year as a quiet one.
        year_start: for dated floods, the month in which the periods' years start. With 10 they are
            water years, each named for the September that ends it.
        sheet: the sheet that holds the periods, where `perception` is a workbook with several.
    """
    if lesser not in ("refuse", "censor"):
        raise ValueError(f"lesser must be refuse or censor, not {lesser!r}")
    floods, periods = floods.dropna(), _periods(perception, sheet)
    years = np.asarray(
        year_names(floods.index, year_start) if is_dated(floods.index) else floods.index
    )
    if years.dtype.kind not in "iuf" or (
        isinstance(floods.index, pd.RangeIndex) and floods.index.start == 0
    ):
        raise ValueError("perception thresholds need the year of each flood")
    floods = pd.Series(floods.to_numpy(np.float64), years.astype(int))
    thresholds = pd.concat(
        pd.Series(level, range(int(first), int(last) + 1))
        for first, last, level in periods.to_numpy()
    )
    if thresholds.min() < floods[floods > 0].min() / 10:
        raise ValueError(
            f"the perception threshold {thresholds.min():g} is far under every flood, yet years are "
            "taken to stay under it; check its units, and any mark for thousands"
        )
    under = floods.values < thresholds.reindex(floods.index).values
    if under.any() and lesser == "refuse":
        year = floods.index[under][0]
        raise ValueError(
            f"{under.sum()} floods are under the perception threshold of their period, such as "
            f"{floods.values[under][0]:g} in {year} under {thresholds[year]:g}; lower the threshold, or "
            'take their years as quiet with `lesser="censor"`'
        )
    if under.any():
        text = f"{under.sum()} floods under their perception threshold count as quiet years"
        warn(Note.info("floods_censored", text))
    floods = floods[~under]
    if floods.index[floods.index.isin(thresholds.index)].has_duplicates:
        raise ValueError("a historical year has several floods; keep each year's largest")
    quiet = pd.DataFrame(
        {"lower": -np.inf, "upper": thresholds.drop(floods.index, errors="ignore")}
    )
    return (
        pd.concat([quiet, pd.DataFrame({"lower": floods, "upper": floods})])
        .sort_index()
        .rename_axis("year")
    )
