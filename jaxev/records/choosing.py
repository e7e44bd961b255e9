"""Reading a file only to look at it, where an analysis would ask which column or site is meant."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxev.records.columns import SeveralColumns, list_columns
from jaxev.records.containers import Source
from jaxev.records.declarations import apply_cf_masks, has_value
from jaxev.records.descriptions import Column
from jaxev.records.long_tables import SITE_NAME
from jaxev.records.quantities import (
    AIR_TEMPERATURE,
    DISCHARGE,
    PRECIPITATION,
    PRECIPITATION_RATE,
    WATER_LEVEL,
    WAVE_HEIGHT,
    WIND_SPEED,
)
from jaxev.records.rows import Reader
from jaxev.records.series_files import SeveralSites
from jaxev.records.time_axes import find_time
from jaxev.records.time_finding import is_named

if TYPE_CHECKING:
    import xarray as xr

# One site of a grid may cost the reading of all, so only its first times are read beyond this size.
_MOST_VALUES_OF_A_GRID = 2**26
_LEAST_TIMES_OF_A_GRID = 200
_MOST_COLUMNS_CONSIDERED = 40
_MOST_SITES_LISTED = 4
_FEW_VALUES = 10
_MOST_OFTEN_ANALYSED = (
    WAVE_HEIGHT,
    PRECIPITATION,
    PRECIPITATION_RATE,
    DISCHARGE,
    WATER_LEVEL,
    WIND_SPEED,
    AIR_TEMPERATURE,
)
_DATE_LENGTH = len("YYYY-MM-DD")


class SitesAsNumbers(Exception):
    """A column names the sites, so the file must be read again with it as text, to keep "007"."""


@dataclass(kw_only=True)
class ChoosingReader(Reader):
    """A reader that picks a column or a site where an analysis would have to ask.

    Attributes:
        choices: What it picked, in words, by their labels.
        cell: The position of the site that it picked in a grid, by dimension.
    """

    choices: dict[str, str] = field(default_factory=dict)
    cell: dict[Hashable, int] = field(default_factory=dict)

    def _checksum(self, source: Source) -> str:
        # It would take as long as reading the whole of a grid.
        return ""

    def table_of(self, dataset: "xr.Dataset", value: str | Sequence[str] | None) -> pd.DataFrame:
        try:
            return super().table_of(dataset, value)
        except SeveralSites as grid:
            self.cell = self.cell or _cell_with_values(grid)
            self.choices["Sites"] = _describe_grid(grid, self.cell)
            window: dict[Hashable, int | slice] = dict(self.cell)
            time_count = grid.data.sizes[grid.time_dim]
            most_times = max(
                _LEAST_TIMES_OF_A_GRID, time_count * _MOST_VALUES_OF_A_GRID // grid.data.size
            )
            if most_times < time_count:
                window[grid.time_dim] = slice(most_times)
                _, times = find_time(grid.data, self.time)
                self.choices["Part"] = (
                    f"only the first {most_times:,} of its {time_count:,} times are read; "
                    f"the last is {str(times[-1])[:_DATE_LENGTH]}"
                )
            return super().table_of(dataset.isel(window), value)

    def tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        if not table.attrs.get("is_from_dataset") and "=" not in (self.site or ""):
            self._choose_a_site(table)
        is_first_table = not self.rows
        try:
            return super().tidy(table.copy(deep=False))
        except SeveralColumns as error:
            if not error.columns and self.site is not None:
                raise ValueError(f"no row has {self.site}") from None
            if not error.columns:
                raise ValueError(f"no column holds numbers; {list_columns(table)}") from None
            if not is_first_table:
                raise
            # Choosing here spares reading the file again.
            self.rows = 0
            self.aside.clear()
            self.skipped.clear()
            self.choose_a_value(table, error.columns)
            return super().tidy(table)

    def choose_a_value(self, table: pd.DataFrame, candidates: Sequence[Hashable]) -> None:
        self.value = str(_likeliest(table, candidates))
        self.choices["Value"] = f"{self.value}, of several; an analysis needs `value=`"

    def _choose_a_site(self, table: pd.DataFrame) -> None:
        for name in table:
            is_meant = name == self.site or (self.site is None and is_named(name, SITE_NAME))
            if not is_meant or name == self.members:
                continue
            labels = table[name].dropna().astype("string").unique()
            if 1 < len(labels) <= len(table) / 2:
                is_text = name in self.labels or name == self.site
                if not is_text and "-" not in self.files:
                    raise SitesAsNumbers(str(name))
                self.site = f"{name}={labels[0]}"
                self.choices["Sites"] = (
                    f"{len(labels):,} in {name!r} ({list_columns(labels, _MOST_SITES_LISTED)}), of "
                    f'which the first is shown; pick another with `site="{name}=NAME"`'
                )
                return


def _cell_with_values(grid: SeveralSites) -> dict[Hashable, int]:
    """The middle one of the sites that have a value at the start, which land does not."""
    start = apply_cf_masks(grid.data.isel({grid.time_dim: slice(2)}).load())
    other_dims = [dim for dim in start.dims if dim not in grid.site_dims]
    has_values = has_value(start).any(other_dims)
    sites = np.argwhere(has_values.values)
    if not len(sites):
        return dict.fromkeys(has_values.dims, 0)
    return dict(zip(has_values.dims, sites[len(sites) // 2].tolist(), strict=True))


def _describe_grid(grid: SeveralSites, cell: dict[Hashable, int]) -> str:
    sizes = " x ".join(f"{grid.data.sizes[dim]:,} {dim}" for dim in cell)
    site = ",".join(f"{dim}={grid.data[dim].values[place]}" for dim, place in cell.items())
    return f'a grid of {sizes}, of which one site is shown, as by `site="{site}"`'


def _likeliest(table: pd.DataFrame, candidates: Sequence[Hashable]) -> Hashable:
    """The column whose extremes are most often wanted, or else the first that varies freely."""
    quantities = [
        Column.in_table(table, name).quantity for name in candidates[:_MOST_COLUMNS_CONSIDERED]
    ]
    for wanted in _MOST_OFTEN_ANALYSED:
        if wanted in quantities:
            return candidates[quantities.index(wanted)]
    for name in candidates[:_MOST_COLUMNS_CONSIDERED]:
        # Codes take few values, and dates and counts never fall.
        if (
            name in table
            and table[name].nunique() > _FEW_VALUES
            and not table[name].is_monotonic_increasing
        ):
            return name
    return candidates[0]
