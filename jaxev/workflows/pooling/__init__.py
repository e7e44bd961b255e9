"""Site averaging, `jaxev pool`: one GPD for a table of storms by sites."""

from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.registry import Workflow

DEFLATED_PROFILE = "deflated-profile"
STUDENTISED_BOOTSTRAP = "studentised-bootstrap"
_SERIES = "series with times"


@dataclass(frozen=True, kw_only=True)
class PoolOptions:
    """How to pool sites.

    Parameters
    ----------
    threshold
        Values above this are exceedances.
    years
        The length of the record. The default comes from its times.
    separation
        Where there are times, a lull at all sites longer than this ends a storm.
    unlisted
        What the times with no row are: quiet, where only high values are listed, or missing.
    periods
        Return periods in years, with commas between.
    interval
        deflated-profile, or studentised-bootstrap, which runs short.
    level
        The share of the time that an interval should hold the truth.
    resamples
        The number of resamples of the storms.
    seed
        The seed of the resampling.
    """

    threshold: float
    years: float | None = None
    separation: str = option("48h", needs=_SERIES)
    unlisted: str | None = option(None, needs=_SERIES)
    periods: Any = "10,100"
    interval: str = DEFLATED_PROFILE
    level: float = 0.95
    resamples: int = 1000
    seed: int = 0


WORKFLOW = Workflow(
    name="pool",
    summary="Fit one GPD to neighbouring sites, with intervals that allow for their dependence.",
    files="A table with one row a storm and one column a site; or series, as a table or as NetCDF.",
    topic="Many sites",
    options=PoolOptions,
    takes_one_file=True,
    steps="jaxev.workflows.pooling.steps:PoolSteps",
    stored={
        "Pooled": (
            "fit parameters return_levels sites rank_correlations effective_sites storms years "
            "level failures interval design_effect units span_years"
        )
    },
    figures="jaxev.report.pooling:PoolFigures",
    csv_starts=(r"quantity,estimate,lower,upper,naive_lower,naive_upper(,predictive.*)?\n",),
)
