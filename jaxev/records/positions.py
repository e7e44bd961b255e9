"""The positions of sites: among a dataset's coordinates, or in a table of sites beside it."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.records.columns import list_columns, matching_column, numeric_column
from jaxev.records.datasets import is_gridded, open_dataset
from jaxev.records.reading import read_named_table

_AXES = {
    "east": (
        "longitude",
        r"(nav_|x|grid_?|dec_)?lon(g|gitude)?(_\w+)?",
        r"rlon|x\w*|east\w*|lon.*",
    ),
    "north": (
        "latitude",
        r"(nav_|x|grid_?|dec_)?lat(itude)?(_\w+)?",
        r"rlat|y(?!ear)\w*|north\w*|lat.*",
    ),
}
_FACES = r"element|tri(angles?)?|nv|ikle|faces?|.*face_nodes?"


def find_axis(field: Any, direction: str) -> tuple[Any, bool]:
    """True longitudes or latitudes if there are any, and else the grid's own axis; and which it is."""
    standard, geographic, own = _AXES[direction]
    numeric = [x for x in field.coords.values() if x.ndim and x.dtype.kind in "fiu"]
    for x in numeric:
        units = str(x.attrs.get("units", "")).lower()
        declared = x.attrs.get("standard_name") == standard or units.endswith(f"_{direction}")
        if declared or re.fullmatch(geographic, str(x.name), re.I):
            return x, True
    return next((x for x in numeric if re.fullmatch(own, str(x.name), re.I)), None), False


def read_sites(source: Any, *, sheet: str | None = None) -> Any:
    """A Dataset or a DataFrame, from a file, from columns by name, or from either of those."""
    if isinstance(source, str | os.PathLike):
        try:
            return (
                open_dataset(source)
                if is_gridded(source)
                else read_named_table(source, sheet=sheet)
            )
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if hasattr(source, "coords"):
        return source if hasattr(source, "data_vars") else source.to_dataset(name=source.name or "")
    if isinstance(source, pd.DataFrame):
        return source if isinstance(source.index, pd.RangeIndex) else source.reset_index()
    try:
        return pd.DataFrame({name: np.atleast_1d(x) for name, x in source.items()})
    except (AttributeError, ValueError):
        raise ValueError(
            "sites must be a file, a Dataset, a DataFrame, or columns of one length by name"
        ) from None


def _key(label: Any) -> str:
    """The same for a name that a spreadsheet has turned into a number."""
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", str(label).strip())


def rows_for(table: pd.DataFrame, labels: np.ndarray) -> pd.DataFrame:
    """Each site's rows, numbered by site, from the column that names the most of them."""
    plain = len(set(map(_key, labels))) == len(labels)
    wanted = pd.Index([_key(x) if plain else str(x) for x in labels])

    def places(name: Any) -> np.ndarray:
        codes, written = pd.factorize(table[name], use_na_sentinel=False)
        return wanted.get_indexer([_key(x) if plain else str(x) for x in written])[codes]

    if not wanted.is_unique:
        raise ValueError("two sites have the same name, so a table cannot tell them apart")
    found = max(map(places, table.columns), key=lambda x: len(np.unique(x[x >= 0])))
    if len(lacking := np.setdiff1d(np.arange(len(labels)), found)) > len(labels) / 2:
        raise ValueError(
            f"no column of the table of sites has their names, such as {list_columns(labels[lacking], 3)}"
        )
    return table.set_axis(found)[found >= 0]


def as_places(table: pd.DataFrame, covariates: Sequence[str], dim: str) -> Any:
    """A table's positions and these covariates, as the coordinates of a Dataset."""
    import xarray as xr

    columns = {name: matching_column(table.columns, name) for name in covariates}
    for name in table:
        bare = re.sub(r"\s*[(\[].*", "", str(name)).strip()
        if any(re.fullmatch(f"{x[1]}|[xy]|(east|north)ing", bare, re.I) for x in _AXES.values()):
            columns[bare] = name
    return xr.Dataset(
        coords={
            k: (dim, numeric_column(table, x).values) for k, x in columns.items() if x is not None
        }
    )


def describe_sites(result: Any, sites: Any, dims: Sequence[str], covariates: Sequence[str]) -> Any:
    """The result with the positions that `sites` gives, and those of the covariates that it holds."""
    if isinstance(sites, pd.DataFrame):
        named = [x for x in dims if x in result.coords and result[x].dtype.kind in "OUS"] or dims
        if len(named) != 1:
            raise ValueError("a table of sites goes with stations; for a grid, give a NetCDF file")
        labels = result[named[0]].values
        rows = rows_for(sites, labels.astype(str) if labels.dtype.kind == "S" else labels)
        for name, x in as_places(rows, covariates, "row").coords.items():
            by_site = pd.Series(x.values, rows.index).groupby(level=0).median()
            result = result.assign_coords(
                {name: (named[0], by_site.reindex(range(len(labels))).values)}
            )
        return result
    fitting = [name for name, x in sites.variables.items() if x.ndim and set(x.dims) <= set(dims)]
    own = sites.set_coords(fitting).drop_vars(set(sites.variables) - set(fitting))
    names = [matching_column(pd.Index(fitting), name) for name in covariates]
    found = {asked: own[name] for asked, name in zip(covariates, names, strict=True) if name}
    for direction in _AXES:
        (new, is_true), (old, was_true) = find_axis(own, direction), find_axis(result, direction)
        if new is not None and (old is None or is_true > was_true):
            found[new.name] = new
    return result.assign_coords({name: lined_up(name, x, result) for name, x in found.items()})


def lined_up(name: str, given: Any, result: Any) -> Any:
    """The variable of a DataArray, in the order of the result's sites."""
    try:
        shared = [x for x in given.dims if x in given.indexes and x in result.indexes]
        for dim in shared:
            near = {"method": "nearest", "tolerance": 1e-4} if given[dim].dtype.kind == "f" else {}
            given = given.sortby(dim).sel({dim: result[dim].values}, **near)
        if all(result.sizes[dim] == size for dim, size in given.sizes.items()):
            return given.variable.load()
    except (KeyError, ValueError):
        pass
    raise ValueError(f"the coordinates of {name} do not match those of the data")


def find_faces(sites: Any, nodes: int) -> np.ndarray | None:
    """The corners of each face of a mesh, counted from zero, as UGRID and the usual models store them."""
    for name, x in getattr(sites, "variables", {}).items():
        declared = x.attrs.get("cf_role") == "face_node_connectivity"
        if x.ndim == 2 and (declared or re.fullmatch(_FACES, str(name), re.I)):
            faces = np.nan_to_num(x.values if x.shape[0] >= x.shape[1] else x.values.T, nan=-1)
            first = x.attrs.get("start_index", faces[faces >= 0].min(initial=1))
            if faces.max() - first == nodes - 1:
                return np.maximum(faces - first, -1).astype(np.int32)
    return None
