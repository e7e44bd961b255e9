"""Associated values, environmental contours and failure regions: `jaxev joint`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jaxev.pipeline.options import option
from jaxev.workflows.metocean import COMPANION_FLAGS, GRID_CSV_START, TOPIC, StormOptions, as_names
from jaxev.workflows.registry import Workflow

DEFAULT_CONTOUR = "direct-iform"
NO_CONTOUR = "none"
# A formula, or a function of the columns by name.
Region = str | Callable[[dict[str, Any]], Any]


@dataclass(frozen=True, kw_only=True)
class JointOptions(StormOptions):
    """Which variables go together, and what is wanted of them.

    Parameters
    ----------
    companions
        Another variable, such as a period or the wind. Repeat it for several.
    dependence_quantile
        Of the storms, over which the dependence and the other variables' tails are fitted.
    constrained
        Whether the dependence keeps to the constraints of Keef et al. The flag turns them off.
    direction
        A column of directions. Each sector then gets its own associated values too.
    contour
        direct-iform (the default), iform, isorm, direct-sampling, highest-density or none. Repeat
        it for several. All but the first are only for a wave height with its period. A CSV file
        holds their points.
    form
        The model of height and period behind all contours but direct-iform: omae2020 or dnv.
    failure
        A region whose chance is wanted, such as "hs > 9 and tz < 10".
    """

    companions: tuple[str, ...] = option((), flags=COMPANION_FLAGS)
    dependence_quantile: float = 0.7
    constrained: bool = option(True, flags=("--unconstrained",))
    direction: str | None = None
    sectors: int | Sequence[float] = option(8, needs="`direction=` at one site", parsed_as=int)
    contour: tuple[str, ...] | None = None
    form: str = option("omae2020", needs="a contour other than direct-iform")
    failure: Region | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "companions", as_names(self.companions))
        if self.contour is not None:
            object.__setattr__(self, "contour", as_names(self.contour))

    @property
    def contour_kinds(self) -> list[str]:
        """The kinds of contour that are wanted, each once."""
        if self.contour is None:
            return [DEFAULT_CONTOUR]
        return [kind for kind in dict.fromkeys(self.contour) if kind != NO_CONTOUR]


WORKFLOW = Workflow(
    name="joint",
    summary="Find the values that come with each return level, and environmental contours.",
    files="One site's record; or with --out, a grid's, for its associated values.",
    topic=TOPIC,
    options=JointOptions,
    steps="jaxev.workflows.joint.steps:JointSteps",
    stored={
        "Joint": (
            "analysis associated contours dependence margins chi sectors failure model "
            "sea_state_models storms states units level"
        )
    },
    figures="jaxev.report.metocean_figures:JointFigures",
    maps=True,
    csv_starts=(
        r"kind,name,period,x,y,lower_x,lower_y,upper_x,upper_y\n",
        r"period,name,estimate,lower,upper\n",
        GRID_CSV_START,
    ),
)
