"""A posterior by Markov chain Monte Carlo."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.extremes.sample import status_where
from jaxev.inference.export import to_arviz
from jaxev.inference.posteriors import lattice
from jaxev.inference.posteriors.cloud import Cloud
from jaxev.inference.posteriors.density import Density
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.inference.samplers.chains import SAMPLERS, Run
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.models.likelihood import log_terms
from jaxev.numerics.derivatives import with_derivatives, without_derivative
from jaxev.numerics.newton import Point
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class ChainPosterior(Posterior):
    """A posterior from several chains. Where they mix poorly, the status is `not_converged`."""

    theta: Numeric
    log_values: Numeric
    diverging: Numeric
    diagnostics: Diagnostics
    sampler: str = field(metadata={"static": True})

    @property
    def method(self) -> str:
        return self.sampler

    @property
    def chains(self) -> dict[str, Numeric]:
        """Every kept draw of each parameter, with shape (..., chains, draws)."""
        return self._by_name(without_derivative("A random draw", self.theta, self.density))

    @property
    def rhat(self) -> Numeric:
        """For each of `parameter_names`, along the last axis; and so is `ess`."""
        return self.diagnostics.rhat

    @property
    def ess(self) -> Numeric:
        return self.diagnostics.ess

    @property
    def acceptance(self) -> Numeric:
        return self.diagnostics.acceptance

    def to_arviz(self) -> Any:
        return to_arviz(self.chains, {"lp": self.log_values, "diverging": self.diverging})

    def _cloud(self) -> Cloud:
        drawn = self.theta, self.log_values, jnp.zeros_like(self.log_values)
        theta, heights, log_weight = with_derivatives(_reweighted, self.density, drawn)
        weight = jnp.exp(log_weight)
        return Cloud(theta, weight / weight.sum(), heights, self.sample.rate + 0 * weight, theta)

    def describe(self) -> str:
        return f"{self.theta.shape[-3]} chains: {self.diagnostics.describe()}"


def _reweighted(density: Density, drawn: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """A chain has no derivative, so its draws stay put in the sample's frame, and change weight.

    There the support does not move with the data, unless a prior bounds the location or the scale.
    """
    if not density.anchored:
        density = without_derivative("A sampled posterior with a prior on loc or scale", density)
    held = jax.vmap(jax.vmap(jax.lax.stop_gradient(density.frame).enter_theta))(drawn[0])
    heights = jax.vmap(jax.vmap(density.log_value))(held)
    thetas = jax.vmap(jax.vmap(density.frame.leave_theta))(held)
    return thetas, heights, heights - jax.lax.stop_gradient(heights)


def _bounded(limits: Float[Array, "2 d"], free: Point) -> tuple[Point, Scalar]:
    """From the real line onto each coordinate's limits, with the log Jacobian."""
    has_low, has_high = jnp.isfinite(limits)
    low, high = jnp.where(jnp.isfinite(limits), limits, jnp.array([[0], [1]], limits.dtype))
    span = jnp.where(has_low & has_high, high - low, 1)
    cases = [has_low & has_high, has_low, has_high]
    up, down = jax.nn.softplus(free), jax.nn.softplus(-free)
    point = jnp.select(cases, [low + span * jax.nn.sigmoid(free), low + up, high - down], free)
    return point, jnp.select(cases, [jnp.log(span) - up - down, -down, -up], 0 * free).sum()


def _unbounded(limits: Float[Array, "2 d"], point: Point) -> Point:
    has_low, has_high = jnp.isfinite(limits)
    over, under = point - limits[0], limits[1] - point
    options = [jnp.log(over / under), jnp.log(jnp.expm1(over)), -jnp.log(jnp.expm1(under))]
    return jnp.select([has_low & has_high, has_low, has_high], options, point)


def sample_posterior(
    sampler: str, chains: int, run: Run, density: Density, key: Array
) -> ChainPosterior:
    """Chains for one sample. A coarse grid gives their starts, and coordinates of unit spread."""
    density = jax.lax.stop_gradient(density)
    limits, frame = density.limits(), density.frame
    size = limits.shape[1]
    centres = lattice.cell_centres(lattice.find_box(density), lattice.COARSE_POINTS[size])
    weights = jax.nn.softmax(lattice.log_weights(density, centres))
    free = jax.vmap(_unbounded, (None, 0))(limits, centres)
    mean = weights @ free
    covariance = (weights[:, None] * (free - mean[None])).T @ (free - mean[None])
    factor = jnp.linalg.cholesky(covariance + 1e-3 * jnp.diag(jnp.diag(covariance)))

    def point_at(position: Point) -> tuple[Point, Scalar]:
        return _bounded(limits, mean + (factor * position[None]).sum(1))

    def theta_at(position: Point) -> Array:
        return density.chart(point_at(position)[0])[0]

    @jax.jit
    def log_density(position: Point) -> Scalar:
        point, jacobian = point_at(position)
        return density.log_weight(point) + jacobian

    @jax.jit
    def metric(position: Point) -> Float[Array, "d d"]:
        # The scores' outer product exists for any shape, unlike the expected information. Far
        # from the data it grows without limit, so it is capped, and it is floored at the spread.
        sample = frame.enter(density.sample)
        scores = jax.jacfwd(lambda at: log_terms(density.family, theta_at(at), sample))(position)
        scores = jnp.where(sample.present[:, None], scores, 0)
        information = (scores[:, :, None] * scores[:, None, :]).sum(0)
        information /= 1 + jnp.trace(information) / (8 * size)
        return (information + jnp.eye(size, dtype=mean.dtype)) / 2

    for_starts, for_chains = jax.random.split(key)
    cells = jax.random.choice(for_starts, len(weights), (chains,), p=weights)
    starts = jnp.linalg.solve(factor, (free[cells] - mean[None]).T).T
    result = jax.vmap(lambda k, start: SAMPLERS[sampler][0](k, log_density, metric, start, run))(
        jax.random.split(for_chains, chains), starts
    )
    thetas = jax.vmap(jax.vmap(theta_at))(result.positions)
    heights = jax.vmap(lambda theta: density.log_value(theta, one_by_one=True))(
        thetas.reshape(-1, 3)
    )
    diagnostics = Diagnostics.of(thetas[..., density.free], result.acceptance, result.diverging)
    status = status_where(diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    status = status_where(jnp.isfinite(mean).all(), status, Status.DEGENERATE)
    thetas, heights = jax.vmap(jax.vmap(frame.leave_theta))(thetas), heights.reshape(chains, -1)
    return ChainPosterior(None, status, thetas, heights, result.diverging, diagnostics, sampler)  # type: ignore[arg-type]
