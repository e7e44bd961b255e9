"""`jaxev.smooth_grid`: a grid's result in, the same variables out, with strength borrowed."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status
from jaxev.spatial.field import SmoothField
from jaxev.spatial.validation import SCORES, Records, cross_validate
from jaxev.pipeline.datasets import annotate
from jaxev.workflows.smoothing.layout import Covariates, Layout, with_places
from jaxev.workflows.smoothing.maps import (
    RAW,
    SiteMap,
    each_map,
    site_dims,
    spatial_algebra,
    unsmoothed,
)

Results = dict[str, np.ndarray]
LEVELS = ("return_level", "lower", "upper")


def levels_by_name(levels: np.ndarray, sign: int) -> Results:
    """From the estimates and limits of an upper tail, along the last axis."""
    order = (0, 1, 2) if sign > 0 else (0, 2, 1)
    return {name: sign * levels[..., i] for name, i in zip(LEVELS, order, strict=True)}


def parameters_by_name(
    one: SiteMap, field: SmoothField, mean: np.ndarray, threshold: np.ndarray
) -> Results:
    """For peaks, over the threshold if that is in the support, and else over the common rate's level."""
    family, found = one.family, {}
    loc, scale, shape = field.parameters(mean).T
    if family.uses_threshold:
        threshold = np.where(scale + shape * (threshold - loc) > 0, threshold, loc)
        z = (threshold - loc) / scale
        rate = field.rate * np.exp(-np.asarray(family.reduce(z, shape)))
        found = {"threshold": one.sign * threshold, "rate": rate}
        over = np.log(field.rate)
        new = (
            loc + scale * np.asarray(family.expand(over, shape))
            if family.fits_location
            else threshold
        )
        loc, scale = new, scale + shape * (new - loc)
    named = dict(zip(family.field_names(), (one.sign * loc, scale, shape), strict=False))
    return found | {name: named[name] for name in family.parameter_names()}


def _contradicts(one: SiteMap, field: SmoothField, found: Results, moments: tuple) -> np.ndarray:
    """Whether the little that a site has seen is at odds with what its neighbours would lend it."""
    own = one.estimates.only(one.water)
    if one.family.uses_threshold:
        return own.n + 4 * np.sqrt(own.n + 4) < found["rate"] * own.years / 1.5
    loc, scale, _ = field.parameters(moments[0]).T
    doubt = moments[1][:, 0, 0] * (loc**2 if field.link.ratio else 1) + 2 * scale**2 / own.n
    return np.abs(own.theta[:, 0] - loc) > 4 * np.sqrt(doubt)


def _outgrown(one: SiteMap, found: Results) -> np.ndarray:
    """The cautions on a site's own levels that do not hold of the new ones."""
    fine = one["cautions"] & int(Caution.FAR_BEYOND | Caution.IMPOSSIBLE) == 0
    own = {
        name: one.raw[name].transpose(*one.layout.dims, "period").values.reshape(len(fine), -1)
        for name in LEVELS
    }

    def is_usual(names: tuple[str, ...]) -> np.ndarray:
        """Within what has passed without a caution elsewhere on the map."""
        passed, new = np.stack([own[x][fine] for x in names]), np.stack([found[x] for x in names])
        least, most = (f.reduce(passed, (0, 1), initial=np.nan) for f in (np.fmin, np.fmax))
        return ((new >= least) & (new <= most) | np.isnan(new)).all((0, 2))

    return Caution.FAR_BEYOND.where(is_usual(LEVELS[:1])) | Caution.IMPOSSIBLE.where(
        is_usual(LEVELS)
    )


def _at_sites(one: SiteMap, field: SmoothField) -> tuple[Results, np.ndarray]:
    """The new results at each site in the water; and which of them stand."""
    raw, sites, threshold = one.raw, np.arange(one.water.sum()), one.threshold[one.water]
    moments = field.posterior(field.spots(sites), sites)
    levels = field.levels(*moments, raw["period"].values, raw.attrs["level"])
    short = levels[:, :, 0] <= threshold[:, None]
    levels = np.where(short[:, :, None], np.nan, np.fmax(levels, threshold[:, None, None]))
    found = levels_by_name(levels, one.sign) | parameters_by_name(one, field, moments[0], threshold)
    status = np.where(field.usable, Status.OK, Status.BORROWED)
    odd = ~field.usable & _contradicts(one, field, found, moments)
    cautions = one["cautions"][one.water]
    cautions = cautions & ~_outgrown(one, found)
    found |= {
        "status": status,
        "interval_status": np.where(short, Status.SHORT_PERIOD, status[:, None]),
        "cautions": cautions | Caution.DISAGREES.where(field.disagrees | odd),
        "surprise": field.surprise,
    }
    sheltered = odd & one.family.uses_threshold
    return found, np.isfinite(moments[0][:, 0]) & ~one.is_dry[one.water] & ~sheltered


def _summary(one: SiteMap, field: SmoothField, covariates: list[str]) -> dict[str, Any]:
    first, second = ("log loc", "log(scale / loc)") if field.link.ratio else ("loc", "log scale")
    names = [first, second, *one.family.field_names()[2:]]
    white, common, reach, power, _ = field.dependence
    beside = (1 - white) * (common + (1 - common) * np.exp(-(reach**-power)))
    deviations = np.exp([field.priors.smooth, field.priors.rough, field.priors.nugget]) * field.unit
    figures = zip(
        *deviations,
        np.exp(field.priors.smooth_length) * field.spacing,
        np.median(beside, 0),
        strict=True,
    )
    keys = "smooth", "rough", "own", "length", "error_correlation"
    return {
        "layout": one.layout.kind,
        "covariates": covariates,
        "spacing": field.spacing,
        "distance": "km" if one.layout.geographic else "",
        "fields": {
            name: dict(zip(keys, map(float, row), strict=True))
            for name, row in zip(names, figures, strict=True)
        },
    }


def _never_smoothed(raw: Any) -> list[str]:
    """Other design values, such as single wave heights, which would not match the new levels."""
    return [
        name
        for name, variable in raw.data_vars.items()
        if {"period", "size", "risk"} & set(variable.dims)
        and name not in (*LEVELS, "interval_status")
    ]


def _blank(raw: Any, family: Any) -> Any:
    """With the sites' own results under both names, and room for what is new."""
    changed = [
        *LEVELS,
        *family.parameter_names(),
        "threshold",
        "status",
        "interval_status",
        "cautions",
    ]
    result = raw.assign({RAW + name: raw[name] for name in changed if name in raw}).copy(deep=True)
    result = result.rename({name: RAW + name for name in _never_smoothed(raw)})
    result["surprise"] = np.nan * raw["n"]
    if family.uses_threshold:
        result["rate"] = raw["n"] / raw["years"]
    return result


def smoothed(raw: Any, covariates: list[str], records: Callable[[], Any] | None = None) -> Any:
    """Of a result that knows its places. With the `records`, as a Dataset, it is cross-validated."""
    layout, raw = Layout.of(raw, site_dims(raw), covariates), raw.compute()
    result, summary, scores = _blank(raw, SiteMap(raw, layout).family), None, []
    extremes = None if records is None else records()
    with spatial_algebra():
        for at, one in each_map(raw, layout):
            field = one.smoothed()
            found, stands = _at_sites(one, field)
            changed = np.zeros(len(one.water), bool)
            changed[one.water] = stands

            def view(name: str, at: dict = at) -> np.ndarray:
                return result[name].isel(at).transpose(*layout.dims, ...).values

            for name in found.keys() & result.keys():
                view(name)[changed.reshape(layout.shape)] = found[name][stands]
            view("cautions")[(~changed & ~one.land).reshape(layout.shape)] |= int(
                Caution.NOT_SMOOTHED
            )
            summary = summary or _summary(one, field, covariates)
            if extremes is not None:
                scores.append(_scores(one, field, extremes.isel(at)))
    warn(*caution_notes(result["cautions"].values & int(Caution.DISAGREES | Caution.NOT_SMOOTHED)))
    if left := [RAW + x for x in _never_smoothed(raw) if not x.endswith(("_lower", "_upper"))]:
        warn(f"these stay each site's own, and are not smoothed: {', '.join(left)}")
    for name in {"surprise", "rate", "land", "mesh_faces"} & set(result):
        annotate(result, name)
    for name in [x for x in result if x.startswith(RAW)]:
        result[name].attrs["long_name"] = f"site by site, {result[name].attrs['long_name']}"
    result.attrs |= {"raw_interval": raw.attrs["interval"], "interval": "smoothed"}
    result.attrs["smoothing"] = json.dumps(summary)
    return result.assign_attrs(cross_validation=json.dumps(scores)) if scores else result


def _scores(one: SiteMap, field: SmoothField, extremes: Any) -> list[dict[str, Any]]:
    values, blocks = (
        extremes[name].transpose(*one.layout.dims, ...).values.reshape(len(one.water), -1)
        for name in ("values", "blocks")
    )
    values = np.where(one.is_dry[:, None], np.nan, one.sign * values)
    records = Records(*(x[one.water] for x in (values, blocks, one.threshold, one.estimates.years)))
    link = field.link
    found = cross_validate(
        link.family, one.method, records, field.places, link.ratio, one.settings["seed"]
    )
    return [
        {"held_out": held, "score": score} | {k: float(x[i]) for k, x in row._asdict().items()}
        for held, row in found.items()
        for i, score in enumerate(SCORES)
    ]


def cross_validation_table(result: Any) -> Any:
    """The scores of a result made with `cross_validate=True`, as a DataFrame. Less is better.

    `plain` is each site's own fit for held-out years, and the nearest site's for held-out sites.
    `error` is the standard error of the difference. Several maps are averaged.
    """
    import pandas as pd

    if "cross_validation" not in result.attrs:
        raise ValueError("this result was not cross-validated; use cross_validate=True")
    rows = [row for each in json.loads(result.attrs["cross_validation"]) for row in each]
    return pd.DataFrame(rows).groupby(["held_out", "score"], sort=False).mean().reset_index()


def smooth_grid(
    result: Any,
    *,
    sites: Any = None,
    site_covariates: Covariates = (),
    faces: Any = None,
    land: Any = None,
) -> Any:
    """Improve each site's levels with those of its neighbours. The sites' own are kept as `raw_*`.

    Args:
        result: of `analyse_grid` or `open_result`.
        sites: positions and covariates, where the result lacks them: a table with a column of the
            sites' names, or a Dataset on the same sites; or a file of either.
        site_covariates: such as height or depth: names of coordinates or of columns in `sites`, or
            a mapping from names to values.
        faces: for a mesh, the nodes of each face, counted from 0 and padded with -1.
        land: true where nothing is estimated and nothing passes. By default, the cells of a grid or
            mesh that have no data.
    """
    raw = unsmoothed(result)
    return smoothed(*with_places(raw, site_dims(raw), sites, site_covariates, faces, land))
