"""Options that several commands share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from jaxev.cli.destinations import OUTPUTS, check_outputs
from jaxev.pipeline.settings import STAGES, Settings


class Groups:
    """The headings of the help, in order."""

    READING = Group("Reading the files", sort_key=1)
    EXTREMES = Group("Drawing the extremes", sort_key=2)
    MODEL = Group("The model", sort_key=3)
    FITTING = Group("Fitting it", sort_key=4)
    LEVELS = Group("Levels and intervals", sort_key=5)
    SEA = Group("Associated values and single waves", sort_key=6)
    SITES = Group("The sites", sort_key=7)
    GRID = Group("On a grid", sort_key=8)
    OUTPUT = Group("Output", sort_key=9)


Json = Annotated[
    bool, Parameter(group=Groups.OUTPUT, help="Print one JSON object, and nothing else.")
]
Minima = Annotated[bool, Parameter(group=Groups.EXTREMES, help="Analyse the lower tail.")]
Periods = Annotated[
    str, Parameter(group=Groups.LEVELS, help="Return periods in years, with commas between.")
]
Overwrite = Annotated[
    bool,
    Parameter(
        group=Groups.OUTPUT,
        help="Replace any file that is in the way of an output, unless it is an input.",
    ),
]
Seed = Annotated[int, Parameter(group=Groups.LEVELS, help="The seed of anything random.")]


def _by_stage(options: Any) -> Any:
    """Put each setting under the heading of its stage."""
    headings = Groups.EXTREMES, Groups.MODEL, Groups.FITTING, Groups.LEVELS
    for stage, group in zip(STAGES, headings, strict=True):
        for name, hint in stage.__annotations__.items():
            own = options.__annotations__.get(name, hint)
            options.__annotations__[name] = Annotated[own, Parameter(group=group)]
    return options


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
@_by_stage
class AnalysisOptions(Settings):
    __doc__ = str(Settings.__doc__)
    model: str | None = None
    terms: str | None = None
    prior: str | None = None
    periods: str | None = None
    threshold: str | None = None
    delta: str | None = None
    censor_below: str | None = None
    return_period_of: str | None = None
    life: str | None = None
    risk: str = "0.1"
    months: str | None = None
    lam_range: str = "0,4"
    covariate: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = ()


@Parameter(name="*", group=Groups.READING)
@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """How to read the files.

    Parameters
    ----------
    value
        The column to analyse, where there is more than one choice.
    time
        The column of times, several with commas between, or none.
    date_order
        day-first, month-first or by-sequence, where the file leaves it open.
    decimal
        The decimal mark, where the file leaves it open.
    missing
        A number that means a missing value. Repeat it for several.
    keep
        A number that is real, though it looks like a code or a spike.
    site
        The column that names each row's site in a long table. For jaxev fit, COLUMN=NAME picks one.
    keep_flagged
        Keep the values that the file flags as bad, or puts outside its valid range.
    """

    value: str | None = None
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: Annotated[tuple[float, ...], Parameter(consume_multiple=False)] = ()
    keep: Annotated[tuple[float, ...], Parameter(consume_multiple=False)] = ()
    site: str | None = None
    keep_flagged: bool = False


@Parameter(name="*", group=Groups.EXTREMES)
@dataclass(frozen=True, kw_only=True)
class YearlyOptions:
    """How each year's extremes are found.

    Parameters
    ----------
    year_start
        The month in which a year starts.
    min_coverage
        The share of a year that must be observed for it to count.
    level
        The share of the time that an interval should hold the truth.
    """

    year_start: int = 1
    min_coverage: float = 0.8
    level: Annotated[float, Parameter(group=Groups.LEVELS)] = 0.95


@Parameter(name="*", group=Groups.EXTREMES)
@dataclass(frozen=True, kw_only=True)
class WindowOptions:
    """Running windows.

    Parameters
    ----------
    running_mean
        Analyse the means over a running window this long, such as 3d.
    running_total
        Analyse the totals over a running window this long, such as 24h of rain.
    """

    running_mean: str | None = None
    running_total: str | None = None


@Parameter(name="*", group=Groups.SITES)
@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    """What is known of the sites.

    Parameters
    ----------
    sites
        A table of the sites, with their names, lon and lat (or x and y) and any covariates; or a
        NetCDF file on the same sites.
    site_covariate
        A coordinate, variable or column that describes each site, such as height or depth. Repeat
        it for several.
    """

    sites: Path | None = None
    site_covariate: Annotated[tuple[str, ...], Parameter(consume_multiple=False)] = ()

    def keywords(self) -> dict[str, Any]:
        return {"sites": self.sites, "site_covariates": self.site_covariate}

    @property
    def files(self) -> list[str]:
        return [] if self.sites is None else [str(self.sites)]


Companions = Annotated[
    tuple[str, ...],
    Parameter(
        name=["--with", "--companion"],
        consume_multiple=False,
        help="Another variable, such as a period or the wind. Repeat it for several.",
    ),
]


@Parameter(name="*", group=Groups.SEA)
@dataclass(frozen=True, kw_only=True)
class JointOptions:
    """The variables whose associated values are wanted.

    Parameters
    ----------
    dependence_quantile
        Of the storms, over which the dependence and the other variables' tails are fitted.
    unconstrained
        Fit the dependence without the constraints of Keef et al.
    """

    companions: Companions = ()
    dependence_quantile: float = 0.7
    unconstrained: bool = False

    def model(self) -> dict[str, Any]:
        return {
            "dependence_quantile": self.dependence_quantile,
            "constrained": not self.unconstrained,
        }


@Parameter(name="*", group=Groups.SEA)
@dataclass(frozen=True, kw_only=True)
class WaveOptions:
    """What single wave heights and crests need.

    Parameters
    ----------
    tz
        The column or variable of zero-crossing periods.
    tp
        That of peak periods, in place of --tz.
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
    depth: str | None = None
    gamma: float = 3.3
    heights: str = "forristall"
    crests: str = "forristall-3d"
    duration: str | None = None

    def keywords(self) -> dict[str, Any] | None:
        """None where single waves are not asked for."""
        if self == WaveOptions():
            return None
        try:
            return asdict(self) | {"depth": float(self.depth or "")}
        except ValueError:
            return asdict(self)


@Parameter(name="*", group=Groups.OUTPUT)
@dataclass(frozen=True, kw_only=True)
class SavingOptions:
    """What to save beside the printed result.

    Parameters
    ----------
    report
        Write a self-contained, printable page to this .html file.
    csv
        Write the table of results to this .csv file.
    workbook
        Write the tables to this .xlsx file.
    save
        Keep the whole result in this .nc or .zarr file, which jaxev.load opens.
    title
        That of the report.
    site_name
        The site, as the report names it.
    units
        Where the file gives none: such as m, or hs=m,tz=s. Nothing is converted.
    """

    report: Path | None = None
    csv: Path | None = None
    workbook: Path | None = None
    save: Path | None = None
    title: str | None = None
    site_name: str | None = None
    units: str | None = None
    overwrite: Overwrite = False

    def check(self, inputs: Sequence[str | Path] = (), command: str | None = None) -> None:
        """Hold these outputs to the rule, where they do not come straight from the command line."""
        paths = {name: x for name, x in vars(self).items() if name in OUTPUTS and x is not None}
        check_outputs(paths, inputs, self.overwrite, command)
