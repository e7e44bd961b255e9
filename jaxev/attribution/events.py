"""An event's return period, probability ratio and change in intensity, with their limits.

Each function here is of one sample's estimate of a `Warming` model, for the upper tail. The event's
yearly probability is p1 in its own climate and p0 in the cooler one, so its ratio is p1 / p0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import Sample
from jaxev.methods.importance import LEAST_EFFECTIVE_DRAWS
from jaxev.methods.resampling import Randomness, Values, refitted_vectors
from jaxev.models.base import Model, Params
from jaxev.models.warming import Warming
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.types import Scalar
from jaxev.numerics.weighted import step_quantiles

QUANTITIES = ("return_period", "probability_ratio", "intensity_change")
# No record can show that a yearly probability is less than this, so no lower limit rests on it.
_LEAST_PROBABILITY = 1e-6


class Climates(NamedTuple):
    """The covariates in the event's own climate, and in the cooler one that it is compared with."""

    factual: dict[str, Scalar]
    counterfactual: dict[str, Scalar]


class Attributed(NamedTuple):
    """The attribution of an event at each site.

    Attributes:
        answers: The `QUANTITIES`, each with its estimate, lower limit and upper limit.
        parameters: loc and scale in the event's climate, any shape, and loc's slopes there.
        loglik: The log-likelihood of the fit.
        n: The number of years that have a value.
        shares: The shares of the draws in which the event is impossible in the cooler climate alone,
            and in both.
        status: The fit's `Status` code.
    """

    answers: Float[np.ndarray, "sites 3 3"]
    parameters: Float[np.ndarray, "sites p"]
    loglik: Float[np.ndarray, " sites"]
    n: Int[np.ndarray, " sites"]
    shares: Float[np.ndarray, "sites 2"]
    status: Int[np.ndarray, " sites"]


class _Event(Quantity):
    """A size's log probability of exceedance in each climate, and the change in loc or in its log."""

    def __init__(self, size: Scalar, climates: Climates) -> None:
        self.size = size
        self.climates = climates

    def __call__(self, model: Model, params: Params, sample: Sample) -> Float[Array, "3"]:
        assert isinstance(model, Warming)
        factual, counterfactual = self.climates
        log_p1 = model.distribution_at(params, sample, factual).log_survival(self.size)
        log_p0 = model.distribution_at(params, sample, counterfactual).log_survival(self.size)
        differences = {name: factual[name] - counterfactual[name] for name in factual}
        return jnp.stack([log_p1, log_p0, model.effect(params, differences)])


def attribute_event(
    estimate: Estimate,
    size: Scalar,
    climates: Climates,
    level: Scalar,
    randomness: Randomness | None,
) -> tuple[Float[Array, "3 3"], Float[Array, " p"], Float[Array, "2"]]:
    """Return one site's `answers`, `parameters` and `shares`, as `Attributed` describes them.

    A scaling's change in intensity is the log of its factor. The limits are from resampled years if
    there is `randomness`, and else from any posterior.
    """
    event = _Event(size, climates)
    log_p1, log_p0, change = event(estimate.kernel, estimate.model_params, estimate.sample)
    draws = _draws_of(estimate, randomness)
    if draws is None:
        limits = jnp.full((3, 2), jnp.nan, log_p1.dtype)
        shares = jnp.full(2, jnp.nan, log_p1.dtype)
    else:
        limits, shares = _limits_and_shares(draws, draws.evaluate(event, estimate), level)
    estimates = jnp.stack([-log_p1, log_p1 - log_p0, change])
    answers = jnp.column_stack([estimates, limits])
    # So far the period and the ratio have been logarithms.
    answers = answers.at[:2].set(jnp.exp(answers[:2]))
    return answers, _parameters_at(estimate, climates.factual), shares


def _draws_of(estimate: Estimate, randomness: Randomness | None) -> WeightedDraws | None:
    """Return refits to resampled years, or else any posterior's draws. A failed refit weighs nothing."""
    if randomness is not None:
        vectors = refitted_vectors(estimate, Values(), randomness)
        succeeded = ~jnp.isnan(vectors).any(1)
        vectors = jnp.where(succeeded[:, None], vectors, estimate.vector[None])
        return WeightedDraws(vectors, succeeded / succeeded.sum())
    if estimate.posterior is not None:
        return estimate.posterior.weighted(estimate)
    return None


def _limits_and_shares(
    draws: WeightedDraws, values: Float[Array, "draws 3"], level: Scalar
) -> tuple[Float[Array, "3 2"], Float[Array, "2"]]:
    """Return limits of the log period, the log ratio and the change; and `Attributed.shares`."""
    log_p1, log_p0, change = values.T
    log_ratio = log_p1 - log_p0
    weights = draws.weights.astype(values.dtype)
    probabilities = tail_probabilities(level)

    def limits_of(values: Float[Array, " draws"]) -> Float[Array, "2"]:
        return step_quantiles(values, weights, probabilities)

    limits = jnp.stack([limits_of(-log_p1), limits_of(log_ratio), limits_of(change)])
    # Where the ratio is infinite in nearly every draw, the data still allow only a finite lower limit.
    provable = jnp.where(jnp.isnan(log_ratio), jnp.nan, log_p1 - np.log(_LEAST_PROBABILITY))
    limits = limits.at[1, 0].min(jnp.maximum(limits_of(provable)[0], 0))

    effective_draws = 1 / (weights @ weights)
    has_enough_draws = effective_draws >= min(LEAST_EFFECTIVE_DRAWS, len(weights) / 2)
    limits = jnp.where(has_enough_draws, limits, jnp.nan)

    impossible_if_cooler = log_ratio == jnp.inf
    impossible_in_both = jnp.isinf(log_p1) & jnp.isinf(log_p0)
    is_impossible = jnp.stack([impossible_if_cooler, impossible_in_both])
    return limits, is_impossible.astype(weights.dtype) @ weights


def _parameters_at(estimate: Estimate, climate: dict[str, Scalar]) -> Float[Array, " p"]:
    """Return the distribution's parameters in a climate, and then loc's slope in each covariate."""
    model = estimate.kernel
    assert isinstance(model, Warming)
    params = estimate.model_params
    distribution = model.distribution_at(params, estimate.sample, climate)
    parameters = [getattr(distribution, name) for name in model.family.field_names()]
    # A scaling's own slopes are those of log loc.
    factor = distribution.loc if model.kind == "scale" else 1
    slopes = [factor * params[f"slope: {name}"] for name in model.covariates]
    return jnp.stack([*parameters, *slopes])
