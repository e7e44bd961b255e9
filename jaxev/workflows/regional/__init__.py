"""`jaxev regional`: index-flood growth curves for regions of sites."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.registry import Workflow

_SERIES = "records with times"


@dataclass(frozen=True, kw_only=True)
class RegionalOptions:
    """How sites are grouped, and what curve each group gets.

    Parameters
    ----------
    regions
        The column that names each site's region; or influence, for a region around each site.
    sites
        A table of the sites, with their names, lon and lat (or x and y) and any covariates; or a
        NetCDF file on the same sites.
    site_covariates
        A coordinate, variable or column that describes each site, such as height or depth. Repeat
        it for several.
    station_years
        How many years a region of influence gathers.
    model
        glo, gev, lognormal3, pearson3, gpd, gumbel or kappa; or auto, for the one whose Z is
        nearest zero.
    periods
        Return periods in years, with commas between.
    level
        The share of the time that an interval should hold the truth.
    replicates
        The number of simulated regions.
    correlation
        That between the sites' years. By default it is measured, where the years are known.
    year_start
        The month in which a year starts.
    min_coverage
        The share of a year that must be observed for its maximum to count.
    seed
        The seed of the simulations.
    """

    regions: Any = None
    sites: Any = option(None, needs='a column as `regions=`, or "influence"', parsed_as=Path)
    site_covariates: tuple[str, ...] = option((), flags=("--site-covariate",))
    station_years: float = option(500, needs='`regions="influence"`')
    model: str = "auto"
    periods: Any = "10,100"
    level: float = 0.95
    replicates: int = 1000
    correlation: float | None = None
    year_start: int = option(1, needs=_SERIES)
    min_coverage: float = option(0.8, needs=_SERIES)
    seed: int = 0

    def __post_init__(self) -> None:
        names = self.site_covariates
        names = (names,) if isinstance(names, str) else tuple(names)
        object.__setattr__(self, "site_covariates", names)

    @property
    def is_by_influence(self) -> bool:
        """Whether each site gets a region of its own, of the sites that are most like it."""
        return isinstance(self.regions, str) and self.regions == "influence"


WORKFLOW = Workflow(
    name="regional",
    summary=(
        "Pool sites by regional L-moments: discordancy, heterogeneity, family and growth curves."
    ),
    files=(
        "Yearly maxima or series, as for jaxev grid; "
        "or a table of each site's n, mean, t, t_3 and t_4."
    ),
    topic="Many sites",
    options=RegionalOptions,
    steps="jaxev.workflows.regional.steps:RegionalSteps",
    stored={"Regional": "regions sites growth return_levels members level replicates name"},
    figures="jaxev.report.regional:RegionalFigures",
    # A person might type this heading, but not a level with so many decimals.
    csv_starts=(r"site,period,estimate,lower,upper(,predictive)?\n(.*,,,\n)*.*,-?\d+\.\d{6}",),
)
