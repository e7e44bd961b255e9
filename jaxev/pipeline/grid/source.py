"""A grid's data, from xarray or from files, and the blocks of it that are worked on."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxev.extremes.survey import distinct_patterns, survey
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.grid.tiles import Tile
from jaxev.pipeline.outline import Block, Outline, RecordKind
from jaxev.pipeline.settings import Reading
from jaxev.records.arrangement import Arrangement
from jaxev.records.columns import find_column
from jaxev.records.containers import Source
from jaxev.records.conversion import same_units
from jaxev.records.datasets import is_gridded, open_dataset, pick_variable
from jaxev.records.declarations import DEFAULT_FILL, masked_in_memory, without_stale_range
from jaxev.records.descriptions import Column
from jaxev.records.directions import notes_on_convention
from jaxev.records.gridded import Field, open_fields
from jaxev.records.probing import accumulation_in
from jaxev.records.screening import matches, set_aside_codes
from jaxev.records.shifts import rescaling_factors
from jaxev.records.timeline import Timeline
from jaxev.records.units import merged_units

if TYPE_CHECKING:
    import xarray as xr

# The role of the variable that is analysed.
VALUES = "values"
Arrays = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Grid:
    """A variable at many sites, with whatever else a workflow has asked for.

    Attributes:
        fields: The variable that is analysed under `VALUES`, and other series by their roles.
        reading: How the data are read.
        members: The dimension or column that labels the runs of an ensemble, if any.
        paths: The files, if the data come from files.
        dataset: The other variables, if the data come from xarray.
        maps: Variables with one value a site, by their roles.
        covariates: Variables with one value an item, by name.
        other_inputs: Further files that were read, such as a map of thresholds.
    """

    fields: Mapping[str, Field]
    reading: Reading
    members: str | None = None
    paths: Sequence[Path] = ()
    dataset: Any = None
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    other_inputs: Sequence[Path] = ()

    @classmethod
    def of(cls, data: Any, reading: Reading, members: str | None = None) -> Self:
        """The grid of a DataArray, or of a Dataset's variable."""
        array = pick_variable(data, reading.value) if hasattr(data, "data_vars") else data
        if not reading.keep_flagged:
            array = without_stale_range(array)
        values = Field.of([array], reading.time, members, reading.keep_flagged)
        return cls({VALUES: values}, reading, members, dataset=data)

    @classmethod
    def open(cls, paths: Sequence[Source], reading: Reading, members: str | None = None) -> Self:
        """The grid in some files. Its values are not read yet, unless they are in a table."""
        if reading.bad_flag and not reading.site:
            text = "`bad_flag=` has no effect, since only a long table has columns of flags"
            warn(Note.warning("option_unused", text))
        fields = open_fields(paths, members=members, **reading.of_files())
        return cls({VALUES: fields[VALUES]}, reading, members, [Path(path) for path in paths])

    @property
    def values(self) -> Field:
        """The variable that is analysed."""
        return self.fields[VALUES]

    @cached_property
    def template(self) -> "xr.DataArray":
        """That variable's labels, along the sites and time."""
        return self.values.template

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension of the sites."""
        return {
            str(dim): size for dim, size in self.template.sizes.items() if dim != self.values.dim
        }

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the sites."""
        return tuple(self.sizes.values())

    def units_of(self, role: str) -> str | None:
        """The units of a series, as its file declares them or as the user gives them."""
        declared = {
            str(x.template.name): x.template.attrs.get("units") for x in self.fields.values()
        }
        known = merged_units(declared, self.reading.units, str(self.template.name))
        return known.get(str(self.fields[role].template.name))

    def column_of(self, role: str) -> Column:
        """What the values of a series mean."""
        template = self.fields[role].template
        return Column.of(
            template.name or "the data", template.attrs | {"units": self.units_of(role)}
        )

    @cached_property
    def outline(self) -> Outline:
        """What `resolve` needs to know."""
        values = self.values
        timeline = Timeline.of(values.times)
        layout = Arrangement.of(timeline, len(values.times), values.members)
        is_extremes = layout.distinct_clock is None or layout.is_yearly
        column = self.column_of(VALUES).said_to_be(self.reading.values_are)
        accumulation = accumulation_in(values, column, timeline)
        if accumulation is not None:
            column = column.said_to_be("amounts")
        if "direction" in self.fields:
            warn(*notes_on_convention(self.column_of("direction")))
        if self.reading.rescale:
            # A bad entry is refused now, and not when the first chunk is read.
            rescaling_factors(self.reading.rescale, timeline)
        return Outline(
            layout=layout,
            timeline=timeline,
            site_count=prod(self.shape),
            column=column,
            accumulation=accumulation,
            direction_units=self.units_of("direction") if "direction" in self.fields else None,
            covariates=self.covariates,
            reading=self.reading,
            may_be_maxima=is_extremes or _each_site_is_yearly(values, timeline),
            has_thresholds="threshold" in self.maps,
            is_said_undated=self.reading.time is not None,
        )

    def warn_of_repeated_times(self) -> None:
        """Say so if some times come more than once."""
        layout = self.outline.layout
        repeats = layout.source.shape[1] - len(layout.starts)
        if repeats and self.outline.kind is not RecordKind.EVENTS:
            text = f"{repeats:,} repeated times are merged"
            text += "; where values differ, the most extreme is kept"
            warn(Note.warning("repeated_times", text))

    # Asking for more.

    def with_series(self, role: str, source: "str | xr.DataArray") -> Self:
        """The grid with another series: a variable's name, or a DataArray on the same labels."""
        if self.paths:
            return self._with_field(role, self._series_in_files(str(source)))
        return self._with_field(role, self._series_in_memory(role, source))

    def _with_field(self, role: str, series: Field) -> Self:
        return replace(self, fields={**self.fields, role: series})

    def _series_in_files(self, name: str) -> Field:
        if not (self.reading.site or is_gridded(self.paths[0])):
            raise ValueError(
                "a table with a column for each site holds one variable; "
                "give a long one, with `site=`"
            )
        options = self.reading.of_files() | {"value": str(self.template.name)}
        # Any series beside the values is opened as their directions are.
        fields = open_fields(self.paths, direction=name, members=self.members, **options)
        series = fields["direction"]
        if series.template.sizes != self.template.sizes:
            raise ValueError(f"{name} does not have the dimensions of {self.template.name}")
        return series.in_order_of(self.values)

    def _series_in_memory(self, role: str, source: Any) -> Field:
        values = self.values
        data = values.parts[0]
        if isinstance(source, str):
            source = self._variable(source).reset_coords(drop=True)
        if hasattr(source, "dims"):
            source = masked_in_memory(source, self.reading.keep_flagged)
        series = aligned(role, source, data, list(map(str, data.dims)))
        dims = (*values.sites, *values.along)
        lacking = {dim: data.sizes[dim] for dim in dims if dim not in series.dims}
        series = series.expand_dims(lacking).transpose(*dims)
        return values._replace(parts=[series.rename(series.name or role)])

    def _variable(self, name: str) -> "xr.DataArray":
        """A variable or a coordinate of the data in memory, or of the first file."""
        dataset = open_dataset(self.paths[0]) if self.paths else self.dataset
        names = [*getattr(dataset, "data_vars", ()), *dataset.coords]
        return dataset[find_column(pd.DataFrame(columns=names), name)]

    def has_covariate(self, name: str) -> bool:
        """Whether data in memory have a variable of this name, other than the times themselves."""
        if self.paths or name == self.values.dim:
            return False
        return name in self.dataset.coords or name in getattr(self.dataset, "data_vars", ())

    def with_covariate(self, name: str, source: Any = None) -> Self:
        """The grid with a covariate: one value for each time, by default the variable's own."""
        if source is None and self.paths:
            options = self.reading.of_files()
            covariate = open_fields(self.paths, covariate=name, members=self.members, **options)
            aligned(
                "the covariate", covariate["covariate"].template, self.template, [self.values.dim]
            )
            values = covariate["covariate"].load()
        else:
            source = self._variable(name) if source is None else source
            values = aligned("covariate", source, self.values.parts[0], [self.values.dim]).values
        values = np.resize(values, len(self.values.times)).astype(np.float64)
        table = pd.DataFrame({name: np.where(matches(values, DEFAULT_FILL), np.nan, values)})
        notes: list[Note] = []
        set_aside_codes(table, [name], self.reading.missing, self.reading.keep, notes)
        warn(*notes)
        return replace(self, covariates={**self.covariates, name: table[name].to_numpy()})

    def map_named(self, name: str) -> "xr.DataArray":
        """A variable of the data that describes each site, such as its depth."""
        if self.paths and not is_gridded(self.paths[0]):
            raise ValueError(f"a table has no map {name!r}; give a number")
        return self._variable(name).isel({self.values.dim: 0}, drop=True, missing_dims="ignore")

    def with_map(self, role: str, source: Any, units: str | None = None) -> Self:
        """The grid with a value for each site: from a number, an array, a DataArray or a file.

        Raises:
            ValueError: If the map is not on these sites, or declares other `units` than those given.
        """
        other_inputs = list(self.other_inputs)
        label = role
        if isinstance(source, str | os.PathLike):
            other_inputs.append(Path(source))
            dataset = open_dataset(source)
            source = pick_variable(dataset, role if role in dataset else None)
            label = f"the {role} map"
        own_units = getattr(source, "attrs", {}).get("units")
        if units and own_units and not same_units(own_units, units):
            raise ValueError(
                f"the {role} map is in {own_units}, and the data are in {units}; convert it"
            )
        if np.ndim(source):
            on_sites = aligned(label, source, self.template, list(self.sizes))
            values = on_sites.variable.set_dims(self.sizes).values
        else:
            values = np.full(self.shape, float(source))
        return replace(self, maps={**self.maps, role: values}, other_inputs=other_inputs)

    # Reading it.

    def block(self, tile: Tile | None = None) -> Block:
        """The data of a tile of sites; by default of them all."""
        series = {}
        for role, field_ in self.fields.items():
            values = field_.load(tile)
            series[role] = values.reshape(-1, values.shape[-1])
        return block_of(series, self.maps_of(tile))

    def maps_of(self, tile: Tile | None) -> dict[str, np.ndarray]:
        """The maps' values at the sites of a tile."""
        return {role: values[tile or ...].ravel() for role, values in self.maps.items()}


def block_of(series: Arrays, maps: Arrays) -> Block:
    """The block of some sites' series and maps, by their roles."""
    others = {role: values for role, values in series.items() if role != VALUES}
    return Block(series[VALUES], others, maps)


def aligned(name: str, given: Any, data: "xr.DataArray", allowed: list[str]) -> "xr.DataArray":
    """A DataArray that goes with `data`, on some of its dimensions and with the same labels.

    Args:
        name: What to call it in an error.
        given: A DataArray, or an array along all of the `allowed` dimensions.
        data: The data.
        allowed: The dimensions along which it may vary.
    """
    import xarray as xr

    if not isinstance(given, xr.DataArray):
        shape = tuple(data.sizes[dim] for dim in allowed)
        if np.shape(given) != shape:
            raise ValueError(
                f"{name} has shape {np.shape(given)}; expected {shape}, along {allowed}"
            )
        return xr.DataArray(np.asarray(given, np.float64), dims=allowed)
    for dim in given.dims:
        if dim not in allowed:
            raise ValueError(f"{name} may vary along {allowed}, but not along {dim!r}")
    labelled_dims = [dim for dim in given.dims if dim in data.indexes and dim in given.indexes]
    reordered = {dim: data[dim] for dim in labelled_dims if not data[dim].equals(given[dim])}
    try:
        _, matched = xr.align(data, given.sel(reordered), join="exact", copy=False)
    except (KeyError, ValueError):
        raise ValueError(f"the coordinates of {name} do not match those of the data") from None
    return matched.reset_coords(drop=True)


def _each_site_is_yearly(values: Field, timeline: Timeline | None) -> bool:
    """Whether it is like a table of stations' yearly peaks, whose dates differ."""
    data = values.parts[0]
    is_in_memory = isinstance(data.variable._data, np.ndarray)
    if timeline is None or not is_in_memory or len(values.parts) > 1 or values.members is not None:
        return False
    first_site = data.isel({dim: 0 for dim in data.dims if dim != values.dim})
    most_values = timeline.calendar.months / 6
    if first_site.count() > most_values:
        return False
    has_value = ~np.isnan(values.load().reshape(-1, len(values.times)))[:, timeline.order]
    patterns = survey(timeline.clock, distinct_patterns(has_value)[0])
    is_too_short_to_tell = patterns.tallies.steps < 4
    return bool(patterns.is_yearly.any() and (patterns.is_yearly | is_too_short_to_tell).all())
