"""The sites of a regional analysis: from their records, or from a table of their L-moments."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import caution_notes
from jaxev.numerics.notes import warn
from jaxev.numerics.sample_axis import is_time_axis
from jaxev.records.columns import matching_column, numeric_column
from jaxev.records.datasets import is_gridded
from jaxev.records.gridded import Field, open_fields
from jaxev.records.reading import read_named_table
from jaxev.spatial.regions.members import are_in_order, site_ratios
from jaxev.workflows.grid.arrays import context_of, make_plan
from jaxev.workflows.smoothing.stage import site_extremes
from jaxev.pipeline.settings import Settings

MOST_SITES, MOST_YEARS = 100_000, 5000
# Shared storms can give the years most of the variance, but seldom this spread in log size.
_SPREAD_OF_SITES = 0.3
# Shares of the variance that lie between columns.
_DOUBTFUL_SHARE, _WRONG_SHARE = 0.15, 0.6
_SUMMARIES = {
    "n": ("n", "years"),
    "mean": ("mean", "l_1", "l1"),
    "t": ("t", "l_cv", "l-cv", "lcv", "t_2", "t2"),
    "t3": ("t_3", "t3", "tau3", "l-skewness"),
    "t4": ("t_4", "t4", "tau4", "l-kurtosis"),
}


class Sites(NamedTuple):
    """`table` has the columns of `_SUMMARIES`. `values` is by year, if the years are known."""

    table: pd.DataFrame
    values: np.ndarray | None
    about: pd.DataFrame
    name: str = ""
    units: str | None = None


def _from_summaries(table: pd.DataFrame) -> Sites | None:
    found = {
        key: next((x for name in names if (x := matching_column(table.columns, name))), None)
        for key, names in _SUMMARIES.items()
    }
    if None in found.values():
        return None
    spare = [table[x] for x in table if x not in found.values() and table[x].dtype.kind != "f"]
    spare = [x for x in spare if x.is_unique] if isinstance(table.index, pd.RangeIndex) else []
    names = min(spare, key=lambda x: x.dtype.kind in "iu", default=table.index).astype(str)
    own = pd.DataFrame({key: numeric_column(table, x) for key, x in found.items()})
    if (bad := (own["n"] % 1 > 0) | (own[["t3", "t4"]].abs() > 1).any(axis=1)).any():
        raise ValueError(
            f"site {np.asarray(names)[bad][0]} needs a whole number n, and t_3 and t_4 between -1 and 1"
        )
    own["n"] = own["n"].fillna(0).astype(int)
    return Sites(own.set_axis(names), None, table.set_axis(names))


def _from_values(values: np.ndarray, about: pd.DataFrame, aligned: bool, name: Any = "") -> Sites:
    if np.isinf(values).any():
        raise ValueError(f"site {about.index[np.isinf(values).any(1)][0]} has an infinite value")
    mean, ratios = site_ratios(values)
    columns = [(~np.isnan(values)).sum(1), mean, *ratios.T]
    table = pd.DataFrame(dict(zip(_SUMMARIES, columns, strict=True)), about.index)
    known = aligned and not are_in_order(values[table["n"] > 3])
    return Sites(table, values if known else None, about, str(name or ""))


def _from_field(field: Field, settings: Settings, reading: Mapping[str, Any]) -> Sites:
    context = context_of(
        field, reading.get("time"), reading.get("missing", ()), reading.get("keep", ())
    )
    plan, _ = make_plan(field.times, settings, None, False, context)
    if not field.sites:
        raise ValueError(
            "a region needs several sites; for a long table, name their column with --site"
        )
    require_size(int(np.prod([field.template.sizes[x] for x in field.sites])), 0)
    found = site_extremes(plan, field)
    warn(*caution_notes(found["cautions"].values))
    extremes, blocks = (
        found[x].values.reshape(-1, found.sizes["extreme"]) for x in ("values", "blocks")
    )
    site, item = np.nonzero(~np.isnan(extremes))
    years, column = np.unique(blocks[site, item], return_inverse=True)
    values = np.full((len(extremes), max(len(years), 1)), np.nan)
    values[site, column] = extremes[site, item]
    about = field.template.isel({field.dim: 0}, drop=True).rename("value")
    about = about.to_dataframe().drop(columns="value").reset_index()
    names = about[list(field.sites)].astype(str).agg(" ".join, axis=1)
    aligned = plan.timeline is not None or not reading.get("site")
    sites = _from_values(values, about.set_axis(names), aligned, field.template.name)
    return sites._replace(units=field.template.attrs.get("units"))


def check_rows_are_sites(values: np.ndarray) -> None:
    """A bare array has no labels, but only sites differ in size by large factors."""
    with np.errstate(all="ignore"):
        logs = np.ma.masked_invalid(np.log(values))
    if min(logs.shape) < 2 or logs.count() < 4 or not logs.var() > 0:
        return
    between_rows = _share_between_rows(logs)
    between_columns = _share_between_rows(logs.T)
    if between_columns < max(_DOUBTFUL_SHARE, 2 * between_rows):
        return
    if np.sqrt(between_columns * logs.var()) < _SPREAD_OF_SITES:
        return
    problem = (
        f"each of the array's {len(values)} rows is taken as a site, but its columns differ in size "
        "far more than its rows, as if they were the sites; if so, transpose it. A DataFrame with "
        "a column for each site leaves no doubt"
    )
    if between_columns > _WRONG_SHARE:
        raise ValueError(problem)
    warn(problem)


def _share_between_rows(logs: np.ma.MaskedArray) -> float:
    """Of the variance, beyond what chance gives."""
    within = logs.var(axis=1, ddof=1).mean()
    return 0.0 if within is np.ma.masked else float(1 - within / logs.var(ddof=1))


def require_size(sites: int, years: int) -> None:
    if sites > MOST_SITES or years > MOST_YEARS:
        raise ValueError(
            f"a regional analysis takes up to {MOST_SITES:,} sites of up to {MOST_YEARS:,} years, "
            f"not {sites:,} of {years:,}; for a large grid, use jaxev grid --smooth"
        )


def read_region(data: Any, settings: Settings, reading: Mapping[str, Any]) -> Sites:
    import xarray as xr

    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, Sequence) and data and isinstance(data[0], str | os.PathLike):
        plain = len(data) == 1 and not is_gridded(data[0]) and not reading.get("value")
        if plain and (found := _from_summaries(read_named_table(data[0], reading.get("decimal")))):
            return found
        fields = open_fields(data, members=settings.members, **{"value": None, **reading})
        return _from_field(fields["values"], settings, reading)
    if isinstance(data, pd.DataFrame):
        if found := _from_summaries(data):
            return found
        if (year := matching_column(data.columns, "year")) is not None:
            data = data.set_index(year)
        if is_time_axis(data.columns) and not is_time_axis(data.index) and len(data.columns) > 1:
            raise ValueError(
                "the table's columns seem to be years, where a column for each site is expected; "
                "transpose it, or if they are sites, index the rows by year"
            )
        numbers = np.column_stack([numeric_column(data, name) for name in data])
        if not isinstance(data.index, pd.DatetimeIndex):
            return _from_values(numbers.T, pd.DataFrame(index=data.columns.astype(str)), True)
        data = xr.DataArray(numbers, {"time": data.index.values, "site": list(map(str, data))})
    if isinstance(data, xr.DataArray):
        return _from_field(
            Field.of([data], reading.get("time"), settings.members), settings, reading
        )
    if isinstance(data, Mapping):
        table = pd.DataFrame({str(k): pd.Series(np.asarray(x, float)) for k, x in data.items()})
        return _from_values(table.to_numpy().T, pd.DataFrame(index=table.columns), False)
    if np.ndim(data) != 2:
        raise ValueError(
            "expected yearly maxima with a column for each site, an array with a row for each, a "
            "DataArray, a file, or a table with the columns n, mean, t, t_3 and t_4"
        )
    values = np.ma.filled(np.ma.asarray(data, np.float64), np.nan)
    return _from_values(values, pd.DataFrame(index=np.arange(len(values)).astype(str)), True)
