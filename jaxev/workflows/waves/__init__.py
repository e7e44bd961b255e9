"""Return values of single wave heights and crests: `jaxev waves`."""

from dataclasses import dataclass, fields
from typing import Any

from jaxev.pipeline.options import is_set
from jaxev.workflows.metocean import GRID_CSV_START, TOPIC, StormOptions
from jaxev.workflows.registry import Workflow


@dataclass(frozen=True, kw_only=True)
class SingleWaveOptions:
    """What single wave heights and crests need.

    Parameters
    ----------
    tz
        The column or variable of zero-crossing periods.
    tp
        That of peak periods, in place of zero-crossing ones.
    depth
        Of the water, in metres; on a grid, also the name of a variable that holds it.
    gamma
        The JONSWAP peak factor, by which one period gives the others.
    heights
        Their law: forristall or rayleigh.
    crests
        Their law: forristall-3d for short-crested seas, forristall-2d or rayleigh.
    duration
        Of each sea state, such as 3h. By default it is the record's step.
    """

    tz: str | None = None
    tp: str | None = None
    depth: float | str | None = None
    gamma: float = 3.3
    heights: str = "forristall"
    crests: str = "forristall-3d"
    duration: str | None = None

    @property
    def keywords(self) -> dict[str, Any] | None:
        """These options as `FitOptions.waves` takes them, or None if none of them is set."""
        names = [field.name for field in fields(SingleWaveOptions)]
        if not any(is_set(self, name) for name in names):
            return None
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, kw_only=True)
class WavesOptions(StormOptions, SingleWaveOptions):
    """The options of single waves, with those on storms."""


WORKFLOW = Workflow(
    name="waves",
    summary="Find the return values of single wave heights and crests.",
    files="One site's sea states; or with --out, a grid's.",
    topic=TOPIC,
    options=WavesOptions,
    steps="jaxev.workflows.waves.steps:WavesSteps",
    stored={"Waves": "heights crests storms analysis laws depth"},
    figures="jaxev.report.metocean_figures:WavesFigures",
    maps=True,
    csv_starts=(r"quantity,period,estimate,lower,upper(,predictive.*)?\nheight,", GRID_CSV_START),
)
