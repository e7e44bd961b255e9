"""`jaxev.attribute`."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxev.pipeline.settings import Progress, Reading
from jaxev.workflows.attribution import WORKFLOW, AttributionOptions
from jaxev.workflows.runner import run_workflow


def attribute(
    data: Any,
    value: Any = None,
    *,
    covariate: str | Sequence[str],
    cooler: float,
    event: int | None = None,
    size: float | None = None,
    at: float | None = None,
    kind: str = "shift",
    model: str = "gev",
    minima: bool = False,
    exclude_event: bool = False,
    covariates: Any = None,
    interval: str = "equal-tailed",
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    year_start: int = 1,
    min_coverage: float = 0.8,
    running_mean: str | None = None,
    running_total: str | None = None,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    members: str | None = None,
    progress: Progress | None = None,
) -> Any:
    """Find how much more likely and more intense an event is than in a cooler climate.

    The models are those of World Weather Attribution (Philip et al. 2020).

    Args:
        data: One value a year, or a series to take each year's extreme from: a DataFrame, or for a
            grid a Dataset or a DataArray.
        value: The column or the variable to use, where there are several.
        covariate: The name of a covariate, such as smoothed global temperature, or of up to four.
            Any after the first keep their values of the event's year in both climates.
        cooler: How much lower the first covariate was, such as 1.2. It must be positive.
        event: The event's year. It is needed unless both `size` and `at` are given.
        size: The event's size, in place of the record's value in its year.
        at: The first covariate in the event's climate, in place of its value in the event's year.
        kind: "shift" moves the distribution, as for temperature; "scale" stretches it, as for rain.
        model: "gev" or "gumbel" for extremes; "normal" or "lognormal" for a season's mean.
        minima: Whether the event is a low.
        exclude_event: Leave the event's year out of the fit. One site's result shows both ways.
        covariates: A table or a file of the covariates by year, where they are not in the data.
        interval: "equal-tailed", of the posterior under a flat prior; "bootstrap"; or "none".
        level: The share of the time that an interval should hold the truth.
        resamples: For the bootstrap, the number of refits to years drawn with replacement.
        seed: The seed of the draws.
        year_start: The month in which a year starts. One that starts in July or later is named for
            its end, as a water year is. A table of plain years keeps its own.
        min_coverage: The share of a year that must be observed for its extreme to count.
        running_mean: Take the extremes of the means over a window this long, such as "3d".
        running_total: Take those of the totals over a window this long.
        time: A grid's dimension of time, where that is not clear.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        members: The column or dimension that labels the runs of an ensemble. Their years are
            pooled, each with the mean of the runs' covariates, and `size` must be given.
        progress: For a grid, called with the sites that are done and their total.

    Returns:
        For one site an `Attribution`, and for a grid a Dataset of maps. Each holds its notes, which
        are raised as warnings too.

    Raises:
        NoEstimate: If one site has under 15 years, or its fit fails.
        ValueError: If the options do not suit each other or the data.

    Example:
        >>> import jaxev, numpy as np, pandas as pd
        >>> gmst = np.linspace(0, 1.2, 70)
        >>> maxima = jaxev.GEV(30 + 2 * gmst, 1.5, 0.0).sample(0)  # simulated
        >>> table = pd.DataFrame({"year": range(1951, 2021), "tx": maxima, "gmst": gmst})
        >>> heat = attribute(table, "tx", covariate="gmst", cooler=1.2, event=2020, interval="none")
        >>> bool(heat.to_dict()["probability_ratio"]["estimate"] > 1)
        True
    """
    options = AttributionOptions(
        covariate=(covariate,) if isinstance(covariate, str) else tuple(covariate),
        cooler=cooler,
        event=event,
        size=size,
        at=at,
        kind=kind,
        model=model,
        minima=minima,
        exclude_event=exclude_event,
        covariates=covariates,
        interval=interval,
        level=level,
        resamples=resamples,
        seed=seed,
        running_mean=running_mean,
        running_total=running_total,
        year_start=year_start,
        min_coverage=min_coverage,
        members=members,
        progress=progress,
    )
    reading = Reading(value=value, time=time, missing=tuple(missing), keep=tuple(keep))
    return run_workflow(WORKFLOW, data, options, reading)
