"""What a smoothed result records of its fields, and of how well they predict."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.spatial.field import SmoothField
from jaxev.spatial.validation import SCORES, Records, cross_validate
from jaxev.workflows.smoothing.maps import SiteMap

if TYPE_CHECKING:
    import xarray as xr


def describe_fields(site_map: SiteMap, field: SmoothField, covariates: list[str]) -> dict[str, Any]:
    """The attribute `smoothing`: the layout, and how each field varies over it."""
    names = ["log loc", "log(scale / loc)"] if field.link.ratio else ["loc", "log scale"]
    names += site_map.family.field_names()[2:]

    # This is the correlogram of the errors at one spacing.
    dependence = field.dependence
    decay = np.exp(-(dependence.length**-dependence.power))
    correlation = (1 - dependence.nugget) * (dependence.common + (1 - dependence.common) * decay)

    priors = field.priors
    figures = {
        "smooth": np.exp(priors.smooth) * field.unit,
        "rough": np.exp(priors.rough) * field.unit,
        "own": np.exp(priors.nugget) * field.unit,
        "length": np.exp(priors.smooth_length) * field.spacing,
        "error_correlation": np.median(correlation, 0),
    }
    by_field = {}
    for number, name in enumerate(names):
        by_field[name] = {key: float(values[number]) for key, values in figures.items()}
    return {
        "layout": site_map.layout.kind,
        "covariates": covariates,
        "spacing": field.spacing,
        "distance": "km" if site_map.layout.is_geographic else "",
        "fields": by_field,
    }


def held_out_scores(
    site_map: SiteMap, field: SmoothField, extremes: "xr.Dataset"
) -> list[dict[str, Any]]:
    """Cross-validate one map, with a row for each score and each way of holding data out.

    Args:
        site_map: The sites' own results.
        field: Their smooth field.
        extremes: Each site's `values`, and the year of each as `blocks`.
    """
    is_water = site_map.is_water
    by_site = SiteMap(extremes, site_map.layout)
    values = np.where(site_map.is_dry[:, None], np.nan, site_map.sign * by_site["values"])
    records = Records(
        values=values[is_water],
        blocks=by_site["blocks"][is_water],
        threshold=site_map.threshold[is_water],
        years=site_map.estimates.years,
    )
    link = field.link
    seed = site_map.settings["seed"]
    scores = cross_validate(link.family, site_map.method, records, field.places, link.ratio, seed)
    rows = []
    for held_out, comparison in scores.items():
        for number, score in enumerate(SCORES):
            figures = {key: float(column[number]) for key, column in comparison._asdict().items()}
            rows.append({"held_out": held_out, "score": score} | figures)
    return rows
