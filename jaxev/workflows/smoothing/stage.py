"""Smoothing as the last stage of a grid's analysis."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.extremes.buffers import widen
from jaxev.extremes.cautions import caution_notes
from jaxev.numerics.notes import warn
from jaxev.pipeline.extraction import draw_extremes
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork, Task, sites_per_block
from jaxev.pipeline.grid.tiles import Tiling
from jaxev.pipeline.options import is_set
from jaxev.records.datasets import is_gridded
from jaxev.workflows.smoothing.layout import FACES, Covariates, SiteLayout, with_places
from jaxev.workflows.smoothing.maps import why_not_smooth
from jaxev.workflows.smoothing.results import smoothed

if TYPE_CHECKING:
    import xarray as xr

    from jaxev.workflows.fit import FitOptions


def with_smoothing(work: GridWork, options: "FitOptions") -> GridWork:
    """The work, with any smoothing at its end. What can be refused is refused now."""
    if not options.smooth:
        if any(is_set(options, name) for name in ("sites", "site_covariates", "cross_validate")):
            raise ValueError(
                "`sites=`, `site_covariates=` and `cross_validate=True` need `smooth=True`"
            )
        return work
    plan = work.task.plan
    reason = why_not_smooth(plan)
    if reason is not None:
        raise ValueError(reason)
    cross_validate = options.cross_validate
    if cross_validate and plan.sector_half_width is not None:
        raise ValueError("cross-validation cannot select by direction; leave one of them out")
    places, covariates = _places_of(work.grid, options.sites, options.site_covariates)
    site_dims = list(work.grid.sizes)
    # This refuses sites with no positions before any of them is fitted.
    SiteLayout.of(places, site_dims, covariates)

    def finish(maps: "xr.Dataset") -> "xr.Dataset":
        maps = work.finish(maps).compute()
        for name, coordinate in places.coords.items():
            if name not in site_dims:
                maps = maps.assign_coords({name: coordinate})
        if FACES in places:
            maps = maps.assign({FACES: places[FACES].variable})
        read_extremes = None
        if cross_validate:
            read_extremes = partial(_extremes_of, work.task, work.grid, maps)
        maps = smoothed(maps, covariates, read_extremes)
        warn(*caution_notes(maps["cautions"].values))
        return maps

    return replace(work, finish=finish, finish_changes_cautions=True)


def _places_of(grid: Grid, sites: Any, covariates: Covariates) -> tuple["xr.Dataset", list[str]]:
    """All that is known of a grid's sites; and the names of their covariates."""
    if sites is None and grid.paths:
        describes_its_sites = is_gridded(grid.paths[0]) or (grid.reading.site and covariates)
        sites = grid.paths[0] if describes_its_sites else None
    places = grid.template.coords.to_dataset().drop_dims(grid.values.dim, errors="ignore")
    # The readers of sites know the sites' dimensions by this variable.
    places["status"] = list(grid.sizes), np.broadcast_to(0, grid.shape)
    return with_places(places, list(grid.sizes), sites, covariates)


def _extremes_of(task: Task, grid: Grid, maps: "xr.Dataset") -> "xr.Dataset":
    """Every site's extremes over the thresholds that it was fitted with, and the year of each."""
    import xarray as xr

    plan = replace(task.plan, chooses_threshold=False)
    if "threshold" in maps:
        grid = replace(grid, maps={"threshold": maps["threshold"].transpose(*grid.sizes).values})
    grid = replace(grid, fields={"values": grid.values})
    value_parts = []
    year_parts = []
    for tile in Tiling.of(grid.shape, sites_per_block(task), grid.shape).tiles.values():
        extremes = draw_extremes(plan, grid.block(tile))
        value_parts.append(extremes.values)
        year_parts.append(plan.year_numbers[np.maximum(extremes.places, 0)])
    dims = (*grid.sizes, "extreme")
    values = _joined(value_parts, np.nan).reshape(*grid.shape, -1)
    years = _joined(year_parts, 0).reshape(*grid.shape, -1).astype(np.int32)
    return xr.Dataset({"values": (dims, values), "blocks": (dims, years)})


def _joined(parts: list[np.ndarray], fill: float) -> np.ndarray:
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widen(part, width, fill) for part in parts])
