"""The results of a grid's sites as a CF Dataset, with the labels of the input, and their notes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.numerics.notes import Note
from jaxev.numerics.status import Status
from jaxev.pipeline.datasets import global_attributes, variable_attributes
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.results import SITE, Results
from jaxev.pipeline.run import with_caution_notes

if TYPE_CHECKING:
    import xarray as xr

# These attributes name variables that a result does not have.
_REFERENCES = ("bounds", "ancillary_variables", "formula_terms")
_LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_POSITIONS = {"lat": _LATITUDE, "latitude": _LATITUDE, "lon": _LONGITUDE, "longitude": _LONGITUDE}
_KEPT_FROM_THE_INPUT = ("standard_name", "long_name", "cell_methods", "comment", "source")


def subject_of(grid: Grid) -> str:
    """What the grid's variable is, in its file's own words if it has any."""
    return str(grid.template.attrs.get("long_name", grid.outline.name))


def labelled_maps(work: GridWork, results: Results, arrays: Mapping[str, Any]) -> "xr.Dataset":
    """A Dataset in which the sites' dimensions come last.

    Args:
        work: What was done.
        results: The results of any block, which say what each variable is.
        arrays: Each variable's values, with the sites' dimensions first. They may be lazy.
    """
    import xarray as xr

    grid = work.grid
    site_dims = tuple(grid.sizes)
    coords = _site_coordinates(grid)
    for name in {*coords, *site_dims} & set(results.variables):
        raise ValueError(f"the input's coordinate {name!r} has the name of a result; rename it")
    grid_mapping = _grid_mapping(grid, coords)
    variables = {}
    for name, variable in results.variables.items():
        if SITE not in variable.dims:
            attributes = variable_attributes(variable.meaning)
            coords[name] = xr.Variable(variable.dims, variable.values, attributes)
            coords[name].encoding = _without_fill_value(coords[name])
            continue
        attributes = variable_attributes(variable.meaning, subject_of(grid)) | grid_mapping
        variables[name] = xr.Variable((*site_dims, *variable.dims[1:]), arrays[name], attributes)

    source = grid.template.attrs
    attributes = {f"input_{key}": str(source[key]) for key in _KEPT_FROM_THE_INPUT if key in source}
    whole = replace(results, workflow=work.workflow, title=work.title, site_dims=site_dims)
    attributes |= global_attributes(whole) | dict(work.attributes)
    return xr.Dataset(variables, coords, attributes).transpose(..., *site_dims)


def _site_coordinates(grid: Grid) -> dict[Any, "xr.Variable"]:
    coords = {}
    for name, coordinate in grid.template.coords.items():
        if grid.values.dim in coordinate.dims:
            continue
        variable = coordinate.variable.copy()
        attributes = {key: x for key, x in variable.attrs.items() if key not in _REFERENCES}
        variable.attrs = _POSITIONS.get(str(name).lower(), {}) | attributes
        if "standard_name" not in variable.attrs:
            variable.attrs.setdefault("long_name", str(name))
        variable.encoding = _without_fill_value(variable) if name in grid.sizes else {}
        coords[name] = variable
    return coords


def _without_fill_value(labels: "xr.Variable") -> dict[str, None]:
    """The encoding of a dimension's labels, which CF allows no missing value."""
    return {"_FillValue": None} if labels.dtype.kind == "f" else {}


def _grid_mapping(grid: Grid, coords: Mapping[Any, Any]) -> dict[str, str]:
    """The attribute that names the input's projection, if the result has what it names."""
    template = grid.template
    mapping = template.attrs.get("grid_mapping", template.encoding.get("grid_mapping"))
    if mapping and all(word.rstrip(":") in coords for word in mapping.split()):
        return {"grid_mapping": mapping}
    return {}


def notes_of_sites(
    work: GridWork, notes: Iterable[Note], statuses: np.ndarray, cautions: np.ndarray
) -> list[Note]:
    """The blocks' notes, and those that the sites' codes call for. The arrays lead with the sites."""
    notes = list(notes)
    cautions = np.bitwise_or.reduce(cautions.reshape(len(cautions), -1), axis=1)
    plan = work.task.plan
    if plan.is_one_site:
        return with_caution_notes(notes, cautions[0])
    not_converged = (statuses == Status.NOT_CONVERGED).reshape(len(statuses), -1).any(1)
    if plan.specification.method.is_posterior and not_converged.any():
        text = "the posterior has not converged"
        note = Note.serious("chains_not_converged", text, "try more `draws=`")
        notes.append(note.at(not_converged))
    if work.finish_changes_cautions:
        return notes
    return with_caution_notes(notes, cautions)
