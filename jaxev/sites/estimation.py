"""From settings to the calls that fit, for one site and for a grid alike."""

from typing import Any

from jaxev.bayes.chains import ChainPosterior
from jaxev.bayes.grid import GridPosterior
from jaxev.bayes.inference import POSTERIOR_METHODS, posterior
from jaxev.bayes.posterior import Posterior
from jaxev.distributions import Family
from jaxev.estimators.fitting import ESTIMATORS, fit
from jaxev.estimators.result import Fit
from jaxev.intervals.dispatch import choose_method
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric
from jaxev.sites.settings import Settings


def estimate(values: Numeric, family: Family, settings: Settings, **data: Any) -> Fit | Posterior:
    """A fit or a posterior, as the method asks."""
    require_choice("method", settings.method, ESTIMATORS + POSTERIOR_METHODS)
    if settings.method in ESTIMATORS:
        return fit(values, family, method=settings.method, **data)
    run: dict[str, Any] = {"draws": settings.draws, "warmup": settings.draws, "seed": settings.seed}
    return posterior(values, family, method=settings.method, **run, **data)


def interval_method(result: Fit | Posterior, settings: Settings) -> str:
    return "none" if settings.interval == "none" else choose_method(result, None, settings.interval)


def point_levels(result: Fit | Posterior, periods: Numeric) -> Numeric:
    if isinstance(result, Posterior):
        return result.predictive_return_level(periods)
    return result.return_level(periods)


def diagnostics_of(result: Fit | Posterior | None) -> dict[str, Numeric]:
    """For each sample, the figures that say how well its posterior was computed."""
    if isinstance(result, ChainPosterior):
        return {
            "rhat": result.rhat.max(-1),
            "ess": result.ess.min(-1),
            "acceptance": result.acceptance,
        }
    return {"edge_mass": result.edge_mass} if isinstance(result, GridPosterior) else {}
