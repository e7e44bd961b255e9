"""`jaxev.analyse_response` and `jaxev.sea_states`."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxev.metocean.responses import Response, SeaStates
from jaxev.numerics.notes import warn
from jaxev.pipeline.options import unused_option_notes, watch
from jaxev.pipeline.settings import Reading
from jaxev.workflows.metocean import StormOptions, as_names
from jaxev.workflows.metocean.calls import run_on_record
from jaxev.workflows.metocean.site import open_sea_site
from jaxev.workflows.metocean.storm_settings import check_storm_options, require_storm_keywords
from jaxev.workflows.response import WORKFLOW, ResponseOptions
from jaxev.workflows.response.result import ResponseAnalysis
from jaxev.workflows.response.states import states_of


def analyse_response(
    data: Any,
    value: Any,
    companions: str | Sequence[str],
    response: Response | str,
    parameters: Any = None,
    *,
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> ResponseAnalysis:
    """Find the return values of a function of the sea state, such as base shear.

    Args:
        data: A DataFrame or Dataset of one site's sea states.
        value: The variable whose lulls divide the storms. The response's GPD has as many storms as
            this has over its threshold.
        companions: The other columns that the response uses.
        response: A JAX function of the columns by name and of the `parameters`, which gives a
            number for each sea state, or a `ShortTerm` law of its cycles. Or a formula, such as
            "hs**2 / tz".
        parameters: Any pytree of numbers. Each level's derivative in each of them is given.
        duration: That of each sea state, such as "3h". By default it is the record's step.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        settings: As for `joint`.

    Returns:
        The levels, their derivatives and their design points. Their `notes` are raised as warnings
        too.

    Raises:
        ValueError: If the options do not suit the data, the response is not a number in some sea
            state, or there are too few storms.
    """
    require_storm_keywords(settings)
    options = ResponseOptions(
        formula=response,
        companions=as_names(companions),
        parameters=parameters,
        duration=duration,
        **settings,
    )
    return run_on_record(WORKFLOW, ResponseAnalysis, data, value, options, missing, keep)


def sea_states(
    data: Any,
    value: Any,
    companions: str | Sequence[str] = (),
    *,
    duration: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> SeaStates:
    """Divide a record into storms, for `response_level`.

    The arguments are those of `analyse_response`.

    Returns:
        The sea states that have every variable, with their durations and their storms.

    Raises:
        ValueError: If the options do not suit the data, or the main variable has no estimate.
    """
    require_storm_keywords(settings)
    options = StormOptions(**settings)
    check_storm_options(options)
    watched = watch(options)
    reading = Reading(value=value, missing=tuple(missing), keep=tuple(keep))
    site = open_sea_site(data, value, as_names(companions), watched, reading)
    states = states_of(site, duration)
    warn(*unused_option_notes(watched))
    return states
