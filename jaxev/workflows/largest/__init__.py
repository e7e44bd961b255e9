"""Return levels from the r largest values of each year: `jaxev largest`."""

from dataclasses import dataclass

from jaxev.pipeline.options import option
from jaxev.workflows.registry import Workflow

_SERIES = "a series"


@dataclass(frozen=True, kw_only=True)
class LargestOptions:
    """The options of a fit to the r largest values.

    Parameters
    ----------
    r
        The number of values from each year. By default 5 for a series, and all the columns of a
        table.
    separation
        In a series, a year's values are more than this far apart.
    periods
        Return periods in years, with commas between.
    min_coverage
        The share of a year that must be observed for it to count.
    """

    r: int | None = None
    separation: str = option("48h", needs=_SERIES)
    minima: bool = False
    periods: str | tuple[float, ...] | None = None
    year_start: int = option(1, needs=_SERIES)
    min_coverage: float = option(0.8, needs=_SERIES)
    level: float = 0.95


WORKFLOW = Workflow(
    name="largest",
    summary=(
        "Find return levels from the r largest values of each year, with a test for choosing r."
    ),
    files=(
        "A series, with --value; or without it, a table with a row for each year; "
        "with --out, a grid."
    ),
    topic="Floods and climate",
    options=LargestOptions,
    steps="jaxev.workflows.largest.steps:LargestSteps",
    stored={"Largest": "return_levels by_r parameters values fits level"},
    figures="jaxev.report.floods:LargestFigures",
    maps=True,
    command_defaults={"periods": "10,100"},
    # A person might type the first heading, so an unrounded number must follow it.
    csv_starts=(
        r"period,estimate,lower,upper(,predictive\w*)*\n[^,]+,-?\d+\.\d{6}",
        r"site_number,(.*,)?upper,p_value[,\n]",
    ),
)
