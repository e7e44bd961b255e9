"""The data of a validation, of one site or of many, as a block for any settings."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.numerics.precision import as_numbers
from jaxev.pipeline.grid.source import VALUES, Grid
from jaxev.pipeline.outline import Block, Outline
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import Site, open_site
from jaxev.records.columns import matching_column
from jaxev.records.datasets import pick_variable
from jaxev.records.extremes import Extremes
from jaxev.workflows.levels.maps import levels_work
from jaxev.workflows.regional.bare_arrays import check_rows_are_sites, with_a_column_a_site

MOST_SITES = 20_000
MOST_VALUES = 2**25


class Records:
    """The records of some sites.

    Attributes:
        names: Each site's name.
        outline: What is known of the records, whatever the settings.
    """

    names: pd.Index
    outline: Outline

    def prepare(self, settings: Settings) -> tuple[Plan, Block]:
        """Return the plan that some settings come to, and every site's data as that needs them."""
        raise NotImplementedError


class SiteRecord(Records):
    """One site's record, as `jaxev fit` takes it."""

    def __init__(self, data: Any, settings: Settings, reading: Reading) -> None:
        self._data = data
        self._reading = reading
        self.site = self._open(settings)
        self.outline = self.site.outline
        _require_size(1, self.outline.item_count)
        self.names = pd.Index([str((self.site.provenance or {}).get("site") or self.site.column)])

    def _open(self, settings: Settings) -> Site:
        return open_site(self._data, self._reading.value, settings, self._reading)

    def prepare(self, settings: Settings) -> tuple[Plan, Block]:
        site = self._open(settings)
        return resolve(settings, site.outline), site.block


@dataclass(eq=False)
class GridRecords(Records):
    """The records of many sites, as `jaxev grid` takes them."""

    grid: Grid

    def __post_init__(self) -> None:
        grid = self.grid
        _require_size(prod(grid.shape), len(grid.values.times))
        self.outline = grid.outline
        labels = [grid.template[dim].values.astype(str) for dim in grid.sizes] or [["site"]]
        self.names = pd.MultiIndex.from_product(labels).map(" ".join)

    @cached_property
    def _values(self) -> Float[np.ndarray, "sites items"]:
        return self.grid.block().values

    def prepare(self, settings: Settings) -> tuple[Plan, Block]:
        work = levels_work(self.grid, settings)
        series = {}
        for role, field in work.grid.fields.items():
            if role != VALUES:
                series[role] = field.load().reshape(self._values.shape)
        return work.task.plan, Block(self._values, series)


def open_records(
    data: Any, settings: Settings, reading: Reading, companions: Collection[str]
) -> Records:
    """Return the records in a `Grid`, or in any data in memory that `jaxev.validate` takes.

    Args:
        data: The data.
        settings: The base settings.
        reading: How the data are read.
        companions: The columns that any method needs beside the values, which are not sites.

    Raises:
        ValueError: If the data are of no known form, or are too large.
    """
    if isinstance(data, Grid):
        return GridRecords(data)
    if isinstance(data, Extremes):
        raise ValueError("years cannot be held out of extremes that are drawn; pass their record")
    if hasattr(data, "dims"):
        array = pick_variable(data, reading.value) if hasattr(data, "data_vars") else data
        if array.ndim > 1 or array.coords:
            return GridRecords(Grid.of(data, reading, settings.members))
        return SiteRecord(array.values, settings, reading)
    if isinstance(data, pd.Series):
        return SiteRecord(data, settings, reading)
    if isinstance(data, pd.DataFrame):
        return _of_table(data, settings, reading, companions)
    return _of_array(data, settings, reading)


def _require_size(site_count: int, item_count: int) -> None:
    if site_count > MOST_SITES or site_count * item_count > MOST_VALUES:
        raise ValueError(
            f"a validation takes up to {MOST_SITES:,} sites and {MOST_VALUES:,} values in all, "
            f"not {site_count:,} sites of {item_count:,} values; pick some of the sites"
        )


def _of_array(data: Any, settings: Settings, reading: Reading) -> Records:
    import xarray as xr

    if not hasattr(data, "shape"):
        data = as_numbers(data, "the data")
    if data.ndim not in (1, 2) or not data.size:
        raise ValueError(
            "expected one site's yearly extremes, or an array with a row for each site and a "
            f"column for each year, not shape {data.shape}"
        )
    site_count = data.shape[0] if data.ndim == 2 else 1
    _require_size(site_count, data.shape[-1])
    values = np.asarray(as_numbers(data, "the data"), np.float64)
    if values.ndim == 1:
        return SiteRecord(values, settings, reading)
    check_rows_are_sites(values)
    array = xr.DataArray(values, {"time": np.arange(values.shape[1])}, ("site", "time"), "value")
    return GridRecords(Grid.of(array, replace(reading, time="time")))


def _of_table(
    table: pd.DataFrame, settings: Settings, reading: Reading, companions: Collection[str]
) -> Records:
    """A table is of one site if its value or its members are named, and otherwise has a column for each."""
    import xarray as xr

    if reading.site is not None:
        raise ValueError("`site=` is for files; pivot the table, to have a column for each site")
    if table.empty:
        raise ValueError("the table is empty")
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"two columns have the name {repeated!r}")
    is_named = reading.value is not None or "reading" in table.attrs
    if is_named or settings.members is not None or table.shape[1] < 2:
        return SiteRecord(table, settings, reading)
    _require_size(table.shape[1], len(table))
    dates = table.select_dtypes(["datetime", "datetimetz"]).columns
    if len(dates) == 1:
        table = table.set_index(dates[0])
    table = with_a_column_a_site(table)
    times = table.index
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)
    coords: dict[str, Any] = {"time": times.to_numpy()}
    for name in companions:
        column = matching_column(table.columns, name)
        if column is not None:
            coords[name] = ("time", table.pop(column).to_numpy())
    coords["site"] = list(map(str, table))
    array = xr.DataArray(table.to_numpy(), coords, ("time", "site"), "value")
    return GridRecords(Grid.of(array, replace(reading, time="time")))
