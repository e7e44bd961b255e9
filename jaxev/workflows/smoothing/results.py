"""`jaxev.smooth_grid`: a grid's result in, and the same variables out, with strength borrowed."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.distributions import Family
from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.numerics.notes import Note, collect_notes, merge_notes, warn
from jaxev.pipeline.datasets import annotate, notes_attribute, notes_in
from jaxev.pipeline.exceedances import is_a_count
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.spatial.field import SmoothField
from jaxev.workflows.smoothing.layout import NO_POSITIONS, Covariates, SiteLayout, with_places
from jaxev.workflows.smoothing.maps import (
    RAW,
    RAW_TITLE,
    TITLE_ATTRIBUTES,
    SiteMap,
    each_map,
    site_dims,
    spatial_algebra,
    unsmoothed,
)
from jaxev.workflows.smoothing.predictive import (
    BASIS_ATTRIBUTES,
    basis_of_maps,
    describe_predictive,
    wants_predictive,
)
from jaxev.workflows.smoothing.summary import describe_fields, held_out_scores
from jaxev.workflows.smoothing.variables import LEVELS, smoothed_sites

if TYPE_CHECKING:
    import xarray as xr

_LEFT_UNSMOOTHED = "left_unsmoothed"
# The codes of the notes that smoothing makes afresh. It changes which sites have each caution.
_REMADE = {_LEFT_UNSMOOTHED, NO_POSITIONS, *(caution.label for caution in Caution)}


def smooth_grid(
    result: Any,
    *,
    sites: Any = None,
    site_covariates: Covariates = (),
    faces: ArrayLike | None = None,
    land: ArrayLike | None = None,
) -> "xr.Dataset":
    """Improve each site's return levels with those of its neighbours.

    Args:
        result: The Dataset of `analyse_grid` or `open_result`.
        sites: Positions and covariates, where the result lacks them: a table with a column of the
            sites' names, or a Dataset on the same sites; or a file of either.
        site_covariates: Such as height or depth: the names of coordinates or of columns in
            `sites`, or a mapping from names to values.
        faces: For a mesh, the nodes of each face, counted from 0 and padded with -1.
        land: True where nothing is estimated, and across which nothing is smoothed. By default it
            is the cells of a grid or a mesh that have no data.

    Returns:
        The same variables, with the sites' own kept as `raw_*`. `predictive_level` allows for the
        error of the smoothed fields. The attribute `jaxev_notes` holds the notes of both the fit
        and the smoothing, and those of the smoothing are raised too.

    Raises:
        ValueError: If the result cannot be smoothed, or its sites have no positions.
    """
    raw = unsmoothed(result)
    with collect_notes() as new_notes:
        raw, covariates = with_places(raw, site_dims(raw), sites, site_covariates, faces, land)
        maps = smoothed(raw, covariates)
    cautions = maps["cautions"].values
    lasting_notes = [note for note in notes_in(raw) if note.code not in _REMADE]
    notes = merge_notes([*lasting_notes, *new_notes, *caution_notes(cautions)])
    warn(*caution_notes(cautions & int(Caution.DISAGREES | Caution.NOT_SMOOTHED)), *new_notes)
    return maps.assign_attrs(jaxev_notes=notes_attribute(notes))


def cross_validation_table(result: Any) -> pd.DataFrame:
    """Return the scores of a result that was made with `cross_validate=True`. Less is better.

    Args:
        result: The smoothed Dataset. The scores of several maps are averaged.

    Returns:
        A row for each score, of held-out years and of held-out sites. `plain` is that of each
        site's own fit for the years, and of the nearest site's for the sites. `error` is the
        standard error of its difference from `smoothed`.

    Raises:
        ValueError: If the result was not cross-validated.
    """
    if "cross_validation" not in result.attrs:
        raise ValueError("this result was not cross-validated; use `cross_validate=True`")
    rows = [
        row for of_one_map in json.loads(result.attrs["cross_validation"]) for row in of_one_map
    ]
    return pd.DataFrame(rows).groupby(["held_out", "score"], sort=False).mean().reset_index()


def smoothed(
    raw: "xr.Dataset",
    covariates: list[str],
    read_extremes: Callable[[], "xr.Dataset"] | None = None,
) -> "xr.Dataset":
    """Smooth every map of a result. The notes of its `cautions` are left to the caller.

    Args:
        raw: An unsmoothed result, with its sites' positions and covariates as coordinates.
        covariates: The names of those covariates.
        read_extremes: To cross-validate, the function that gives every site's extremes.
    """
    layout = SiteLayout.of(raw, site_dims(raw), covariates)
    raw = raw.compute()
    result = _with_room_for_smoothing(raw, SiteMap(raw, layout).family)
    extremes = None if read_extremes is None else read_extremes()
    descriptions = []
    scores = []
    with spatial_algebra():
        for index, site_map in each_map(raw, layout):
            field = site_map.smooth_field()
            _put_smoothed(result.isel(index), site_map, field)
            descriptions.append(describe_fields(site_map, field, covariates))
            if extremes is not None:
                scores.append(held_out_scores(site_map, field, extremes.isel(index)))
    _warn_of_what_is_left(raw)
    for name in ("surprise", "rate", "land", "mesh_faces"):
        if name in result:
            annotate(result, name)
    if PREDICTIVE_LEVEL in result:
        for name in BASIS_ATTRIBUTES:
            result.attrs[RAW + name] = raw.attrs.get(name, "{}")
        describe_predictive(result, basis_of_maps(result, raw))
    result.attrs["raw_interval"] = raw.attrs["interval"]
    result.attrs["interval"] = "smoothed"
    result.attrs["smoothing"] = json.dumps(descriptions[0])
    if scores:
        result.attrs["cross_validation"] = json.dumps(scores)
    return result


def _other_design_values(raw: "xr.Dataset") -> list[str]:
    """Those, such as single wave heights, that are not smoothed and would not match the levels."""
    names = []
    for name, array in raw.data_vars.items():
        is_design_value = {"period", "size", "risk"} & set(array.dims)
        if is_design_value and name not in (*LEVELS, PREDICTIVE_LEVEL, "interval_status"):
            names.append(str(name))
    return names


def _warn_of_what_is_left(raw: "xr.Dataset") -> None:
    names = [name for name in _other_design_values(raw) if not is_a_count(name)]
    beside_an_estimate = ("_lower", "_upper", "_predictive")
    estimates = [RAW + name for name in names if not name.endswith(beside_an_estimate)]
    if estimates:
        text = f"these stay each site's own, and are not smoothed: {', '.join(estimates)}"
        warn(Note.warning(_LEFT_UNSMOOTHED, text))


def _with_room_for_smoothing(raw: "xr.Dataset", family: Family) -> "xr.Dataset":
    """A copy with the sites' own results under both names, and with the variables that are new."""
    to_change = [*LEVELS, PREDICTIVE_LEVEL, *family.parameter_names(), "threshold"]
    to_change += ["status", "interval_status", "cautions"]
    result = raw.assign({RAW + name: raw[name] for name in to_change if name in raw})
    result = result.copy(deep=True)
    result = result.rename({name: RAW + name for name in _other_design_values(raw)})
    for name, array in result.data_vars.items():
        if str(name).startswith(RAW):
            for key in array.attrs.keys() & TITLE_ATTRIBUTES:
                array.attrs[key] = RAW_TITLE + array.attrs[key]
    result["surprise"] = np.nan * raw["n"]
    if family.uses_threshold:
        result["rate"] = raw["n"] / raw["years"]
    if wants_predictive(raw) and PREDICTIVE_LEVEL not in raw:
        result[PREDICTIVE_LEVEL] = np.nan * raw["return_level"]
    return result


def _put_smoothed(one_map: "xr.Dataset", site_map: SiteMap, field: SmoothField) -> None:
    """Write the new values into one map of the result, which is a view of the whole."""
    layout = site_map.layout

    def writable(name: str) -> np.ndarray:
        return one_map[name].transpose(*layout.dims, ...).values

    arrays, is_replaced = smoothed_sites(site_map, field)
    is_changed = np.zeros(len(site_map.is_water), bool)
    is_changed[site_map.is_water] = is_replaced
    for name, values in arrays.items():
        if name in one_map:
            writable(name)[is_changed.reshape(layout.shape)] = values[is_replaced]
    is_left_out = ~is_changed & ~site_map.is_land
    writable("cautions")[is_left_out.reshape(layout.shape)] |= int(Caution.NOT_SMOOTHED)
