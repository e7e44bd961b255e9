"""From settings to the calls that fit, for one site and for a grid alike."""

from typing import Any

from jaxev.bayes.chains import ChainPosterior
from jaxev.bayes.grid import GridPosterior
from jaxev.bayes.inference import POSTERIOR_METHODS, posterior
from jaxev.bayes.posterior import Posterior
from jaxev.covariates.result import CovariateFit
from jaxev.distributions import Family
from jaxev.estimators.fitting import ESTIMATORS, fit
from jaxev.estimators.result import Fit
from jaxev.intervals.dispatch import choose_method
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric
from jaxev.sites.settings import Settings


def estimate(values: Numeric, family: Family, settings: Settings, **data: Any) -> Fit | Posterior:
    """A fit or a posterior, as the method asks."""
    method = settings.method or "mle"
    require_choice("method", method, ESTIMATORS + POSTERIOR_METHODS)
    if method in ESTIMATORS:
        return fit(values, family, method=method, **data)
    run: dict[str, Any] = {"draws": settings.draws, "warmup": settings.draws, "seed": settings.seed}
    return posterior(values, family, method=method, **run, **data)


def interval_method(result: Fit | Posterior, settings: Settings) -> str:
    return "none" if settings.interval == "none" else choose_method(result, None, settings.interval)


def point_levels(result: Fit | Posterior, periods: Numeric) -> Numeric:
    if isinstance(result, Posterior):
        return result.predictive_return_level(periods)
    return result.return_level(periods)


def diagnostics_of(result: Fit | Posterior | CovariateFit) -> dict[str, Numeric]:
    """For each sample, the figures that say how well its posterior was computed."""
    if (
        isinstance(result, ChainPosterior | CovariateFit)
        and (chains := result.diagnostics) is not None
    ):
        return {
            "rhat": chains.rhat.max(-1),
            "ess": chains.ess.min(-1),
            "acceptance": chains.acceptance,
        }
    return {"edge_mass": result.edge_mass} if isinstance(result, GridPosterior) else {}
