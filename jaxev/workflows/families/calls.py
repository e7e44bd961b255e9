"""`jaxev.compare_families`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxev.pipeline.settings import Reading, Settings
from jaxev.workflows.families import WORKFLOW, FamilyOptions
from jaxev.workflows.families.result import FamilyComparison
from jaxev.workflows.runner import run_workflow

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True)
class FamilySettings(FamilyOptions, Settings):
    """The options of the command, with the other settings that Python takes as well."""


def compare_families(
    data: Any,
    value: Any = None,
    models: Sequence[str] | None = None,
    *,
    interval: str = "profile",
    resamples: int = 500,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> "FamilyComparison | xr.Dataset":
    """Compare families on yearly extremes, by their AIC, their goodness of fit and their levels.

    Each family is fitted by maximum likelihood. A family of logarithms needs positive extremes. On
    a grid it fails at just the sites that have others. At one such site it is left out of the
    default families, with a note.

    Args:
        data: One site's series or yearly extremes, as for `analyse`; or a grid of them in xarray.
        value: The column or variable to use, where there are several.
        models: Families of yearly extremes. The default is gev, gumbel, glo, lognormal3, pearson3,
            log-pearson3 and weibull3.
        interval: The method of interval. "calibrated" is better on the upper side, but first
            simulates for each family.
        resamples: The number of simulations behind the Anderson-Darling test of each fit.
        time: A grid's dimension along which the samples lie, where it is not clear.
        missing: Numbers that mean a missing value.
        keep: Numbers that are real, though they look like codes or spikes.
        settings: The other fields of `jaxev.Settings`. At one site, the answers to `life=` and
            `return_period_of=` are in each of the result's `analyses`.

    Returns:
        A `FamilyComparison` for one site, and a Dataset along `model` for a grid.

    Raises:
        ValueError: If the settings ask for anything but plain fits to exact yearly extremes, or if
            one of the `models` takes logarithms and one site's extremes are not all positive.
        NoEstimate: If no family has an estimate at one site.

    Example:
        >>> import numpy as np
        >>> maxima = np.random.default_rng(0).gumbel(100, 30, 80)
        >>> comparison = compare_families(maxima, models=["normal", "gumbel"], resamples=50)
        >>> list(comparison.fits["model"])
        ['gumbel', 'normal']
    """
    options = FamilySettings(models=models, interval=interval, resamples=resamples, **settings)
    reading = Reading(value=value, time=time, missing=tuple(missing), keep=tuple(keep))
    return run_workflow(WORKFLOW, data, options, reading)
