"""A posterior by adaptive importance sampling around the maximum."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.draws import Draws, WeightedDraws, root_of
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Matrix, Method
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
_DEGREES = 5
_WIDER = 1.15
_ROUNDS = 3
LEAST_EFFECTIVE_DRAWS = 50


@dataclass(frozen=True, repr=False)
class ImportanceSampling(Method):
    """Weighted draws from a proposal that is fitted to its own last round, for a few parameters.

    The prior is the model's, times one that is flat as for `MCMC`. With under 50 effective draws the
    status is `not_converged`.

    Args:
        draws: in each round. They are Sobol' points, so a power of two is best.
        seed: that of their scrambling.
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
        if model.uses_threshold or model._is_smooth or not model.independent:
            return "importance sampling is for independent yearly values, with no smooth terms"
        return None

    def run(self, model: Model, sample: Sample, key: Any = None) -> Estimate:
        fit = ML().run_any_model(model, sample)
        noise = _student_points(self.draws, fit.layout.size, self.seed).astype(sample.n.dtype)
        draws = fit.map_with(model, ML(), _sample_one, noise, elements=noise.size, on_cpu=1)
        too_few = fit.has_result & ~(draws.effective_draws >= LEAST_EFFECTIVE_DRAWS)
        status = namespace(draws).where(too_few, int(Status.NOT_CONVERGED), fit.status)
        estimate = replace(fit, status=status.astype(np.int32), posterior=draws)
        return estimate.with_setup(estimator=self)

    def point_method(self, estimate: Estimate) -> Method:
        return ML()


@dataclass(frozen=True, eq=False)
class ImportanceDraws(Draws):
    """The last round's vectors, and their weights."""

    vectors: Numeric
    weight: Numeric
    effective_draws: Numeric

    def weighted(self, estimate: Any) -> WeightedDraws:
        return WeightedDraws(self.vectors, self.weight)

    def figures(self) -> dict[str, Numeric]:
        return {"ess": self.effective_draws}

    def describe(self) -> str:
        return f"{self.weight.shape[-1]:,} weighted draws, worth {self.effective_draws:.0f}"


@lru_cache(maxsize=8)
def _student_points(count: int, size: int, seed: int) -> Float[np.ndarray, "count size"]:
    from scipy.special import chdtri, ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(size + 1, rng=seed).random(count).clip(1e-9, 1 - 1e-9)
    return ndtri(uniform[:, 1:]) / np.sqrt(chdtri(_DEGREES, uniform[:, :1]) / _DEGREES)


def _covariance_from_scores(estimate: Any, around: AroundMode) -> Matrix:
    """From the outer product of each value's score. Unlike the curvature, it exists on a bound."""
    sample = estimate.sample

    def score(index: Array) -> Point:
        alone = sample.map_rows(lambda rows: rows[..., index, None])._replace(
            n=jnp.ones_like(sample.n)
        )
        objective = replace(around.objective, data=alone)
        return jax.grad(objective.log_likelihood)(estimate.vector) * around.units

    indices = jnp.where(sample.present, jnp.arange(len(sample.values)), 0)
    scores = jnp.where(sample.present[:, None], jax.vmap(score)(indices), 0)
    # A value at the end of the support has a score without limit.
    typical = jnp.nanmedian(jnp.where(sample.present[:, None], jnp.abs(scores), jnp.nan), axis=0)
    scores = jnp.clip(jnp.nan_to_num(scores), -1e3 * typical[None], 1e3 * typical[None])
    return invert_near(scores.T @ scores + jnp.diag(typical**2), around.free)[0]


def _sample_one(estimate: Any, noise: Float[Array, "draws p"]) -> ImportanceDraws:
    around = AroundMode.of(estimate)
    noise = jnp.where(around.free[None], noise, 0)
    dimensions = around.free.sum().astype(noise.dtype)
    log_proposal = -(_DEGREES + dimensions) / 2 * jnp.log1p((noise**2).sum(1) / _DEGREES)

    def one_round(proposal: tuple[Point, Matrix], _: None) -> tuple[tuple, tuple[Array, Array]]:
        centre, covariance = proposal
        steps = centre[None] + _WIDER * noise @ root_of(covariance).T
        weights = jax.nn.softmax(jax.vmap(around.log_density)(steps) - log_proposal)
        mean = weights @ steps
        apart = steps - mean[None]
        trust = 1 / (1 + 20 * weights @ weights)
        covariance = trust * (apart.T * weights[None] @ apart) + (1 - trust) * covariance
        return (mean, covariance), (steps, weights)

    first = jnp.zeros_like(estimate.vector), _covariance_from_scores(estimate, around)
    steps, weights = jax.lax.scan(one_round, first, length=_ROUNDS)[1]
    vectors = jax.vmap(around.vector_at)(steps[-1])
    return ImportanceDraws(vectors, weights[-1], 1 / (weights[-1] @ weights[-1]))
