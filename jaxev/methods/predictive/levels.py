"""`jaxev.predictive_level`: the level that allows for the error in the fitted parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import for_each_sample
from jaxev.estimates.draws import DRAWS_AT_WORK, MOST_DRAWS, affordable_draws, normal_draws
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import in_data_terms
from jaxev.estimates.quantities import ReturnLevel
from jaxev.estimates.quantity_base import Bound
from jaxev.estimates.quantity_table import QuantityTable
from jaxev.estimates.summaries import levels_over_draws, predictive_levels
from jaxev.kernels.tail_posterior import USUAL_BENDS
from jaxev.methods.importance import student_points
from jaxev.methods.predictive.draws import DrawSource, by_importance, by_nodes, by_thresholds
from jaxev.models.base import At
from jaxev.models.sectors import Sector
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import Numeric, Scalar

# The importance sampler's draws, and the fewer where each level is a sum over many cells.
_DRAWS = 1024
_FEWER_DRAWS = 256

Levels = Float[Array, "places periods"]


def predictive_level(
    fit: Any, periods: Numeric, at: At = None, sectors: Sequence[Sector] | None = None
) -> Numeric:
    """Return the level that is exceeded once in each period, allowing for the error in the fit.

    Design to this level when the chance of an exceedance must be what you state, and quote
    `fit.return_level` where a design code asks for the fitted level.

    It is the x at which the posterior mean of `exceedance_rate(x)` is 1 / period. A posterior or a
    bootstrap uses its own draws, and a model with smooth terms the normal approximation to its fit.
    For any other fit the posterior has the fit's own prior, and is otherwise flat in loc and log
    scale. A constant tail index with no prior, or a learnt one, gets the weak one, `prior="weak"`,
    which can put the level under the estimate of a very heavy tail. With `threshold="auto"` the
    posterior is a mixture over thresholds. It works under `jit`, `vmap` and `grad`.

    Args:
        fit: The result of `jaxev.fit`, `jaxev.posterior` or `jaxev.analyse`. Or any other result
            that has predictive levels, such as maps, regions, durations or single waves; those
            give the levels that they hold, labelled, for periods that they were made with.
        periods: Return periods in years, of any shape.
        at: For a model with covariates, the values at which to fix them, such as {"year": 2050}.
        sectors: Sectors of direction or season, each of which gets its own levels.

    Returns:
        Levels in the data's units and sign, with shape (..., [sectors], *periods.shape). They are
        NaN where there is no estimate or a period is too short, and where the posterior cannot be
        found, as when most values are tied.

    Raises:
        ValueError: If `fit` is no estimate, or for the reasons that `fit.return_level` does.

    Example:
        >>> import jaxev
        >>> fit = jaxev.goda_sample().fit()
        >>> round(float(fit.return_level(50)), 1), round(float(predictive_level(fit, 50)), 1)
        (8.3, 10.7)
    """
    if hasattr(fit, "unwrapped"):
        return _in_data_terms(fit.unwrapped(), ReturnLevel(periods, at, sectors))
    if not hasattr(fit, "data_vars") and not hasattr(fit, "predictive_level"):
        raise ValueError(f"expected the result of jaxev.fit or the like, not {type(fit).__name__}")
    if at or sectors:
        raise ValueError("`at=` and `sectors=` are for an estimate, such as an analysis's `fit`")
    if not hasattr(fit, "data_vars"):
        return fit.predictive_level(periods)
    if "predictive_level" not in fit:
        raise ValueError("these maps have no predictive levels; make them again to have some")
    require_held(periods, fit["period"].values)
    return fit["predictive_level"].sel(period=periods)


def require_held(periods: Numeric, held: Float[np.ndarray, " periods"]) -> None:
    """Raise unless a result that cannot compute any more levels has those of these periods."""
    lacking = np.setdiff1d(periods, held)
    if len(lacking):
        listed = ", ".join(f"{period:g}" for period in np.unique(held))
        raise ValueError(
            f"this result has levels for {listed} years, and not for {lacking[0]:g}; "
            "make it again with that among its `periods=`"
        )


@for_each_sample
def _in_data_terms(estimate: Estimate, levels: ReturnLevel) -> Numeric:
    bound = levels.bind(estimate)
    return in_data_terms(estimate, bound, predictive_of_bound(estimate, bound))


def predictive_of_bound(estimate: Estimate, bound: Bound) -> Numeric:
    """Return a bound table's predictive levels for the upper tail, with shape (..., places, k)."""
    levels = cast(QuantityTable, bound.quantity)
    source = DrawSource.of(estimate)
    if source is DrawSource.OWN:
        return estimate.map_draws(predictive_levels, levels)
    if source is DrawSource.NORMAL:
        return estimate.map_samples(_over_normal_draws, levels, on_cpu=1, elements=DRAWS_AT_WORK)

    point = replace(estimate, curvature=None, posterior=None)
    if source is DrawSource.THRESHOLDS:
        return point.map_samples(_over_thresholds, levels, on_cpu=1, elements=DRAWS_AT_WORK)
    point = point.with_sample(point.sample._replace(candidates=None))
    width = point.sample.values.shape[-1]
    if source is DrawSource.NODES:
        return point.map_samples(_over_nodes, levels, elements=4 * USUAL_BENDS * width)
    # A family of logarithms shares the program of the family of its logs.
    fit_to_logs = point.of_logs()
    predictive = _by_importance_sampling(fit_to_logs, levels)
    family: Any = point.family
    if fit_to_logs.family is family:
        return predictive
    with working_precision(predictive) as precision:
        return precision.deliver(family.from_logs(precision.cast(predictive)))


def _by_importance_sampling(estimate: Estimate, levels: QuantityTable) -> Numeric:
    estimate = _with_the_models_own_parameters(estimate)
    count = _DRAWS if affordable_draws(levels.points) == MOST_DRAWS else _FEWER_DRAWS
    noise = student_points(count, estimate.layout.size, seed=0).astype(np.float32)
    elements = count * estimate.sample.values.shape[-1]
    return estimate.map_samples(_over_importance_draws, levels, noise, on_cpu=1, elements=elements)


def _with_the_models_own_parameters(estimate: Estimate) -> Estimate:
    """Least squares also fits a Weibull's lower bound, which its likelihood puts at the threshold."""
    family = estimate.kernel._tuned_family
    if family is None or estimate.layout.names == family.parameter_names():
        return estimate
    layout = estimate.kernel._layout(estimate.sample)
    params = {name: estimate.model_params[name] for name in layout.names}
    return replace(estimate, vector=layout.join(params, estimate.loglik), layout=layout)


def _over_nodes(estimate: Estimate, levels: QuantityTable) -> Levels:
    return levels_over_draws(*by_nodes(estimate), levels)


def _over_thresholds(estimate: Estimate, levels: QuantityTable) -> Levels:
    centre, draws_for_period = by_thresholds(estimate)

    def at_period(period: Scalar) -> Float[Array, " places"]:
        one_period = levels._replace(arguments=period[None])
        return levels_over_draws(centre, draws_for_period(period), one_period)[:, 0]

    return jax.vmap(at_period, out_axes=1)(levels.arguments)


def _over_importance_draws(
    estimate: Estimate, levels: QuantityTable, noise: Float[Array, "draws p"]
) -> Levels:
    noise = jnp.asarray(noise, estimate.vector.dtype)
    return levels_over_draws(*by_importance(estimate, noise), levels)


def _over_normal_draws(estimate: Estimate, levels: QuantityTable) -> Levels:
    draws = normal_draws(estimate, jax.random.key(0), affordable_draws(levels.points))
    return levels_over_draws(estimate, draws, levels)
