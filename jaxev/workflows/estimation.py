"""From settings to the calls that fit, for one site and for a grid alike."""

from typing import Any

from jaxev.distributions import Family
from jaxev.inference.fit_result import Fit
from jaxev.inference.fitting import ESTIMATORS, fit
from jaxev.inference.posteriors.boxcox import BoxCoxPosterior
from jaxev.inference.posteriors.chains import ChainPosterior
from jaxev.inference.posteriors.fitting import POSTERIOR_METHODS, posterior
from jaxev.inference.posteriors.grid import GridPosterior
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.inference.smooth.result import CovariateFit
from jaxev.intervals.dispatch import choose_method
from jaxev.numerics.checks import require_choice
from jaxev.numerics.types import Numeric
from jaxev.workflows.settings import Settings


def estimate(values: Numeric, family: Family, settings: Settings, **data: Any) -> Fit | Posterior:
    """A fit or a posterior, as the method asks."""
    method = settings.method or ("independence" if settings.is_boxcox else "mle")
    require_choice("method", method, ESTIMATORS + POSTERIOR_METHODS)
    if method in ESTIMATORS:
        return fit(values, family, method=method, **data)
    run: dict[str, Any] = {"draws": settings.draws, "warmup": settings.draws, "seed": settings.seed}
    ends = settings.lam_range
    try:
        run["lam_range"] = tuple(map(float, ends.split(",") if isinstance(ends, str) else ends))
    except ValueError:
        raise ValueError(f"lam_range must be two numbers, such as 0,4, not {ends!r}") from None
    return posterior(values, family, method=method, **run, **data)


def interval_method(result: Fit | Posterior, settings: Settings) -> str:
    return "none" if settings.interval == "none" else choose_method(result, None, settings.interval)


def point_fit(result: Fit | Posterior) -> Fit:
    """The parameters to report: a posterior's MAP, or medians where lam makes the MAP erratic."""
    if isinstance(result, BoxCoxPosterior):
        return result.medians
    return result.map if isinstance(result, Posterior) else result


def further_levels(result: Fit | Posterior, periods: Numeric) -> dict[str, Numeric]:
    found = {"median": result.median(periods)} if isinstance(result, Posterior) else {}
    if isinstance(result, BoxCoxPosterior):
        found["ratio"] = result.ratio_to_three_parameters(periods)
    return found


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
        found = {
            "rhat": chains.rhat.max(-1),
            "ess": chains.ess.min(-1),
            "acceptance": chains.acceptance,
        }
        return found | (
            {"loglik_per_peak": result.loglik_per_peak}
            if isinstance(result, BoxCoxPosterior)
            else {}
        )
    return {"edge_mass": result.edge_mass} if isinstance(result, GridPosterior) else {}
