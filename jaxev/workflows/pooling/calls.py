"""`jaxev.pool`."""

from typing import Any

from jaxev.numerics.types import Numeric
from jaxev.pipeline.settings import Reading
from jaxev.records.storm_table import StormTable
from jaxev.workflows.pooling import WORKFLOW, PoolOptions
from jaxev.workflows.pooling.result import Pooled
from jaxev.workflows.runner import run_workflow


def pool(
    storms: Any,
    *,
    threshold: float,
    years: float,
    periods: Numeric = 100,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    interval: str = "deflated-profile",
) -> Pooled:
    """Fit one GPD to all sites, with intervals that allow for their dependence.

    Args:
        storms: A DataFrame or an array of peaks, with shape (storms, sites) and NaN where one is
            missing. `jaxev.match_storms` makes such a table from series.
        threshold: Values above this are exceedances.
        years: The length of the record.
        periods: Return periods in years. The levels are those of any one site.
        level: The share of the time that an interval should hold the truth.
        resamples: The number of resamples of whole storms.
        seed: The seed of the resampling.
        interval: "deflated-profile", the calibrated interval of as many independent values as the
            table is worth; or the "studentised-bootstrap" of Jonathan and Ewans (2007), which
            runs short.

    Returns:
        The common fit, with its parameters and return levels. Its notes are raised as warnings too.

    Raises:
        NoEstimate: If under ten storms exceed the threshold, or the fitted xi is -0.5 or less.
        ValueError: If the table or an option is unusable.

    Example:
        >>> import jaxev
        >>> storms = jaxev.GPD(2.5, 1.0, 0.0).sample(0, (150, 4))  # simulated
        >>> level = pool(storms, threshold=2.5, years=50, resamples=100).return_levels.loc[100]
        >>> bool(level["lower"] < level["estimate"] < level["upper"])
        True
    """
    options = PoolOptions(
        threshold=threshold,
        years=years,
        periods=periods,
        level=level,
        resamples=resamples,
        seed=seed,
        interval=interval,
    )
    # These rows are storms even if they have times, and so must not be matched again.
    return run_workflow(WORKFLOW, StormTable(storms, None), options, Reading())
