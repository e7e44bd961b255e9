"""An event's return period, probability ratio and change in intensity, with their limits.

Each function here is of one sample's estimate of a `Warming` model, for the upper tail.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import Sample
from jaxev.methods.importance import LEAST_EFFECTIVE_DRAWS
from jaxev.methods.resampling import Randomness, Values, refitted_vectors
from jaxev.models.base import Params
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.types import Scalar
from jaxev.numerics.weighted import step_quantiles

QUANTITIES = ("return_period", "probability_ratio", "intensity_change")
# No record can show that a yearly chance is less than this, so no lower limit rests on it.
LEAST_CHANCE = 1e-6


class Climates(NamedTuple):
    """The covariates in the event's own climate, and in the cooler one."""

    own: dict[str, Scalar]
    cooler: dict[str, Scalar]


class Attributed(NamedTuple):
    """What is found of an event.

    Attributes:
        answers: the `QUANTITIES`, by estimate and limits.
        parameters: loc and scale in the event's climate, any shape, and loc's slopes there.
        shares: those of the draws in which the event is impossible in the cooler climate alone,
            and in both.
    """

    answers: Float[np.ndarray, "sites 3 3"]
    parameters: Float[np.ndarray, "sites p"]
    loglik: Float[np.ndarray, " sites"]
    n: Int[np.ndarray, " sites"]
    shares: Float[np.ndarray, "sites 2"]
    status: Int[np.ndarray, " sites"]


class _Event(Quantity):
    """The log chances of a size in the two climates, and the change in loc or in its log."""

    def __init__(self, size: Scalar, climates: Climates) -> None:
        self.size = size
        self.climates = climates

    def __call__(self, model: Any, params: Params, sample: Sample) -> Float[Array, "3"]:
        own, cooler = self.climates
        chances = [
            model.distribution_at(params, sample, at).log_survival(self.size)
            for at in (own, cooler)
        ]
        change = model.effect(params, {name: own[name] - cooler[name] for name in own})
        return jnp.stack([*chances, change])


def _draws(estimate: Any, randomness: Randomness | None) -> WeightedDraws:
    if randomness is None:
        return estimate.posterior.weighted(estimate)
    vectors = refitted_vectors(estimate, Values(), randomness)
    fitted = ~jnp.isnan(vectors).any(1)
    return WeightedDraws(
        jnp.where(fitted[:, None], vectors, estimate.vector[None]), fitted / fitted.sum()
    )


def _limits(
    draws: WeightedDraws, values: Float[Array, "draws 3"], level: Scalar
) -> tuple[Float[Array, "3 2"], Float[Array, "2"]]:
    """Of the log period, the log ratio and the change; and the `shares` of `Attributed`."""
    own, cooler, change = values.T
    weights = draws.weights.astype(values.dtype)
    chances = tail_probabilities(level)
    ratio = own - cooler
    limits = jnp.stack([step_quantiles(x, weights, chances) for x in (-own, ratio, change)])
    # Where nearly every draw is infinite, the data still allow only a finite claim.
    floored = jnp.where(jnp.isnan(ratio), jnp.nan, own - np.log(LEAST_CHANCE))
    limits = limits.at[1, 0].min(jnp.maximum(step_quantiles(floored, weights, chances)[0], 0))
    impossible = jnp.stack([ratio == jnp.inf, jnp.isinf(own) & jnp.isinf(cooler)])
    enough = 1 / (weights @ weights) >= min(LEAST_EFFECTIVE_DRAWS, len(weights) / 2)
    return jnp.where(enough, limits, jnp.nan), impossible.astype(weights.dtype) @ weights


def _parameters(estimate: Any, at: dict[str, Scalar]) -> Float[Array, " p"]:
    model = estimate.kernel
    params = estimate.model_params
    distribution = model.distribution_at(params, estimate.sample, at)
    factor = distribution.loc if model.kind == "scale" else 1
    own = [getattr(distribution, name) for name in model.family.field_names()]
    return jnp.stack([*own, *(factor * params[f"slope: {name}"] for name in model.covariates)])


def attribute_event(
    estimate: Any, size: Scalar, climates: Climates, level: Scalar, randomness: Randomness | None
) -> tuple[Float[Array, "3 3"], Float[Array, " p"], Float[Array, "2"]]:
    """Return the `answers`, `parameters` and `shares`. A scaling's change is the log of its factor.

    The limits are from resampled years if there is `randomness`, and else from any posterior.
    """
    event = _Event(size, climates)
    own, cooler, change = event(estimate.kernel, estimate.model_params, estimate.sample)
    limits = jnp.full((3, 2), jnp.nan, own.dtype)
    shares = limits[0]
    if randomness is not None or estimate.posterior is not None:
        draws = _draws(estimate, randomness)
        limits, shares = _limits(draws, draws.evaluate(event, estimate), level)
    answers = jnp.column_stack([jnp.stack([-own, own - cooler, change]), limits])
    return answers.at[:2].set(jnp.exp(answers[:2])), _parameters(estimate, climates.own), shares
