"""`jaxev.regional`."""

import os
from collections.abc import Sequence
from typing import Any

from jaxev.pipeline.settings import Reading
from jaxev.workflows.regional import WORKFLOW, RegionalOptions
from jaxev.workflows.regional.result import Regional
from jaxev.workflows.runner import raise_notes, run_at_site, run_on_files


def regional(
    data: Any,
    *,
    regions: Any = None,
    model: str = "auto",
    periods: Any = None,
    level: float = 0.95,
    replicates: int = 1000,
    correlation: float | None = None,
    sites: Any = None,
    site_covariates: str | Sequence[str] = (),
    station_years: float = 500,
    year_start: int = 1,
    min_coverage: float = 0.8,
    seed: int = 0,
    **reading: Any,
) -> Regional:
    """Find return levels by regional L-moments (Hosking and Wallis 1997).

    Each site's level is its mean times the growth curve of its region.

    Args:
        data: Yearly maxima or whole series, as a DataFrame with a column for each site, a DataArray
            or files as for `jaxev grid`; an array with a row for each site; records by name; or a
            table of each site's `n`, `mean`, `t`, `t_3` and `t_4`.
        regions: Each site's region, or the column that holds it; or "influence", which gives each
            site its own region of the sites most like it. By default all sites are one region.
        model: glo, gev, lognormal3, pearson3, gpd, gumbel or kappa. "auto" takes the Z nearest
            zero, and the kappa where none passes.
        periods: Return periods in years. The default is 10 and 100.
        level: The share of the time that an interval should hold the truth.
        replicates: The number of simulated regions behind the tests and the limits.
        correlation: That between the sites' years. By default it is measured, where the years are
            known.
        sites: A table or a file of the sites, with their regions, positions or covariates.
        site_covariates: For regions of influence, the columns by which sites are alike. By default
            they are alike if they are near.
        station_years: How many years a region of influence gathers.
        year_start: For records with times, the month in which a year starts.
        min_coverage: The share of a year that must be observed for its maximum to count.
        seed: The seed of the simulations.
        reading: How the data are read, such as `value`, `site`, `time` and `missing`; see
            `read_record`.

    Returns:
        The regions, the sites and their levels. Its notes are raised as warnings too.

    Raises:
        NoEstimate: If fewer than two sites can be used.
        ValueError: If the options do not suit each other or the data.

    Example:
        >>> import jaxev
        >>> maxima = jaxev.GEV(100, 30, 0.1).sample(0, (8, 40))  # simulated
        >>> regional(maxima, model="gev", replicates=100).describe()["Data"]
        '320 years at 8 sites, in 1 region'
    """
    names = (site_covariates,) if isinstance(site_covariates, str) else tuple(site_covariates)
    options = RegionalOptions(
        regions=regions,
        sites=sites,
        site_covariates=names,
        station_years=station_years,
        model=model,
        periods=periods,
        level=level,
        replicates=replicates,
        correlation=correlation,
        year_start=year_start,
        min_coverage=min_coverage,
        seed=seed,
    )
    if _is_a_path(data):
        data = [data]
    if isinstance(data, Sequence) and data and _is_a_path(data[0]):
        result = run_on_files(WORKFLOW, data, options, Reading(**reading))
    else:
        result = run_at_site(WORKFLOW, data, options, Reading(**reading))
    raise_notes(result.notes)
    assert isinstance(result, Regional)
    return result


def _is_a_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)
