"""Several families on the same yearly extremes: `jaxev families`."""

from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.registry import Workflow

USUAL_FAMILIES = ("gev", "gumbel", "glo", "lognormal3", "pearson3", "log-pearson3", "weibull3")


@dataclass(frozen=True, kw_only=True)
class FamilyOptions:
    """The options of a comparison of families.

    Parameters
    ----------
    models
        A family. Repeat it for several. By default there are seven.
    interval
        profile; or calibrated, which first simulates for each family.
    periods
        Return periods in years, with commas between.
    resamples
        The number of simulations behind the test of each fit.
    """

    models: Any = option(None, flags=("--model",), parsed_as=tuple[str, ...] | None)
    interval: str | None = "profile"
    minima: bool = False
    periods: str | tuple[float, ...] | None = None
    seed: int = 0
    running_mean: str | None = None
    running_total: str | None = None
    year_start: int = option(1, needs="times")
    min_coverage: float = option(0.8, needs="times")
    level: float = option(0.95, needs="an interval")
    resamples: int = option(500, flags=())


WORKFLOW = Workflow(
    name="families",
    summary="Compare families on yearly extremes: AIC, goodness of fit, and their levels.",
    files="One value a year, or a series; with --out, a grid.",
    topic="Floods and climate",
    options=FamilyOptions,
    steps="jaxev.workflows.families.steps:FamilySteps",
    stored={"FamilyComparison": "fits return_levels analyses l_ratios"},
    figures="jaxev.report.floods:FamilyFigures",
    maps=True,
    command_defaults={"periods": "10,100"},
    csv_starts=(
        r"model,period,estimate,lower,upper(,predictive\w*)*\n",
        r"site_number,(.*,)?aic_change[,\n]",
    ),
)
