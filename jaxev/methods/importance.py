"""A posterior by adaptive importance sampling around the maximum."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Draws, WeightedDraws, root_of
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Matrix, Method, OptionalKey
from jaxev.methods.coordinates import AroundMode
from jaxev.methods.ml import ML
from jaxev.models.base import Model
from jaxev.numerics.ascent import invert_near
from jaxev.numerics.checks import require_count
from jaxev.numerics.newton import Point
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

# The proposal is a Student's t with these degrees of freedom, this much wider than the last round.
_DEGREES_OF_FREEDOM = 5
_WIDENING = 1.15
_ROUNDS = 3
LEAST_EFFECTIVE_DRAWS = 50


@dataclass(frozen=True, repr=False)
class ImportanceSampling(Method):
    """Weighted draws from a proposal that is fitted to its own last round, for a few parameters.

    The proposal is a multivariate Student's t that starts at the ML fit, and there are three rounds.
    The prior is the model's, times one that is flat as for `MCMC`. With under 50 effective draws the
    status is `not_converged`.

    Args:
        draws: The number in each round. They are Sobol' points, so a power of two is best.
        seed: That of their scrambling.

    Raises:
        ValueError: If `draws` is not from 100 to 2^20, or `seed` is negative.

    Example:
        >>> import jaxev
        >>> jaxev.ImportanceSampling(draws=1024)
        ImportanceSampling(draws=1024, seed=0)
    """

    draws: int = 4096
    seed: int = 0

    name = "importance"
    is_posterior = True
    is_random = False
    makes_draws = True

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 2 * LEAST_EFFECTIVE_DRAWS, 2**20)
        require_count("seed", self.seed, 0)
        vars(self).update(draws=int(self.draws), seed=int(self.seed))

    def cannot(self, model: Model, sample: Sample) -> str | None:
        """Refuse peaks, smooth terms and dependent values. See `Method.cannot`."""
        if model.uses_threshold or model._is_smooth or not model.independent:
            return "importance sampling is for independent yearly values, with no smooth terms"
        return None

    def run(self, model: Model, sample: Sample, key: OptionalKey = None) -> Estimate:
        """Fit a batch by ML, and draw around each maximum. See `Method.run`."""
        fit = ML().run_any_model(model, sample)
        noise = student_points(self.draws, fit.layout.size, self.seed).astype(sample.n.dtype)
        draws = fit.map_with(model, ML(), _sample_one, noise, elements=noise.size, on_cpu=1)
        too_few = fit.has_result & ~(draws.effective_draws >= LEAST_EFFECTIVE_DRAWS)
        status = namespace(draws).where(too_few, int(Status.NOT_CONVERGED), fit.status)
        estimate = replace(fit, status=status.astype(np.int32), posterior=draws)
        return estimate.with_setup(estimator=self)

    def point_method(self, estimate: Estimate) -> Method:
        """Return `ML`, since the point estimate is the maximum that the draws start from."""
        return ML()


@dataclass(frozen=True, eq=False)
class ImportanceDraws(Draws):
    """The last round's vectors, and their weights."""

    vectors: Numeric
    weight: Numeric
    effective_draws: Numeric

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        return WeightedDraws(self.vectors, self.weight)

    def figures(self) -> dict[str, Numeric]:
        return {"ess": self.effective_draws}

    def describe(self) -> str:
        count = self.weight.shape[-1]
        return f"{count:,} weighted draws, worth {self.effective_draws:.0f}"


@lru_cache(maxsize=8)
def student_points(count: int, size: int, seed: int) -> Float[np.ndarray, "count size"]:
    """Return quasi-random points of a standard multivariate Student's t."""
    from scipy.special import chdtri, ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(size + 1, rng=seed).random(count).clip(1e-9, 1 - 1e-9)
    chi_square = chdtri(_DEGREES_OF_FREEDOM, uniform[:, :1])
    return ndtri(uniform[:, 1:]) / np.sqrt(chi_square / _DEGREES_OF_FREEDOM)


def _covariance_from_scores(estimate: EstimateCore, coordinates: AroundMode) -> Matrix:
    """Return the inverse of the outer product of the values' scores.

    Unlike the inverse of the curvature, it exists when the maximum is on a bound.
    """
    sample = estimate.sample

    def score(index: Array) -> Point:
        one_value = sample.map_rows(lambda rows: rows[..., index, None])
        one_value = one_value._replace(n=jnp.ones_like(sample.n))
        objective = replace(coordinates.objective, data=one_value)
        return jax.grad(objective.log_likelihood)(estimate.vector) * coordinates.units

    present = sample.present[:, None]
    indices = jnp.where(sample.present, jnp.arange(len(sample.values)), 0)
    scores = jnp.where(present, jax.vmap(score)(indices), 0)
    # A value at the end of the support has a score without limit.
    typical = jnp.nanmedian(jnp.where(present, jnp.abs(scores), jnp.nan), axis=0)
    scores = jnp.clip(jnp.nan_to_num(scores), -1e3 * typical[None], 1e3 * typical[None])
    information = scores.T @ scores + jnp.diag(typical**2)
    return invert_near(information, coordinates.free)[0]


class Proposal(NamedTuple):
    """The centre and the covariance from which a round's steps are proposed."""

    centre: Point
    covariance: Matrix


def adapt_and_weigh(
    coordinates: AroundMode, proposal: Proposal, noise: Float[Array, "draws p"]
) -> tuple[Proposal, tuple[Float[Array, "draws p"], Float[Array, " draws"]]]:
    """Return the proposal that suits one round's draws, and that round's steps and weights."""
    noise = jnp.where(coordinates.free[None], noise, 0)
    dimensions = coordinates.free.sum().astype(noise.dtype)
    exponent = -(_DEGREES_OF_FREEDOM + dimensions) / 2
    log_proposal = exponent * jnp.log1p((noise**2).sum(1) / _DEGREES_OF_FREEDOM)

    steps = proposal.centre[None] + _WIDENING * noise @ root_of(proposal.covariance).T
    weights = jax.nn.softmax(jax.vmap(coordinates.log_density)(steps) - log_proposal)
    mean = weights @ steps
    deviations = steps - mean[None]
    weighted_covariance = deviations.T * weights[None] @ deviations
    # The last covariance counts for 20 draws, beside this round's effective number.
    share = 1 / (1 + 20 * weights @ weights)
    covariance = share * weighted_covariance + (1 - share) * proposal.covariance
    return Proposal(mean, covariance), (steps, weights)


def _sample_one(estimate: EstimateCore, noise: Float[Array, "draws p"]) -> ImportanceDraws:
    """Return one sample's draws. Every round moves and stretches the same `noise`."""
    coordinates = AroundMode.of(estimate)

    def one_round(proposal: Proposal, _: None) -> tuple[Proposal, tuple[Array, Array]]:
        return adapt_and_weigh(coordinates, proposal, noise)

    first_covariance = _covariance_from_scores(estimate, coordinates)
    first = Proposal(jnp.zeros_like(estimate.vector), first_covariance)
    _, (steps, weights) = jax.lax.scan(one_round, first, length=_ROUNDS)
    vectors = jax.vmap(coordinates.vector_at)(steps[-1])
    weight = weights[-1]
    return ImportanceDraws(vectors, weight, effective_draws=1 / (weight @ weight))
