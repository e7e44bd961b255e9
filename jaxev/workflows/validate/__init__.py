"""`jaxev validate`: any settings, scored on years that they were not fitted to."""

from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.pipeline.settings import Extraction, Inference, Modelling
from jaxev.workflows.registry import Workflow


@dataclass(frozen=True, kw_only=True)
class ValidateOptions(Inference, Modelling, Extraction):
    """The settings that are scored, their rivals, and how the years are split.

    Parameters
    ----------
    fit_years
        How many of each site's years are fitted. The rest are held out. The default is 30, or two
        thirds of the median record if that is less.
    splits
        The number of random splits. There is also one in order of time.
    compare
        Another method, as a change to the settings: such as "method=pwm", or with a name and
        several changes, "light: model=gumbel method=pwm". Repeat it for several.
    periods
        Return periods in years, with commas between.
    """

    fit_years: int | None = None
    splits: int = 10
    compare: Any = option((), parsed_as=tuple[str, ...])
    periods: Any = "10,100"
    # A record's years are counted from its times, since some of them are held out.
    years: float | None = option(None, flags=())


WORKFLOW = Workflow(
    name="validate",
    summary="Score levels on held-out years, and rank methods: exceedances, quantile score, CRPS.",
    files="Yearly maxima or series: one site as for jaxev fit, or many as for jaxev grid.",
    topic="Many sites",
    options=ValidateOptions,
    steps="jaxev.workflows.validate.steps:ValidateSteps",
    stored={"Validation": "scores sites methods predictive_bases fit_years splits"},
    figures="jaxev.report.validation:ValidationFigures",
    csv_starts=(r"split,period,method,level,held_out,",),
)
