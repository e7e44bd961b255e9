"""Return levels of one variable: `jaxev fit` at a site, and `jaxev grid` on a grid."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxev.pipeline.options import option
from jaxev.pipeline.settings import Settings
from jaxev.workflows.registry import Workflow

_SITE = "a record of one site"
_GRID = "a grid"


@dataclass(frozen=True, kw_only=True)
class HistoryOptions:
    """What only one site's record can have.

    Parameters
    ----------
    perception
        For historical floods: a table of each period's first year, last year and threshold.
    lesser
        What to do with a flood under its perception threshold: refuse, or censor.
    """

    perception: Any = option(None, needs=_SITE, parsed_as=Path | None)
    lesser: str = option("refuse", needs="`perception=`")


@dataclass(frozen=True, kw_only=True)
class MapOptions:
    """What only a grid can have.

    Parameters
    ----------
    threshold_map
        A NetCDF file or Zarr store with a threshold for each site.
    float32
        Fit in single precision, which most accelerators are far faster at.
    smooth
        Borrow strength from each site's neighbours. The sites' own results are kept as raw_*.
    sites
        A table of the sites, with their names, lon and lat (or x and y) and any covariates; or a
        NetCDF file on the same sites.
    site_covariates
        A coordinate, variable or column that describes each site, such as height or depth. Repeat
        it for several.
    cross_validate
        Score the smoothing on held-out years and sites. It takes about ten times as long.
    companions
        Another variable, whose median at each return level is wanted. Repeat it for several.
    dependence_quantile
        Of the storms, over which the dependence and the other variables' tails are fitted.
    constrained
        The dependence keeps to the constraints of Keef, Papastathopoulos and Tawn (2013), unless
        this turns them off.
    waves
        For single heights and crests, the options of `jaxev.waves`.
    """

    threshold_map: Any = option(None, needs=_GRID, parsed_as=Path | None)
    float32: bool = option(False, needs=_GRID)
    smooth: bool = option(False, needs=_GRID)
    sites: Any = option(None, needs="`smooth=True`", parsed_as=Path | None)
    site_covariates: Any = option(
        (), needs="`smooth=True`", flags=("--site-covariate",), parsed_as=tuple[str, ...]
    )
    cross_validate: bool = option(False, needs="`smooth=True`")
    companions: Any = option(
        (), needs=_GRID, flags=("--with", "--companion"), parsed_as=tuple[str, ...]
    )
    dependence_quantile: float = option(0.7, needs="`companions=`")
    constrained: bool = option(True, needs="`companions=`", flags=("--unconstrained",))
    waves: Any = option(None, needs=_GRID, flags=())


@dataclass(frozen=True, kw_only=True)
class FitOptions(MapOptions, HistoryOptions, Settings):
    """The settings, with what only a site or only a grid can have."""


WORKFLOW = Workflow(
    name="fit",
    summary="Find the return levels of one site, from a series or from independent extremes.",
    files="One record, in one file or several; - is standard input.",
    topic="Start here",
    options=FitOptions,
    steps="jaxev.workflows.fit.steps:FitSteps",
    stored={
        "Analysis": (
            "extremes fit return_levels interval settings posterior groups record reading "
            "dry_years tests answers at units fit_p_value"
        )
    },
    figures="jaxev.report.fit:FitFigures",
    maps=True,
    csv_starts=(
        r"group,name,period,estimate,lower,upper"
        r"(,(status|n|design|median|ratio|maximum_37\.5|without_prior"
        r"|predictive|predictive_prior))*\nall,all,",
    ),
)
