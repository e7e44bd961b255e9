"""The positions of sites: among a dataset's coordinates, or in a table of sites beside it."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped
from numpy.typing import ArrayLike

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns, matching_column, numeric_column, without_units
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded, open_dataset
from jaxev.records.reading import read_named_table
from jaxev.records.screening import CODES, set_aside_codes

if TYPE_CHECKING:
    import xarray as xr


class _AxisNames(NamedTuple):
    """What one horizontal coordinate may be called.

    Attributes:
        standard: Its CF standard name.
        geographic: The pattern of names for true longitudes or latitudes.
        projected: The pattern of names for the axis of a projected or rotated grid.
    """

    standard: str
    geographic: str
    projected: str


_AXES = {
    "east": _AxisNames(
        standard="longitude",
        geographic=r"(nav_|x|grid_?|dec_)?lon(g|gitude)?(_\w+)?",
        projected=r"rlon|x\w*|east\w*|lon.*",
    ),
    "north": _AxisNames(
        standard="latitude",
        geographic=r"(nav_|x|grid_?|dec_)?lat(itude)?(_\w+)?",
        projected=r"rlat|y(?!ear)\w*|north\w*|lat.*",
    ),
}
_POSITION_COLUMN = re.compile(
    f"{_AXES['east'].geographic}|{_AXES['north'].geographic}|[xy]|(east|north)ing", re.I
)
# Such as "lon (°W)" and "lat_south", but not "lon (+E, -W)" or "lon (negative west)".
_COUNTED_BACKWARDS = re.compile(
    r"[a-z]+[ _]*[(\[]?\s*(°|deg(rees?)?|positive|(?<![a-z]))[ _]?(w|west|s|south)[)\]]?", re.I
)
_FACES = re.compile(r"element|tri(angles?)?|nv|ikle|faces?|.*face_nodes?", re.I)


def find_axis(
    field: "xr.DataArray | xr.Dataset", direction: str
) -> tuple["xr.DataArray | None", bool]:
    """The coordinate that runs "east" or "north", or None; and whether it is geographic.

    True longitudes or latitudes are preferred to the axis of a projected grid.
    """
    names = _AXES[direction]
    numeric = [coord for coord in field.coords.values() if coord.ndim and coord.dtype.kind in "fiu"]
    for coord in numeric:
        if (
            coord.attrs.get("standard_name") == names.standard
            or str(coord.attrs.get("units", "")).lower().endswith(f"_{direction}")
            or re.fullmatch(names.geographic, str(coord.name), re.I)
        ):
            return coord, True
    for coord in numeric:
        if re.fullmatch(names.projected, str(coord.name), re.I):
            return coord, False
    return None, False


def read_sites(
    source: "Source | xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, ArrayLike]",
    *,
    sheet: str | None = None,
) -> "xr.Dataset | pd.DataFrame":
    """A description of sites, from a file, an xarray or pandas object, or columns by name."""
    if isinstance(source, str | os.PathLike):
        try:
            if is_gridded(source):
                return open_dataset(source)
            return read_named_table(source, sheet=sheet)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if hasattr(source, "coords"):
        return _as_dataset(source)
    if isinstance(source, pd.DataFrame):
        if isinstance(source.index, pd.RangeIndex):
            return source
        return source.reset_index()
    try:
        return pd.DataFrame({name: np.atleast_1d(column) for name, column in source.items()})
    except (AttributeError, ValueError):
        raise ValueError(
            "sites must be a file, a Dataset, a DataFrame, or columns of one length by name"
        ) from None


def _as_dataset(data: "xr.Dataset | xr.DataArray") -> "xr.Dataset":
    if hasattr(data, "data_vars"):
        return data
    return data.to_dataset(name=data.name or "")


def _as_spreadsheet_number(label: object) -> str:
    """A label without what a spreadsheet adds or drops: "7" for "007" and for "7.0"."""
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", str(label).strip())


def rows_for(table: pd.DataFrame, labels: Shaped[np.ndarray, " sites"]) -> pd.DataFrame:
    """The rows of a table that are about these sites, indexed by each site's position in `labels`.

    The sites are looked up in whichever column names the most of them.
    """
    stay_distinct = len({_as_spreadsheet_number(label) for label in labels}) == len(labels)
    as_key = _as_spreadsheet_number if stay_distinct else str
    keys = pd.Index([as_key(label) for label in labels])
    if not keys.is_unique:
        raise ValueError("two sites have the same name, so a table cannot tell them apart")

    def sites_named_in(column: Hashable) -> Int[np.ndarray, " rows"]:
        codes, distinct = pd.factorize(table[column], use_na_sentinel=False)
        return keys.get_indexer([as_key(cell) for cell in distinct])[codes]

    def count_distinct(sites: Int[np.ndarray, " rows"]) -> int:
        return len(np.unique(sites[sites >= 0]))

    site_of_row = max(map(sites_named_in, table.columns), key=count_distinct)
    absent = np.setdiff1d(np.arange(len(labels)), site_of_row)
    if len(absent) > len(labels) / 2:
        examples = list_columns(labels[absent], 3)
        raise ValueError(f"no column of the table of sites has their names, such as {examples}")
    return table.set_axis(site_of_row)[site_of_row >= 0]


def site_numbers(table: pd.DataFrame, column: Hashable) -> Float[np.ndarray, " rows"]:
    """A column that describes sites, as numbers, with NaN and a note for any missing-value code.

    Positions that are counted west or south, by their heading, are turned east or north.
    """
    numbers = numeric_column(table, column).to_frame(column)
    is_position = _POSITION_COLUMN.fullmatch(without_units(column).strip())
    # A height of 99 m or a longitude of -99 degrees is ordinary, however many rows have it.
    real_numbers = (
        CODES[np.abs(CODES) <= 360] if is_position else CODES[(CODES > 0) & (CODES < 9000)]
    )
    notes: list[Note] = []
    set_aside_codes(numbers, [column], (), real_numbers, notes, usual_codes_only=True)
    warn(*(replace(note, remedy="") for note in notes))
    values = numbers[column].to_numpy(np.float64)
    # A heading may say west, where the numbers are negative already.
    if is_position and _COUNTED_BACKWARDS.fullmatch(str(column).strip()) and not (values < 0).all():
        text = f"{column!r} is counted west or south, so its sign is changed"
        warn(Note.info("position_turned", text))
        return -values
    return values


def as_places(table: pd.DataFrame, covariates: Sequence[str], dim: str) -> "xr.Dataset":
    """A table's positions and these covariates, as the coordinates of a Dataset along `dim`."""
    import xarray as xr

    columns = {name: matching_column(table.columns, name) for name in covariates}
    for column in table:
        name = without_units(column).strip()
        if _POSITION_COLUMN.fullmatch(name):
            columns[name] = column
    coords = {}
    for name, column in columns.items():
        if column is not None:
            coords[name] = (dim, site_numbers(table, column))
    return xr.Dataset(coords=coords)


def describe_sites(
    result: "xr.Dataset",
    sites: "xr.Dataset | pd.DataFrame",
    dims: Sequence[str],
    covariates: Sequence[str],
) -> "xr.Dataset":
    """Add to a result's coordinates the positions, and any of the covariates, that `sites` holds.

    Args:
        result: A result over many sites.
        sites: Their description, from `read_sites`.
        dims: The result's dimensions of sites.
        covariates: The names of the covariates to look for.
    """
    if isinstance(sites, pd.DataFrame):
        return _with_coords_from_table(result, sites, dims, covariates)
    return _with_coords_from_dataset(result, sites, dims, covariates)


def _with_coords_from_table(
    result: "xr.Dataset", table: pd.DataFrame, dims: Sequence[str], covariates: Sequence[str]
) -> "xr.Dataset":
    """A site with several rows gets their median, and one with none gets NaN."""
    dims_with_names = [x for x in dims if x in result.coords and result[x].dtype.kind in "OUS"]
    station_dims = dims_with_names or dims
    if len(station_dims) != 1:
        raise ValueError("a table of sites goes with stations; for a grid, give a NetCDF file")
    dim = station_dims[0]
    labels = result[dim].values
    if labels.dtype.kind == "S":
        labels = labels.astype(str)
    rows = rows_for(table, labels)
    for name, by_row in as_places(rows, covariates, "row").coords.items():
        medians = pd.Series(by_row.values, rows.index).groupby(level=0).median()
        result = result.assign_coords({name: (dim, medians.reindex(range(len(labels))).values)})
    return result


def _with_coords_from_dataset(
    result: "xr.Dataset", sites: "xr.Dataset", dims: Sequence[str], covariates: Sequence[str]
) -> "xr.Dataset":
    """The result keeps its own positions, unless they are projected and the new ones geographic."""
    per_site = [
        name
        for name, variable in sites.variables.items()
        if variable.ndim and set(variable.dims) <= set(dims)
    ]
    sites = sites.set_coords(per_site).drop_vars(set(sites.variables) - set(per_site))
    coords = {}
    for covariate in covariates:
        if name := matching_column(pd.Index(per_site), covariate):
            coords[covariate] = sites[name]
    for direction in _AXES:
        new_axis, new_is_geographic = find_axis(sites, direction)
        old_axis, old_is_geographic = find_axis(result, direction)
        if new_axis is None:
            continue
        if old_axis is None or (new_is_geographic and not old_is_geographic):
            coords[new_axis.name] = new_axis
    aligned = {name: lined_up(name, coord, result) for name, coord in coords.items()}
    return result.assign_coords(aligned)


def lined_up(name: str, given: "xr.DataArray", result: "xr.Dataset") -> "xr.Variable":
    """The values of a DataArray in the order of a result's sites. `name` is for the error."""
    mismatch = f"the coordinates of {name} do not match those of the data"
    shared_dims = [dim for dim in given.dims if dim in given.indexes and dim in result.indexes]
    aligned = given
    try:
        for dim in shared_dims:
            wanted = {dim: result[dim].values}
            aligned = aligned.sortby(dim)
            if aligned[dim].dtype.kind == "f":
                aligned = aligned.sel(wanted, method="nearest", tolerance=1e-4)
            else:
                aligned = aligned.sel(wanted)
        if all(result.sizes[dim] == size for dim, size in aligned.sizes.items()):
            return aligned.variable.load()
    except (KeyError, ValueError):
        raise ValueError(mismatch) from None
    raise ValueError(mismatch)


def find_faces(
    sites: "xr.Dataset | pd.DataFrame | None", nodes: int
) -> Int[np.ndarray, "faces corners"] | None:
    """The faces of a mesh of so many nodes, as UGRID and the usual models store them; or None.

    Nodes are counted from 0, and a corner that a face lacks is -1.
    """
    for name, variable in getattr(sites, "variables", {}).items():
        is_declared = variable.attrs.get("cf_role") == "face_node_connectivity"
        if variable.ndim != 2 or not (is_declared or _FACES.fullmatch(str(name))):
            continue
        faces = np.nan_to_num(variable.values, nan=-1)
        if faces.shape[0] < faces.shape[1]:
            faces = faces.T
        first_node = variable.attrs.get("start_index", faces[faces >= 0].min(initial=1))
        if faces.max() - first_node == nodes - 1:
            return np.maximum(faces - first_node, -1).astype(np.int32)
    return None
