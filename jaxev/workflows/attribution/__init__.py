"""`jaxev attribute`: how much more likely an event has become, at one site or on a grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxev.pipeline.options import option
from jaxev.pipeline.settings import Progress
from jaxev.workflows.registry import Workflow


@dataclass(frozen=True, kw_only=True)
class AttributionOptions:
    """The event, the two climates, and how they are compared.

    Parameters
    ----------
    covariate
        Such as smoothed global temperature. Repeat it for others, which keep their values of the
        event's year in both climates.
    cooler
        How much lower the first covariate was in the cooler climate, such as 1.2.
    event
        The event's year.
    size
        That of the event, in place of the record's value in its year.
    at
        The first covariate in the event's climate, in place of its value in the event's year.
    kind
        shift moves the distribution, as for temperature; scale stretches it, as for rain.
    model
        gev or gumbel for extremes; normal or lognormal for a season's mean.
    minima
        The event is a low.
    exclude_event
        Leave the event's year out of the fit.
    covariates
        A table of the covariates by year, where they are not in the data.
    interval
        equal-tailed, of the posterior; bootstrap; or none.
    members
        The column or dimension that labels the runs of an ensemble. Their years are pooled, each
        with the mean of the runs' covariates, and the event's size must be given.
    progress
        For a grid in memory, called with the sites that are done and their total.
    """

    covariate: tuple[str, ...]
    cooler: float
    event: int | None = None
    size: float | None = None
    at: float | None = None
    kind: str = "shift"
    model: str = "gev"
    minima: bool = False
    exclude_event: bool = option(False, needs="an event that is in the record")
    covariates: Any = option(None, parsed_as=Path)
    interval: str = "equal-tailed"
    level: float = option(0.95, needs="an interval")
    resamples: int = option(1000, needs='`interval="bootstrap"`')
    seed: int = 0
    running_mean: str | None = None
    running_total: str | None = None
    year_start: int = 1
    min_coverage: float = 0.8
    members: str | None = None
    progress: Progress | None = option(None, needs="a grid", flags=())

    def __post_init__(self) -> None:
        names = (self.covariate,) if isinstance(self.covariate, str) else tuple(self.covariate)
        object.__setattr__(self, "covariate", names)


WORKFLOW = Workflow(
    name="attribute",
    summary="Find how much more likely, and more intense, an event has become.",
    files="One value a year, or a series to take each year's extreme from; with --out, a grid.",
    topic="Floods and climate",
    options=AttributionOptions,
    steps="jaxev.workflows.attribution.steps:AttributionSteps",
    stored={
        "Attribution": (
            "answers other_way parameters loglik record now event size excluded question members "
            "event_date"
        )
    },
    figures="jaxev.report.attribution:AttributionFigures",
    maps=True,
    csv_starts=(
        r"quantity,estimate,lower,upper\nreturn_period,",
        r"site_number,(.*,)?probability_ratio[,\n]",
    ),
)
