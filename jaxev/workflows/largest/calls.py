"""`jaxev.r_largest`."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from jaxev.pipeline.settings import Reading
from jaxev.workflows.largest import WORKFLOW, LargestOptions
from jaxev.workflows.largest.result import Largest
from jaxev.workflows.runner import run_workflow

if TYPE_CHECKING:
    import xarray as xr


def r_largest(
    data: Any,
    value: Any = None,
    r: int | None = None,
    *,
    periods: Any = None,
    level: float = 0.95,
    minima: bool = False,
    separation: str = "48h",
    year_start: int = 1,
    min_coverage: float = 0.8,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
) -> "Largest | xr.Dataset":
    """Find return levels from the r largest values of each year (Smith 1986).

    The parameters are those of the GEV of the yearly extreme. The limits are by the profile
    likelihood, and the r-th values are tested as by Bader, Yan and Zhang (2017).

    Args:
        data: A series with times, or a grid of them in xarray; or with no `value`, a table with a
            row for each year.
        value: The column or variable that holds a series.
        r: The number of values from each year, up to 30. By default it is 5 for a series, and all
            the columns of a table. If no year of one site has so many it is lowered, with a note.
        periods: Return periods in years. The default is 10 and 100.
        level: The share of the time that an interval should hold the truth.
        minima: Analyse the r smallest values.
        separation: In a series, a year's values are more than this far apart.
        year_start: In a series, the month in which a year starts.
        min_coverage: In a series, the share of a year that must be observed for it to count.
        time: A grid's dimension of time, where it is not clear.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.

    Returns:
        For one site a `Largest`, which has the fit for every smaller r too. For a grid, a Dataset
        for that r alone.

    Raises:
        ValueError: If a series has no times, or an option is out of its range.
        NoEstimate: If one site has no estimate for the largest r.

    Example:
        >>> import numpy as np
        >>> arrivals = np.random.default_rng(0).exponential(size=(60, 3)).cumsum(axis=1)
        >>> r_largest(100 - 20 * np.log(arrivals)).parameters["r"].tolist()
        [1, 2, 3]
    """
    options = LargestOptions(
        r=r,
        periods=periods,
        level=level,
        minima=minima,
        separation=separation,
        year_start=year_start,
        min_coverage=min_coverage,
    )
    reading = Reading(value=value, time=time, missing=tuple(missing), keep=tuple(keep))
    return run_workflow(WORKFLOW, data, options, reading)
