"""What a smoothed map says of new places, and of many places at once."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require_count, require_level
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric
from jaxev.pipeline.datasets import annotate, global_attributes
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.periods import read_periods, require_over_a_year
from jaxev.pipeline.results import Results, with_limits
from jaxev.spatial.draws import joint_draws
from jaxev.spatial.field import SmoothField
from jaxev.spatial.links import Link
from jaxev.workflows.smoothing.layout import SiteLayout
from jaxev.workflows.smoothing.maps import SiteMap, each_map, site_dims, spatial_algebra, unsmoothed
from jaxev.workflows.smoothing.new_places import Located, locate_places, locate_sites, read_places
from jaxev.workflows.smoothing.predictive import (
    SMOOTHED_BASIS,
    describe_predictive,
    wants_predictive,
)
from jaxev.workflows.smoothing.variables import Arrays, levels_by_name, parameters_by_name

if TYPE_CHECKING:
    import xarray as xr

Periods = Float[np.ndarray, " periods"]
# Gives arrays that run along the places that can have a value, then any periods, then any draws.
Predictor = Callable[[SiteMap, SmoothField, Located, Periods], Arrays]

_USUAL_LEVEL = 0.95
# The attributes of a prediction that its draws keep, by which they can be saved.
_OF_DRAWS = ("model", "jaxev_schema_version", "jaxev_notes")
_SUMMARIES: dict[str, Callable[..., np.ndarray]] = {
    "largest": np.max,
    "mean": np.mean,
    "least": np.min,
}


def predict_levels(
    result: Any, places: Any, periods: Numeric | str | None = None, level: float | None = None
) -> "xr.Dataset":
    """Predict return levels, with intervals, where there is no record.

    Args:
        result: A smoothed result.
        places: Positions, and any covariates that the map uses: columns by name, such as
            {"lon": [2.1], "lat": [56.5]}, a DataFrame, a Dataset such as a finer grid, or a file.
        periods: The return periods in years. By default they are those of the result.
        level: The share of the time that an interval should hold the truth. Likewise.

    Returns:
        The levels, the parameters and the `predictive_level`, with the places' positions and names
        as coordinates. Its notes are raised, and kept in the attribute `jaxev_notes`.

    Raises:
        ValueError: If the result is not smoothed, or no place can have a value.
    """
    if level is None:
        level = getattr(result, "attrs", {}).get("level", _USUAL_LEVEL)
    require_level(level)

    def predictor(site_map: SiteMap, field: SmoothField, at: Located, periods: Periods) -> Arrays:
        mean, covariance = field.posterior(at.spots, at.nearest_sites)
        levels = field.levels(mean, covariance, periods, level)
        levels[:, field.too_short(periods)] = np.nan
        no_threshold = np.full(len(mean), np.nan)
        parameters = parameters_by_name(site_map, field, mean, no_threshold)
        arrays = levels_by_name(levels, site_map.sign) | parameters
        if wants_predictive(site_map.raw):
            predictive = field.predictive_levels(mean, covariance, periods)
            predictive[:, field.too_short(periods)] = np.nan
            arrays[PREDICTIVE_LEVEL] = site_map.sign * predictive
        return arrays

    prediction = _predict(result, places, periods, predictor)
    scale = prediction["scale"]
    status = np.where(scale.isnull(), Status.TOO_FEW, Status.BORROWED)
    prediction["status"] = (scale.dims, status.astype(np.int8))
    annotate(prediction, "status")
    if PREDICTIVE_LEVEL in prediction:
        # It comes last, so that the other columns of a table keep their places.
        others = [name for name in prediction.data_vars if name != PREDICTIVE_LEVEL]
        prediction = prediction[[*others, PREDICTIVE_LEVEL]]
        describe_predictive(prediction, SMOOTHED_BASIS)
    return prediction.assign_attrs(level=level)


def draw_maps(
    result: Any,
    draws: int = 1000,
    *,
    places: Any = None,
    periods: Numeric | str | None = None,
    seed: int = 0,
) -> "xr.DataArray":
    """Draw whole maps of return levels from a smoothed result.

    Any function of a map, such as its largest level along a route, then has an interval: its
    quantiles over the draws.

    Args:
        result: A smoothed result.
        draws: The number of maps.
        places: As for `predict_levels`. By default they are the sites.
        periods: The return periods in years. By default they are those of the result.
        seed: The seed of the draws.

    Returns:
        The levels, along `draw`, `period` and the places.
    """
    require_count("draws", draws, 1)

    def predictor(site_map: SiteMap, field: SmoothField, at: Located, periods: Periods) -> Arrays:
        fields = joint_draws(field, at.spots, at.nearest_sites, draws, seed)
        levels = batch_map(
            _levels_of_draws,
            (fields,),
            fields.shape[:1],
            static=(field.link,),
            shared=(field.variates(periods),),
        )
        levels[:, field.too_short(periods)] = np.nan
        return {"return_level": site_map.sign * levels}

    prediction = _predict(result, places, periods, predictor)
    attributes = {name: prediction.attrs[name] for name in _OF_DRAWS}
    return prediction["return_level"].transpose("draw", ...).assign_attrs(attributes)


def over_places(drawn: "xr.DataArray", level: float) -> pd.DataFrame:
    """Return the median and the limits of the largest, the mean and the least level of a map.

    Args:
        drawn: The result of `draw_maps`.
        level: The share of the draws that lie between the limits.
    """
    levels = drawn.transpose("period", "draw", ...).values
    levels = levels.reshape(drawn.sizes["period"], drawn.sizes["draw"], -1)
    has_value = ~np.isnan(levels).all((0, 1))
    summaries = [summarise(levels[..., has_value], axis=2) for summarise in _SUMMARIES.values()]
    quantiles = np.quantile(summaries, [0.5, (1 - level) / 2, (1 + level) / 2], axis=2)
    limits = np.moveaxis(quantiles, 0, -1)
    return with_limits(limits, level=list(_SUMMARIES), period=drawn["period"].values)


def _levels_of_draws(
    link: Link, fields: Float[Array, "fields draws"], variates: Float[Array, " periods"]
) -> Float[Array, "periods draws"]:
    over_draws = jax.vmap(link.level, (1, None))
    return jax.vmap(over_draws, (None, 0))(fields, variates).astype(fields.dtype)


def _predict(
    result: "xr.Dataset", places: Any, periods: Numeric | str | None, predictor: Predictor
) -> "xr.Dataset":
    """Apply a predictor to each map of a result, and label what it gives."""
    raw = unsmoothed(result)
    if "smoothing" not in result.attrs:
        raise ValueError("expected a smoothed result; see jaxev smooth, or jaxev.smooth_grid")
    raw = raw.compute()
    covariates = json.loads(result.attrs["smoothing"])["covariates"]
    with collect_notes() as notes:
        layout = SiteLayout.of(raw, site_dims(raw), covariates)
        family = SiteMap(raw, layout).family
        years = read_periods(raw["period"].values if periods is None else periods, family)
        if not family.uses_threshold:
            require_over_a_year(years)
        other_dims = [dim for dim in site_dims(raw) if dim not in layout.dims]
        template = raw["n"].isel(dict.fromkeys(other_dims, 0), drop=True)
        if places is not None:
            places, template = read_places(places, layout, covariates)

        by_map = []
        with spatial_algebra():
            for index, site_map in each_map(raw, layout):
                field = site_map.smooth_field()
                if places is None:
                    located = locate_sites(site_map, field, SiteMap(result.isel(index), layout))
                else:
                    located = locate_places(site_map, field, places)
                by_map.append(_at_every_place(predictor(site_map, field, located, years), located))
    warn(*notes)
    prediction = _joined(by_map, raw, other_dims, template).assign_coords(period=years)
    return _described(prediction, raw, (*other_dims, *map(str, template.dims)), notes)


def _at_every_place(arrays: Arrays, located: Located) -> Arrays:
    """The arrays with NaN at the places that have no value, after any distances."""
    spread = {} if located.distance is None else {"distance": located.distance}
    for name, values in arrays.items():
        spread[name] = np.full((len(located.has_value), *values.shape[1:]), np.nan, values.dtype)
        spread[name][located.has_value] = values
    return spread


def _joined(
    by_map: list[Arrays], raw: "xr.Dataset", other_dims: list[str], template: "xr.DataArray"
) -> "xr.Dataset":
    """The arrays of all the maps as one Dataset, with the labels of the places."""
    import xarray as xr

    dims = (*other_dims, *template.dims)
    shape = (*(raw.sizes[dim] for dim in other_dims), *template.shape)
    variables = {}
    for name, first in by_map[0].items():
        # Draws may be large, so those of a lone map are not copied.
        values = np.stack([arrays[name] for arrays in by_map]) if other_dims else first
        further_dims = ("period", "draw")[: first.ndim - 1]
        variables[name] = ((*dims, *further_dims), values.reshape(*shape, *first.shape[1:]))
    coords = {dim: raw[dim].variable for dim in other_dims if dim in raw.coords}
    taken = {*variables, "status", "period", "draw", "draws"}
    for key, labels in template.coords.items():
        coords[f"place_{key}" if key in taken else str(key)] = labels.variable
    return xr.Dataset(variables, coords)


def _described(
    prediction: "xr.Dataset", raw: "xr.Dataset", place_dims: tuple[str, ...], notes: list[Note]
) -> "xr.Dataset":
    """The prediction with the attributes of the stored format, and its periods first."""
    units = raw["return_level"].attrs.get("units")
    for name in ("period", *prediction.data_vars):
        annotate(prediction, str(name), "prediction", units)
    subject = raw.attrs.get("jaxev_subject", "")
    heading = Results(
        workflow="predict",
        title=f"Predicted return levels of {subject or 'the data'}",
        subject=subject,
        input_units={} if units is None else {subject: units},
        notes=notes,
        site_dims=place_dims,
    )
    attributes = global_attributes(heading) | {"model": raw.attrs["model"]}
    return prediction.transpose("period", ...).assign_attrs(attributes)
