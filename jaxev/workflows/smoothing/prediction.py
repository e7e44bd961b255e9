"""What a smoothed map says of new places, and of many places at once."""

import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require, require_count, require_level
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status
from jaxev.records.positions import as_places, read_sites
from jaxev.spatial.draws import joint_draws
from jaxev.spatial.field import SmoothField
from jaxev.spatial.links import Link
from jaxev.spatial.places import Places
from jaxev.spatial.prior import Spots
from jaxev.pipeline.results import with_limits
from jaxev.pipeline.datasets import annotate
from jaxev.workflows.smoothing.layout import Layout
from jaxev.workflows.smoothing.maps import (
    SiteMap,
    each_map,
    site_dims,
    spatial_algebra,
    unsmoothed,
)
from jaxev.workflows.smoothing.results import Results, levels_by_name, parameters_by_name
from jaxev.pipeline.periods import read_periods

# In spacings of the sites: how far a place may be from the water, and how far is worth a warning.
_ASHORE, _REMOTE = 1.5, 8.0
Question = Callable[[SiteMap, SmoothField, Spots, np.ndarray, np.ndarray], Results]


def _as_dataset(places: Any, covariates: list[str]) -> Any:
    if not isinstance(places := read_sites(places), pd.DataFrame):
        return places
    found = as_places(places, covariates, "place")
    labels = [x for x in places if places[x].dtype.kind not in "fiub"]
    if not labels:
        return found
    return found.assign_coords(place=places[labels[0]].astype(str).to_numpy(object))


def _locate(one: SiteMap, field: SmoothField, places: Places) -> tuple[Spots, np.ndarray, Results]:
    """The spots that can have a value, and their nearest sites; and for all, which those are."""
    from scipy.spatial import KDTree

    known = np.isfinite(np.hstack(places[:2])).all(1)
    spots, sites, far = field.place(places.only(known))
    cells = np.flatnonzero(np.isfinite(one.layout.places.points).all(1))
    cell = cells[KDTree(one.layout.places.points[cells]).query(places.points[known])[1]]
    kept = ~(one.land[cell] & (far > _ASHORE * field.spacing)) & field.in_company[sites]
    kept &= ~one.is_dry[one.water][sites]
    distance = np.full(len(known), np.nan)
    distance[known], known[known] = far, kept
    if not known.any():
        raise ValueError("no place can have a value: each is on land, cut off, or lacks a number")
    if not known.all():
        warn(f"{(~known).sum():,} places have no value: on land, cut off, or lacking a number")
    if remote := (far[kept] > _REMOTE * field.spacing).sum():
        warn(f"{remote:,} places lie far from every site, so their values are extrapolated")
    seen = field.covariates[field.usable]
    room = 0.25 * np.ptp(seen, axis=0)
    if (
        beyond := (
            (spots.covariates < seen.min(0) - room) | (spots.covariates > seen.max(0) + room)
        )
        .any(1)
        .sum()
    ):
        warn(f"{beyond:,} places have a covariate well outside the range of the sites")
    return Spots(*(x[kept] for x in spots)), sites[kept], {"kept": known, "distance": distance}


def _ask(result: Any, places: Any, periods: Any, question: Question) -> Any:
    """A Dataset of the answers, whose arrays run along places, then periods, then draws."""
    import xarray as xr

    raw = unsmoothed(result)
    if "smoothing" not in result.attrs:
        raise ValueError("expected a smoothed result; see jaxev smooth, or jaxev.smooth_grid")
    covariates, raw = json.loads(result.attrs["smoothing"])["covariates"], raw.compute()
    layout, parts = Layout.of(raw, site_dims(raw), covariates), []
    family = SiteMap(raw, layout).family
    periods = read_periods(raw["period"].values if periods is None else periods, family)
    if not family.uses_threshold:
        require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
    others = {dim: raw.sizes[dim] for dim in site_dims(raw) if dim not in layout.dims}
    like = raw["n"].isel(dict.fromkeys(others, 0), drop=True)
    if places is not None:
        places, like = layout.other_places(_as_dataset(places, covariates), covariates)
    with spatial_algebra():
        for at, one in each_map(raw, layout):
            field = one.smoothed()
            if places is None:
                cautions = SiteMap(result.isel(at), layout)["cautions"]
                kept = one.water & (cautions & Caution.NOT_SMOOTHED == 0)
                sites = np.flatnonzero(kept[one.water])
                spots, notes = field.spots(sites), {"kept": kept}
            else:
                spots, sites, notes = _locate(one, field, places)
            kept = notes.pop("kept")
            for name, x in question(one, field, spots, sites, periods).items():
                notes[name] = np.full((len(kept), *x.shape[1:]), np.nan, x.dtype)
                notes[name][kept] = x
            parts.append(notes)
    variables = {}
    for name, x in parts[0].items():
        joined = np.stack([part[name] for part in parts]) if others else x
        dims = *others, *like.dims, *("period", "draw")[: x.ndim - 1]
        variables[name] = dims, joined.reshape(*others.values(), *like.shape, *x.shape[1:])
    coords = {dim: raw[dim] for dim in others if dim in raw.coords} | dict(like.coords)
    found = xr.Dataset(variables, coords).assign_coords(period=periods)
    for name in found:
        annotate(found, name, "prediction", raw["return_level"].attrs.get("units"))
    return found.transpose("period", ...).assign_attrs(model=raw.attrs["model"])


def predict_levels(
    result: Any, places: Any, periods: Any = None, level: float | None = None
) -> Any:
    """Return levels with intervals where there is no record, from a smoothed result, as a Dataset.

    Args:
        places: positions, and any covariates that the map uses: columns by name, such as
            {"lon": [2.1], "lat": [56.5]}, a DataFrame, a Dataset such as a finer grid, or a file.
        periods: by default those of the result; and likewise the intervals' `level`.
    """
    level = getattr(result, "attrs", {}).get("level", 0.95) if level is None else level
    require_level(level)

    def question(
        one: SiteMap, field: SmoothField, spots: Spots, sites: Any, periods: Any
    ) -> Results:
        mean, covariance = field.posterior(spots, sites)
        levels = field.levels(mean, covariance, periods, level)
        levels[:, field.too_short(periods)] = np.nan
        nowhere = np.full(len(mean), np.nan)
        return levels_by_name(levels, one.sign) | parameters_by_name(one, field, mean, nowhere)

    found = _ask(result, places, periods, question)
    status = np.where(found["scale"].isnull(), Status.TOO_FEW, Status.BORROWED).astype(np.int8)
    found["status"] = found["scale"].dims, status
    annotate(found, "status")
    return found.assign_attrs(level=level)


def _drawn_levels(link: Link, draws: Any, variates: Any) -> Any:
    return jax.vmap(lambda t: jax.vmap(link.level, (1, None))(draws, t))(variates).astype(
        draws.dtype
    )


def draw_maps(
    result: Any, draws: int = 1000, *, places: Any = None, periods: Any = None, seed: int = 0
) -> Any:
    """Joint draws of a smoothed result's levels, as a DataArray with a dimension `draw`.

    Any function of a map, such as its largest level along a route, then has an interval: its
    quantiles over the draws. `places` is as for `predict_levels`; by default they are the sites.
    """
    require_count("draws", draws, 1)

    def question(
        one: SiteMap, field: SmoothField, spots: Spots, sites: Any, periods: Any
    ) -> Results:
        fields, variates = joint_draws(field, spots, sites, draws, seed), field.variates(periods)
        levels = batch_map(
            _drawn_levels, (fields,), fields.shape[:1], static=(field.link,), shared=(variates,)
        )
        levels[:, field.too_short(periods)] = np.nan
        return {"return_level": one.sign * levels}

    return _ask(result, places, periods, question)["return_level"].transpose("draw", ...)


def over_places(drawn: Any, level: float) -> pd.DataFrame:
    """The median and limits of the largest, mean and least level, from the result of `draw_maps`."""
    flat = drawn.transpose("period", "draw", ...).values.reshape(
        -1, drawn.sizes["draw"], drawn[0, 0].size
    )
    kept = ~np.isnan(flat).all((0, 1))
    summaries: dict[str, Any] = {"largest": np.max, "mean": np.mean, "least": np.min}
    values = np.array([summary(flat[..., kept], axis=2) for summary in summaries.values()])
    found = np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=2)
    return with_limits(
        np.moveaxis(found, 0, -1), level=list(summaries), period=drawn["period"].values
    )
