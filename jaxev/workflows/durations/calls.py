"""`jaxev.idf`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxev.numerics.texts import as_tuple
from jaxev.pipeline.settings import Reading, Settings
from jaxev.workflows.durations import WORKFLOW, DurationOptions
from jaxev.workflows.durations.result import IDF
from jaxev.workflows.runner import run_workflow

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class DurationSettings(DurationOptions, Settings):
    """The options of the command, with the other settings that Python takes as well."""


def idf(
    data: Any,
    value: Any = None,
    durations: str | Sequence[str] | None = None,
    *,
    rates: bool = False,
    model: str = "gev",
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    values_are: str | None = None,
    rescale: Sequence[str] = (),
    units: str | Mapping[str, str] | None = None,
    **settings: Any,
) -> "IDF | xr.Dataset":
    """Find intensity-duration-frequency curves that never cross.

    Each duration is fitted by itself. The curves are then moved as little as they can be, in their
    largest ratio, so that the intensity falls and the total rises with duration.

    Args:
        data: A series with times, or a grid of them in xarray; or a table of yearly maxima whose
            columns are named as durations.
        value: The column or variable that holds a series.
        durations: Such as "1h,6h,24h". Each must be a whole number of the record's steps. For a
            table of maxima, the default is all of its durations.
        rates: The values are rates, such as mm/h or a flow, and not the amount in each step.
            This is needed only where their units are not known.
        model: The family at each duration.
        time: A grid's dimension of time, where it is not clear.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        values_are: "instants", "means", "rates", "amounts" or "accumulations", where the data
            leave it open.
        rescale: Factors for stretches that are in other units, such as "2004..2012=1000".
        units: Where the data declare none: such as "m", or "hs=m,dir=rad". Nothing is converted.
        settings: The other fields of `jaxev.Settings`. At one site, the answers to `life=` and
            `return_period_of=` are in each of the result's `analyses`.

    Returns:
        An `IDF` for one site. For a grid, a Dataset whose `return_level`, `lower` and `upper` are
        intensities along `period` and `hours`.

    Raises:
        ValueError: If the durations do not suit the record, if one site has negative values, or if
            the settings ask for minima or for windows of their own.
        NoEstimate: If no duration has an estimate at one site.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> totals = np.random.default_rng(0).gumbel([20, 60], [5, 15], (50, 2))
        >>> curves = idf(pd.DataFrame(totals, columns=["1h", "24h"]), periods=10, interval="none")
        >>> curves.intensities["hours"].tolist()
        [1.0, 24.0]
    """
    if durations is not None and not isinstance(durations, str):
        durations = tuple(durations)
    options = DurationSettings(durations=durations, rates=rates, model=model, **settings)
    reading = Reading(
        value=value,
        time=time,
        missing=tuple(missing),
        keep=tuple(keep),
        values_are=values_are,
        rescale=as_tuple(rescale),
        units=units,
    )
    return run_workflow(WORKFLOW, data, options, reading)
