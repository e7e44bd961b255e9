"""Return values of any function of the sea state, and its design points: `jaxev response`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.metocean import COMPANION_FLAGS, TOPIC, StormOptions, as_names
from jaxev.workflows.registry import Workflow


@dataclass(frozen=True, kw_only=True)
class ResponseOptions(StormOptions):
    """A response, and the variables that it depends on.

    Parameters
    ----------
    formula
        The response in each sea state, in the names of the columns, such as "hs**2 / tz".
    companions
        Another variable, such as a period or the wind. Repeat it for several.
    parameters
        Any pytree, which is passed to a response that is a function.
    duration
        Of each sea state, such as 3h. By default it is the record's step.
    """

    formula: str | Callable[..., Any] = option()
    companions: tuple[str, ...] = option((), flags=COMPANION_FLAGS)
    parameters: Any = option(None, flags=(), needs="a response that is a function")
    duration: str | None = option(None, flags=(), needs="a response that gives a ShortTerm law")

    def __post_init__(self) -> None:
        object.__setattr__(self, "companions", as_names(self.companions))


WORKFLOW = Workflow(
    name="response",
    summary=(
        "Find the return values of a response to the sea state, and its most likely design points."
    ),
    files="One site's record.",
    topic=TOPIC,
    options=ResponseOptions,
    steps="jaxev.workflows.response.steps:ResponseSteps",
    stored={
        "ResponseAnalysis": (
            "return_levels design_points gradient storms name years extremes level units"
        )
    },
    figures="jaxev.report.metocean_figures:ResponseFigures",
    csv_starts=(r"quantity,period,estimate,lower,upper(,predictive.*)?\nresponse,",),
)
