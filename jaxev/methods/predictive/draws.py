"""The draws over which one sample's predictive level is averaged, whatever its method was."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD, Family, Weibull3
from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.kernels.gpd_bends import BendPosterior
from jaxev.kernels.tail_posterior import NormalPrior, posterior_nodes
from jaxev.kernels.threshold_mixture import threshold_mixture, weights_for_period
from jaxev.methods.automatic import can_average
from jaxev.methods.coordinates import AroundMode
from jaxev.methods.importance import Proposal, adapt_and_weigh
from jaxev.methods.objective import Objective
from jaxev.methods.search import find_maximum
from jaxev.models.base import Model
from jaxev.models.named_priors import WEAK_PRIOR, NetworkPrior
from jaxev.models.priors import PriorDistribution, log_density_of, normal_moments
from jaxev.models.stationary import Stationary
from jaxev.numerics.ascent import Matrix
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Elementwise, Scalar

# With more parameters than this, too few of the importance sampler's draws have any weight.
_MOST_SAMPLED_PARAMETERS = 12
_ADAPTING_DRAWS = 256
_ADAPTING_ROUNDS = 4
_LEAST_EFFECTIVE_DRAWS = 20
# A parameter whose mode is on a bound is first proposed with this share of its range as deviation.
_SHARE_OF_RANGE = 0.05


class DrawSource(Enum):
    """Where the draws of a predictive level come from."""

    OWN = "the method's own draws"
    THRESHOLDS = "a mixture over thresholds"
    NODES = "the quadrature of a GEV or a GPD"
    IMPORTANCE = "importance sampling"
    NORMAL = "the normal approximation to the fit"

    @classmethod
    def of(cls, estimate: EstimateCore) -> "DrawSource":
        """Choose by the estimate's model and method, and never by its values."""
        kernel = estimate.kernel
        if estimate.sample.candidates is not None and can_average(kernel, estimate.sample):
            return cls.THRESHOLDS
        if estimate.estimator.makes_draws:
            return cls.OWN
        is_large = kernel._is_smooth or estimate.layout.size > _MOST_SAMPLED_PARAMETERS
        if is_large and estimate.curvature is not None:
            return cls.NORMAL
        family = kernel._tuned_family
        is_gev_or_gpd = family is not None and family.observation_family() in (GEV, GPD)
        if is_gev_or_gpd and not estimate.sample.grouped and _has_only_a_normal_prior(kernel):
            return cls.NODES
        return cls.IMPORTANCE


def _has_only_a_normal_prior(model: Model) -> bool:
    priors = {"xi": WEAK_PRIOR} | model._priors
    return len(priors) == 1 and normal_moments(priors["xi"]) is not None


def takes_weak_prior(model: Model) -> bool:
    """Whether a model has one tail index, with no prior on it or only a learnt one.

    The weak prior hardly changes a narrow learnt prior. A wide one comes from shapes that the bulk of
    each record sets, as in arid rivers, and held-out years show their tails to be less extreme.
    """
    prior = model._priors.get("xi")
    return model._has_tail_index and (prior is None or isinstance(prior, NetworkPrior))


def _priors_on_xi(model: Model) -> list[PriorDistribution]:
    """Return the priors whose product is that on a model's xi."""
    priors = [WEAK_PRIOR] if takes_weak_prior(model) else []
    if "xi" in model._priors:
        priors.append(model._priors["xi"])
    return priors


def by_nodes(estimate: Estimate) -> tuple[Estimate, WeightedDraws]:
    """Return the posterior mean of a GEV or a GPD as an estimate, and the posterior as draws.

    A point process becomes the GPD of its peaks.
    """
    assert estimate.family is not None
    family = estimate.family.observation_family()
    sample = estimate.sample
    moments = [normal_moments(prior) for prior in _priors_on_xi(estimate.kernel)]
    means, deviations = jnp.array(moments, sample.n.dtype).T
    precision = (deviations**-2).sum()
    prior = NormalPrior((means / deviations**2).sum() / precision, precision**-0.5)
    nodes = posterior_nodes(family, sample, prior)
    draws = WeightedDraws(nodes.theta[:, family.free_indices()[0] :], nodes.weight)
    return _as_family(estimate, family, nodes.weight @ draws.vector), draws


def by_thresholds(estimate: Estimate) -> tuple[Estimate, Callable[[Scalar], WeightedDraws]]:
    """Return a GPD over the chosen threshold, and for any period the draws of a mixture.

    The mixture is that of the interval `Averaged`, so it allows for the choice of threshold.
    """
    sample = estimate.sample
    assert sample.candidates is not None

    def log_prior(xi: Elementwise) -> Elementwise:
        terms = [log_density_of(prior, xi) for prior in _priors_on_xi(estimate.kernel)]
        return jnp.stack(terms).sum(0)

    tails, threshold_weights = threshold_mixture(sample.candidates, log_prior)
    scale, xi, weights = jax.vmap(BendPosterior.nodes)(tails)

    def at_each_node(by_threshold: Float[Array, " thresholds"]) -> Float[Array, " draws"]:
        return jnp.broadcast_to(by_threshold[:, None, None], weights.shape).ravel()

    def draws_for_period(period: Scalar) -> WeightedDraws:
        shares = weights_for_period(tails, threshold_weights, period / sample.years)
        return WeightedDraws(
            vector=jnp.stack([scale.ravel(), xi.ravel()], axis=1),
            weight=at_each_node(shares) * weights.ravel(),
            threshold=at_each_node(tails.threshold),
            n=at_each_node(tails.n),
        )

    peaks = estimate.distribution.observation(sample.threshold)
    return _as_family(estimate, GPD, peaks.theta[1:]), draws_for_period


def _as_family(estimate: Estimate, family: Family, vector: Float[Array, " p"]) -> Estimate:
    """Return the estimate of the same sample by a plain family, at these parameters."""
    model = Stationary(family)
    sample = estimate.sample
    params = model._layout(sample).split(vector)
    return Estimate.of(model, sample, estimate.estimator, params, estimate.loglik, estimate.status)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _PosteriorDensity(Objective):
    """A model's objective, times the weak prior where the model takes that."""

    def _log_prior(self, vector: Point) -> Scalar:
        log_prior = super()._log_prior(vector)
        if self.model._family is Weibull3:
            # Flat in 1 / k, as a GEV's is in xi. Flat in k, it would all lie on short tails.
            return log_prior - 2 * jnp.log(self.layout.split(vector)["k"].ravel()[0])
        if not takes_weak_prior(self.model):
            return log_prior
        xi = self.layout.split(vector)["xi"].reshape(())
        return log_prior + WEAK_PRIOR.log_prob(xi)


def by_importance(
    estimate: Estimate, noise: Float[Array, "draws p"]
) -> tuple[Estimate, WeightedDraws]:
    """Return any model's posterior mode as an estimate, and weighted draws around it.

    The mode is sought anew, since the estimate itself may be far from the posterior's mass. The
    weights are NaN if too few draws have any.
    """
    zeros = jnp.zeros_like(estimate.vector)
    density = _PosteriorDensity(estimate.layout, estimate.kernel, estimate.sample, zeros)
    mode, _, covariance, _ = find_maximum(density)
    coordinates = AroundMode(density, mode, *jax.lax.stop_gradient(density).bounds)

    def adapt(proposal: Proposal, _: None) -> tuple[Proposal, None]:
        return adapt_and_weigh(coordinates, proposal, noise[:_ADAPTING_DRAWS])[0], None

    first = Proposal(zeros, _first_covariance(coordinates, covariance))
    proposal, _ = jax.lax.scan(adapt, first, length=_ADAPTING_ROUNDS)
    _, (steps, weights) = adapt_and_weigh(coordinates, proposal, noise)
    # A draw of no weight may have no valid parameters, which must not reach a gradient.
    steps = jnp.where(weights[:, None] > 0, steps, 0)
    weights = jnp.where(weights @ weights < 1 / _LEAST_EFFECTIVE_DRAWS, weights, jnp.nan)
    draws = WeightedDraws(jax.vmap(coordinates.vector_at)(steps), weights)
    return replace(estimate, vector=mode), draws


def _first_covariance(coordinates: AroundMode, covariance: Matrix) -> Matrix:
    """Return the covariance of the steps, with some spread for a parameter that is on its bound."""
    is_on_bound = coordinates.free & (jnp.diag(covariance) == 0)
    span = coordinates.upper - coordinates.lower
    deviations = jnp.where(jnp.isfinite(span), _SHARE_OF_RANGE * span, 1)
    added = jnp.diag(jnp.where(is_on_bound, deviations**2, 0))
    return coordinates.covariance_of_steps(covariance) + added
