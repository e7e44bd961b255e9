"""Intensity-duration-frequency curves that never cross: `jaxev idf`."""

from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.registry import Workflow

_YEARLY = "times and a model of yearly maxima"


@dataclass(frozen=True, kw_only=True)
class DurationOptions:
    """The options of intensity-duration-frequency curves.

    Parameters
    ----------
    durations
        Such as 1h,6h,24h. Each is a whole number of the record's steps.
    rates
        The values are rates, such as mm/h or a flow, and not the amount in each step. This is
        needed only where their units are not known.
    model
        The family at each duration, as for jaxev fit.
    method
        How it is fitted, as for jaxev fit.
    prior
        Such as rain, which steadies the shape.
    interval
        As for jaxev fit.
    periods
        Return periods in years, with commas between.
    """

    durations: str | tuple[str, ...] | None = None
    rates: bool = False
    model: Any = "gev"
    method: str | None = None
    prior: Any = None
    interval: str | None = None
    periods: str | tuple[float, ...] | None = None
    seed: int = 0
    year_start: int = option(1, needs=_YEARLY)
    min_coverage: float = option(0.8, needs=_YEARLY)
    level: float = option(0.95, needs="an interval")


WORKFLOW = Workflow(
    name="idf",
    summary="Find intensity-duration-frequency curves that never cross.",
    files=(
        "A series, with --durations; or without them, a table of yearly maxima whose columns are "
        "named as durations; with --out, a grid."
    ),
    topic="Floods and climate",
    options=DurationOptions,
    steps="jaxev.workflows.durations.steps:DurationSteps",
    stored={"IDF": "intensities totals analyses rates name"},
    figures="jaxev.report.floods:DurationFigures",
    maps=True,
    command_defaults={"periods": "2,10,100"},
    csv_starts=(
        r"quantity,hours,period,estimate,lower,upper(,predictive\w*)*\nintensity,",
        r"site_number,(.*,)?hours[,\n]",
    ),
)
