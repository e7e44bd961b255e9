"""The check of the sites' levels against their records, region by region and overall."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.pipeline.exceedance_table import check_answers
from jaxev.spatial.regions.exceedances import pooled_counts
from jaxev.spatial.regions.members import correlation
from jaxev.workflows.regional import RegionalOptions
from jaxev.workflows.regional.grouping import Grouping
from jaxev.workflows.regional.sites import RegionalSites

_MOST_REGIONS_LISTED = 30
_OVERALL = "all sites"


def check_regions(
    sites: RegionalSites,
    grouping: Grouping,
    levels: Float[np.ndarray, "sites periods"],
    periods: Float[np.ndarray, " periods"],
    options: RegionalOptions,
) -> pd.DataFrame | None:
    """Count the station-years over their own site's level. A table of L-moments has none."""
    has_levels = ~np.isnan(levels).any(1)
    if sites.records is None or not has_levels.any():
        return None
    groups = {_OVERALL: np.flatnonzero(has_levels)}
    # A region of influence serves only one site, and so has no count of its own to pool.
    if 1 < len(grouping.names) <= _MOST_REGIONS_LISTED and not options.is_by_influence:
        for name, members in zip(grouping.names, grouping.members, strict=True):
            groups[f"region {name}"] = np.intersect1d(members, groups[_OVERALL])

    years_are_known = sites.maxima is not None
    answers = {}
    for name, members in groups.items():
        if not len(members):
            continue
        maxima = sites.records[members]
        between_sites = options.correlation or 0.0
        if options.correlation is None and years_are_known:
            between_sites = correlation(maxima, np.arange(len(members))[None])[0]
        answers[name] = pooled_counts(
            maxima, levels[members], periods, between_sites, years_are_known
        )
    return check_answers(periods, answers)
