"""One variable over many sites, from NetCDF, Zarr or a table."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.records.archives import named_in_errors
from jaxev.records.columns import matching_column
from jaxev.records.containers import Source
from jaxev.records.datasets import (
    has_variable,
    is_gridded,
    open_dataset,
    pick_variable,
    warn_of_table_options,
)
from jaxev.records.declarations import apply_cf_masks, as_measurements, flag_names, version_dims
from jaxev.records.long_tables import members_by_repetition
from jaxev.records.packed_datasets import dataset_paths
from jaxev.records.station_tables import companion_names, from_long_tables, from_wide_table
from jaxev.records.station_tables import site_columns as site_columns
from jaxev.records.time_axes import find_time, join_times
from jaxev.records.timeline import Timeline
from jaxev.records.units import common_units
from jaxev.records.variable_grids import in_step, require_one_variable, require_other_variables

if TYPE_CHECKING:
    import xarray as xr

_TABLE_OPTIONS = ("date_order", "decimal", "missing", "keep", "members", "keep_flagged", "bad_flag")


class Field(NamedTuple):
    """A variable over many sites, which is read only when its values are needed.

    A site's items are its values at every time, run after run of any ensemble.

    Attributes:
        parts: The variable in each file. They follow one another in time.
        along: The dimensions of the items: that of any runs, and then that of time.
        times: The time of each item.
        members: The ensemble member of each item, or None if there is no ensemble.
        keep_flagged: Keep the values that are flagged bad or lie outside the valid range.
    """

    parts: list["xr.DataArray"]
    along: tuple[str, ...]
    times: np.ndarray
    members: np.ndarray | None
    keep_flagged: bool = False

    @classmethod
    def of(
        cls,
        parts: Sequence["xr.DataArray"],
        time: str | None,
        members: str | None,
        keep_flagged: bool = False,
    ) -> "Field":
        """Join arrays of the same sites along time, without reading their values.

        Args:
            parts: The variable in each file.
            time: The dimension or coordinate of time, or None to find it.
            members: The dimension or coordinate that labels an ensemble's runs.
            keep_flagged: Keep the values that are flagged bad or lie outside the valid range.

        Returns:
            The field, whose dimension of time is named as in the first part.

        Raises:
            ValueError: If the times or the members are not found, or the parts differ in their
                calendars or their units.
        """
        parts, time_dim, times = _on_one_time_axis(parts, time)
        first = parts[0]
        common_units((part.attrs.get("units") for part in parts), first.name)
        if members is None:
            return cls(parts, (time_dim,), times, None, keep_flagged)

        candidates = pd.Index([*first.dims, *first.coords]).unique().drop(time_dim)
        name = matching_column(candidates, members)
        if name is None or first[name].ndim > 1:
            labels = members_by_repetition(Timeline.of(times), members, candidates)
            return cls(parts, (time_dim,), times, labels, keep_flagged)

        # The members are labelled time by time, or file by file.
        if first[name].dims in ((time_dim,), ()):
            by_part = [np.broadcast_to(part[name].values, part.sizes[time_dim]) for part in parts]
            return cls(parts, (time_dim,), times, np.concatenate(by_part), keep_flagged)

        run_dim = first[name].dims[0]
        run_count = first.sizes[run_dim]
        labels = np.repeat(np.arange(run_count), len(times))
        return cls(parts, (run_dim, time_dim), np.tile(times, run_count), labels, keep_flagged)

    @property
    def dim(self) -> str:
        """The dimension of time."""
        return self.along[-1]

    @property
    def _run_dims(self) -> tuple[str, ...]:
        """The dimension of the runs, if they have one."""
        return self.along[:-1]

    @property
    def template(self) -> "xr.DataArray":
        """The first part, with the dimensions of the sites and of time alone."""
        return _without_spare_dims(self.parts[0], self._run_dims)

    @property
    def sites(self) -> tuple[str, ...]:
        """The dimensions of the sites."""
        return tuple(str(name) for name in self.template.dims if name != self.dim)

    def in_order_of(self, other: "Field") -> "Field":
        """This field, with its sites' dimensions in the same order as another's."""
        return self._replace(parts=[part.transpose(*other.sites, ...) for part in self.parts])

    @property
    def runs(self) -> int:
        """The size of the runs' dimension, or 1 if there is none."""
        return math.prod(self.parts[0].sizes[name] for name in self._run_dims)

    @property
    def length(self) -> int:
        """The size of the time dimension, over all the parts."""
        return len(self.times) // self.runs

    @property
    def dtype(self) -> np.dtype:
        """The floating type that holds the values of every part."""
        return np.result_type(np.float32, *(part.dtype for part in self.parts))

    @property
    def chunks(self) -> dict[str, int]:
        """The shape of the chunks in which the first file is stored; empty if it has none."""
        stored_chunks = self.parts[0].encoding.get("preferred_chunks", {})
        if not stored_chunks:
            return {}
        return {name: stored_chunks.get(name, 1) for name in (*self.sites, self.dim)}

    def _read(self, part: "xr.DataArray", window: dict[str, slice]) -> "xr.DataArray":
        # Reading in the file's own order, and transposing afterwards, is far the faster way.
        try:
            data = _with_flags_only(part).isel(window).load()
            return apply_cf_masks(data, self.keep_flagged)
        except RuntimeError as error:
            raise ValueError(f"the input is cut short or damaged ({error})") from None

    def load(self, tile: tuple[slice, ...] | None = None) -> np.ndarray:
        """Read all the items of a tile of sites.

        Args:
            tile: A slice for each of the `sites` dimensions, or None for every site.

        Returns:
            The values, with shape (*sites, items), masked as by `apply_cf_masks`.

        Raises:
            ValueError: If a file is damaged.
        """
        sites = self.sites
        window = {} if tile is None else dict(zip(sites, tile, strict=True))
        order = (*sites, *self.along)
        pieces = [self._read(part, window).transpose(*order).values for part in self.parts]
        joined = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)
        tile_shape = joined.shape[: len(sites)]
        return joined.reshape(*tile_shape, -1)

    def slabs(self, tile: tuple[slice, ...], start: int, length: int) -> Iterator[np.ndarray]:
        """Read a tile of sites in successive stretches of time.

        Args:
            tile: A slice for each of the `sites` dimensions.
            start: The position along time, over all the parts, at which to begin.
            length: The number of times wanted in a slab. It is rounded down to whole chunks of
                the file, but to no less than one, so that no chunk is read twice.

        Yields:
            The values, with shape (time, sites x runs), masked as by `apply_cf_masks`.

        Raises:
            ValueError: If a file is damaged.
        """
        sites = self.sites
        order = (self.dim, *sites, *self._run_dims)
        start_in_part = start
        for part in self.parts:
            for times in _slab_slices(part, self.dim, max(start_in_part, 0), length):
                window = dict(zip(sites, tile, strict=True))
                window[self.dim] = times
                slab = self._read(part, window).transpose(*order).values
                yield np.ascontiguousarray(slab.reshape(len(slab), -1), self.dtype)
            start_in_part -= part.sizes[self.dim]


def _on_one_time_axis(
    parts: Sequence["xr.DataArray"], time: str | None
) -> tuple[list["xr.DataArray"], str, np.ndarray]:
    """The parts with one name for their dimension of time; that name; and all their times."""
    axes = [find_time(part, time) for part in parts]
    time_dim, _ = axes[0]
    times = join_times([part_times for _, part_times in axes])
    renamed_parts = []
    for part, (part_dim, _) in zip(parts, axes, strict=True):
        if part_dim != time_dim:
            part = part.drop_vars(time_dim, errors="ignore").rename({part_dim: time_dim})
        renamed_parts.append(as_measurements(part))
    return renamed_parts, time_dim, times


def _slab_slices(part: "xr.DataArray", time_dim: str, start: int, length: int) -> list[slice]:
    """Slices of time from `start` on, of about this length, that end where the file's chunks do."""
    size = part.sizes[time_dim]
    if start >= size:
        return []
    chunk_length = part.encoding.get("preferred_chunks", {}).get(time_dim, 1)
    step = chunk_length * max(1, length // chunk_length)
    first_edge = start // step * step
    return [slice(max(edge, start), edge + step) for edge in range(first_edge, size, step)]


def _with_flags_only(part: "xr.DataArray") -> "xr.DataArray":
    """An array without any coordinates but its quality flags, so that no others are read."""
    flags = flag_names(part, part.coords)
    return part.drop_vars([name for name in part.coords if name not in flags])


def _without_spare_dims(part: "xr.DataArray", run_dims: Sequence[str] = ()) -> "xr.DataArray":
    """An array's first version and first run, without its quality flags."""
    spare_dims = [*version_dims(part), *run_dims]
    flags = flag_names(part, part.coords)
    if not spare_dims and not flags:
        return part
    first = part.isel(dict.fromkeys(spare_dims, 0), drop=True)
    return first.drop_vars(flags, errors="ignore")


def open_variable(
    sources: Sequence[Source],
    name: str | None,
    time: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> list["xr.DataArray"]:
    """Open one variable in files that hold the same sites at different times.

    Args:
        sources: NetCDF files, packed or not; Zarr stores; or tables with one column for each
            site. Files that hold other variables at the same times are passed over.
        name: The variable, or None if there is only one choice.
        time: The dimension, coordinate or column of time, or None to find it.
        sheet: The sheet to read from a workbook.
        **options: How to read a table, as for `read_record`.

    Returns:
        An array from each file. Those from NetCDF or Zarr are lazy.

    Raises:
        ValueError: If there are no files, one cannot be read, or they differ in their sites or
            their units.
    """
    parts = []
    site_layouts = []
    for source, part in _arrays_in(sources, name, time, sheet, options):
        with named_in_errors(source):
            time_dim, _ = find_time(part, time if is_gridded(source) else None)
            site_layouts.append(_without_spare_dims(part).isel({time_dim: 0}, drop=True))
            _require_same_sites_and_units(site_layouts[0], site_layouts[-1])
        parts.append(part)
    if not parts:
        raise ValueError("name at least one file")
    return parts


def _arrays_in(
    sources: Sequence[Source],
    name: str | None,
    time: str | None,
    sheet: str | None,
    options: dict[str, Any],
) -> list[tuple[Source, "xr.DataArray"]]:
    """The variable in each file that has it, after the file's name. Others hold other variables."""
    arrays = []
    others = []
    for source in sources:
        with named_in_errors(source):
            if not is_gridded(source):
                arrays.append((source, from_wide_table(source, name, time, sheet=sheet, **options)))
                continue
            warn_of_table_options(sheet, options.get("decimal"), options.get("date_order"))
            for dataset in map(open_dataset, dataset_paths(source)):
                if name is None or has_variable(dataset, name):
                    arrays.append((source, pick_variable(dataset, name)))
                else:
                    others.append((source, dataset))
    if name is None:
        require_one_variable([data for source, data in arrays if is_gridded(source)], time)
    elif others:
        require_other_variables(others, [data for _, data in arrays], name, time)
    return arrays


def _require_same_sites_and_units(first: "xr.DataArray", other: "xr.DataArray") -> None:
    """Refuse a file's array, taken at one time, if it does not match that of the first file."""
    same_sizes = dict(first.sizes) == dict(other.sizes)
    same_sites = same_sizes and all(np.array_equal(first[dim], other[dim]) for dim in first.dims)
    if not same_sites:
        raise ValueError("its sites differ from those of the first file")
    common_units([first.attrs.get("units"), other.attrs.get("units")], first.name)


def open_fields(
    sources: Sequence[Source],
    value: str | None,
    time: str | None = None,
    direction: str | None = None,
    covariate: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> dict[str, Field]:
    """Open the variable to analyse over many sites, with any direction or covariate.

    Args:
        sources: NetCDF files, Zarr stores or tables.
        value: The variable or column to analyse, or None if there is only one choice.
        time: The dimension, coordinate or column of time, or None to find it.
        direction: A variable or column of directions.
        covariate: A variable or column with a covariate.
        sheet: The sheet to read from a workbook.
        **options: Those of `read_record`. With `site`, the files are long tables, and it is the
            column that names each row's site.

    Returns:
        The fields under "values", and under "direction" and "covariate" if these are named.

    Raises:
        ValueError: If the files cannot be read or joined, or `site` is given for NetCDF or Zarr.
    """
    site = options.get("site")
    table_options = {name: options[name] for name in _TABLE_OPTIONS if name in options}
    any_gridded = any(is_gridded(source) for source in sources)
    if site is not None and any_gridded:
        raise ValueError(
            "`site=` names the column of a long table; a NetCDF file's sites are its dimensions"
        )

    if site is None:
        names = {"values": value, **companion_names(direction, covariate)}
        parts_by_role = {
            role: open_variable(sources, name, time, sheet=sheet, **table_options)
            for role, name in names.items()
        }
        if any_gridded:
            for role in companion_names(direction, covariate):
                parts_by_role[role] = in_step(parts_by_role[role], parts_by_role["values"], time)
    else:
        arrays = from_long_tables(
            sources, value, site, direction, covariate, time=time, sheet=sheet, **table_options
        )
        parts_by_role = {role: [data] for role, data in arrays.items()}

    # A table's columns of time have by now become an axis with a name of its own.
    time_axis = time if any_gridded else None
    keep_flagged = options.get("keep_flagged", False)
    fields = {}
    for role, parts in parts_by_role.items():
        members = None if role == "covariate" else options.get("members")
        fields[role] = Field.of(parts, time_axis, members, keep_flagged)
    return fields
