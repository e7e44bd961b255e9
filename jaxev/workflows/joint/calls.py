"""`jaxev.joint`."""

from collections.abc import Collection, Sequence
from typing import Any

from jaxev.workflows.joint import DEFAULT_CONTOUR, WORKFLOW, JointOptions, Region
from jaxev.workflows.joint.result import Joint
from jaxev.workflows.metocean import as_names
from jaxev.workflows.metocean.calls import run_on_record
from jaxev.workflows.metocean.storm_settings import require_storm_keywords


def joint(
    data: Any,
    value: Any,
    companions: str | Sequence[str],
    *,
    direction: str | None = None,
    sectors: int | Sequence[float] = 8,
    contour: str | Sequence[str] | None = DEFAULT_CONTOUR,
    form: str = "omae2020",
    dependence_quantile: float = 0.7,
    constrained: bool = True,
    failure: Region | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Joint:
    """Find the values that come with a variable's return levels, and environmental contours.

    The model is that of Heffernan and Tawn (2004). For a grid, see `analyse_grid`.

    Args:
        data: A DataFrame or Dataset of one site: a series, or a list of independent storms.
        value: The main variable, such as "hs", whose peaks define the storms.
        companions: The others, such as ["tz", "wind"]. Each is taken at the time of the peak.
        direction: A column of directions. Each of the `sectors` then gets its own model too.
        sectors: The number of equal sectors, of which the first is centred on north; or the edges
            between them, in degrees.
        contour: "direct-iform", "iform", "isorm", "direct-sampling" or "highest-density"; several;
            or None. All but the first are only for a wave height with its period.
        form: The model behind all contours but the first; see `fit_sea_states`.
        dependence_quantile: Of the storms, over which the dependence and the companions' tails are
            fitted.
        constrained: Keep to the constraints of Keef, Papastathopoulos and Tawn (2013).
        failure: A region whose chance is wanted: a formula such as "hs > 9 and tz < 10", or a
            function of the columns by name.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        settings: `threshold`, `quantile`, `separation`, `years`, `unlisted`, `members`, `months`,
            `periods`, `level`, `resamples` and `seed`, as for `analyse`.

    Returns:
        The joint extremes. Their `notes` are raised as warnings too.

    Raises:
        ValueError: If the options do not suit each other or the data, or there are too few joint
            extremes.
    """
    require_storm_keywords(settings)
    options = JointOptions(
        companions=as_names(companions),
        direction=direction,
        sectors=sectors,
        # To the options, as to the command, None is the default contour.
        contour=as_names(contour or ()),
        form=form,
        dependence_quantile=dependence_quantile,
        constrained=constrained,
        failure=failure,
        **settings,
    )
    return run_on_record(WORKFLOW, Joint, data, value, options, missing, keep)
