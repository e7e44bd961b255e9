"""Smoothing as the last stage of a grid's analysis."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxev.records.gridded import Field
from jaxev.workflows.grid.block import extremes_of, sites_per_block
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.smoothing.layout import Covariates, Layout, with_places
from jaxev.workflows.smoothing.maps import why_not_smooth
from jaxev.workflows.smoothing.results import smoothed
from jaxev.pipeline.grid.tiles import Tiling


def site_extremes(plan: Plan, field: Field, threshold: Any = None) -> Any:
    """Every site's extremes and the year of each, as a Dataset. `threshold` is a map of them."""
    import xarray as xr

    shape = tuple(field.template.sizes[name] for name in field.sites)
    tiles = Tiling.of(shape, sites_per_block(plan, len(field.times)), shape).tiles.values()
    parts = [
        extremes_of(
            plan,
            field.load(tile).reshape(-1, len(field.times)),
            None if threshold is None else threshold[tile].ravel(),
        )
        for tile in tiles
    ]
    values = np.full((*shape, max(x.extremes.shape[1] for x in parts)), np.nan)
    blocks, cautions = np.zeros(values.shape, np.int32), np.zeros(shape, np.int32)
    for tile, drawn in zip(tiles, parts, strict=True):
        cautions[tile] = drawn.cautions.reshape(cautions[tile].shape)
        for whole, part in ((values, drawn.extremes), (blocks, drawn.blocks)):
            view = whole[tile][..., : part.shape[1]]
            view[...] = part.reshape(view.shape)
    dims = *field.sites, "extreme"
    return xr.Dataset(
        {"values": (dims, values), "blocks": (dims, blocks), "cautions": (field.sites, cautions)}
    )


def last_stage(
    plan: Plan, field: Field, smooth: bool, sites: Any, covariates: Covariates, cross_validate: bool
) -> Callable[[Any], Any]:
    """What to do to the result. Whatever can be refused is refused now, before the sites are fitted."""
    if not smooth:
        if sites is not None or len(covariates) or cross_validate:
            raise ValueError("--sites, --site-covariate and --cross-validate need --smooth")
        return lambda result: result
    if reason := why_not_smooth(plan.specification, plan.settings.prior):
        raise ValueError(reason)
    if cross_validate and plan.settings.direction:
        raise ValueError("cross-validation cannot select by direction; leave one of them out")
    template, dims = field.template, list(field.sites)
    bare = template.coords.to_dataset().drop_dims(field.dim, errors="ignore")
    bare["status"] = dims, np.broadcast_to(0, [template.sizes[name] for name in dims])
    bare, names = with_places(bare, dims, sites, covariates, None, None)
    Layout.of(bare, dims, names)

    def finish(result: Any) -> Any:
        result = result.compute()
        result = result.assign_coords({k: x for k, x in bare.coords.items() if k not in dims})
        result = result.assign({k: x.variable for k, x in bare.items() if k != "status"})
        threshold = result["threshold"].transpose(*dims).values if "threshold" in result else None
        records = (lambda: site_extremes(plan, field, threshold)) if cross_validate else None
        return smoothed(result, names, records)

    return finish
