"""Chains for a stationary family with one shape, in the anchored coordinates of its `Density`."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.draws import Chains, WeightedDraws
from jaxev.extremes.sample import Sample, status_where
from jaxev.kernels.likelihood import log_terms
from jaxev.methods import lattice
from jaxev.methods.family_posterior import FamilyDraws
from jaxev.methods.mcmc.driver import run_chains
from jaxev.methods.mcmc.kernels import KERNELS
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.models.density import Density
from jaxev.models.stationary import Stationary
from jaxev.numerics.derivatives import with_derivatives, without_derivative
from jaxev.numerics.newton import Point
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, Scalar, Theta


@dataclass(frozen=True, eq=False)
class FamilyChains(Chains, FamilyDraws):
    """Chains with the log density of each draw. Their summaries have gradients, by reweighting."""

    log_values: Numeric = None
    diverging: Numeric = None

    def _reweighted(self, estimate: Any) -> tuple[WeightedDraws, Float[Array, " draws"]]:
        density = estimate.kernel.density(estimate.sample)
        params = estimate.layout.split(self.theta.reshape(-1, self.theta.shape[-1]))
        heights = self.log_values.ravel()
        drawn = estimate.kernel.theta(params, estimate.sample), heights, jnp.zeros_like(heights)
        thetas, heights, log_weight = with_derivatives(_moved_with_data, density, drawn)
        weight = jnp.exp(log_weight)
        return WeightedDraws(thetas[:, density.free], weight / weight.sum()), heights

    def weighted(self, estimate: Any) -> WeightedDraws:
        return self._reweighted(estimate)[0]

    def log_densities(self, estimate: Any) -> Float[Array, " draws"]:
        return self._reweighted(estimate)[1]

    def statistics(self) -> dict[str, Numeric]:
        return {"lp": self.log_values, "diverging": self.diverging}


def _moved_with_data(density: Density, drawn: tuple[Array, Array, Array]) -> tuple[Array, ...]:
    """A chain has no derivative, so its draws stay put in the sample's frame, and change weight.

    There the support does not move with the data, unless a prior bounds the location or the scale.
    """
    if not density.anchored:
        density = without_derivative("A sampled posterior with a prior on loc or scale", density)
    held = jax.vmap(jax.lax.stop_gradient(density.frame).enter_theta)(drawn[0])
    heights = jax.vmap(density.log_value)(held)
    thetas = jax.vmap(density.frame.leave_theta)(held)
    return thetas, heights, heights - jax.lax.stop_gradient(heights)


def _bounded(limits: Float[Array, "2 d"], free: Point) -> tuple[Point, Scalar]:
    """From the real line onto each coordinate's limits, with the log Jacobian."""
    has_low, has_high = jnp.isfinite(limits)
    low, high = jnp.where(jnp.isfinite(limits), limits, jnp.array([[0], [1]], limits.dtype))
    span = jnp.where(has_low & has_high, high - low, 1)
    cases = [has_low & has_high, has_low, has_high]
    up = jax.nn.softplus(free)
    down = jax.nn.softplus(-free)
    point = jnp.select(cases, [low + span * jax.nn.sigmoid(free), low + up, high - down], free)
    return point, jnp.select(cases, [jnp.log(span) - up - down, -down, -up], 0 * free).sum()


def _unbounded(limits: Float[Array, "2 d"], point: Point) -> Point:
    has_low, has_high = jnp.isfinite(limits)
    over = point - limits[0]
    under = limits[1] - point
    options = [jnp.log(over / under), jnp.log(jnp.expm1(over)), -jnp.log(jnp.expm1(under))]
    return jnp.select([has_low & has_high, has_low, has_high], options, point)


def sample_family(
    sample: Sample, model: Stationary, options: ChainOptions, key: Array
) -> tuple[FamilyChains, Code]:
    """Run one sample's chains. A coarse grid gives their starts, and coordinates of unit spread."""
    density = jax.lax.stop_gradient(model.density(sample))
    limits = density.limits()
    size = limits.shape[1]
    centres = lattice.cell_centres(lattice.find_box(density), lattice.COARSE_POINTS[size])
    weights = jax.nn.softmax(lattice.log_weights(density, centres))
    free = jax.vmap(_unbounded, (None, 0))(limits, centres)
    mean = weights @ free
    apart = free - mean[None]
    covariance = (weights[:, None] * apart).T @ apart
    factor = jnp.linalg.cholesky(covariance + 1e-3 * jnp.diag(jnp.diag(covariance)))

    def point_at(position: Point) -> tuple[Point, Scalar]:
        return _bounded(limits, mean + (factor * position[None]).sum(1))

    def theta_at(position: Point) -> Theta:
        return density.chart(point_at(position)[0])[0]

    @jax.jit
    def log_density(position: Point) -> Scalar:
        point, jacobian = point_at(position)
        return density.log_weight(point) + jacobian

    @jax.jit
    def metric(position: Point) -> Float[Array, "d d"]:
        # The scores' outer product exists for any shape, unlike the expected information. Far
        # from the data it grows without limit, so it is capped, and it is floored at the spread.
        standard = density.frame.enter(density.sample)
        scores = jax.jacfwd(lambda at: log_terms(density.family, theta_at(at), standard))(position)
        scores = jnp.where(standard.present[:, None], scores, 0)
        information = (scores[:, :, None] * scores[:, None, :]).sum(0)
        information /= 1 + jnp.trace(information) / (8 * size)
        return (information + jnp.eye(size, dtype=mean.dtype)) / 2

    thetas_at = jax.vmap(jax.vmap(theta_at))
    for_starts, for_chains = jax.random.split(key)
    cells = jax.random.choice(for_starts, len(weights), (options.chains,), p=weights)
    starts = jnp.linalg.solve(factor, apart[cells].T).T
    kernel = KERNELS[options.kernel](log_density, metric, options.warmup)
    trace = run_chains(
        kernel,
        starts,
        for_chains,
        options.length(kernel.thin),
        lambda positions: thetas_at(positions)[..., density.free],
        mean.dtype,
    )
    thetas = thetas_at(trace.records)
    heights = jax.vmap(lambda x: density.log_value(x, one_by_one=True))(thetas.reshape(-1, 3))
    vectors = jax.vmap(jax.vmap(density.frame.leave_theta))(thetas)[..., density.free]
    status = status_where(trace.diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    status = status_where(jnp.isfinite(mean).all(), status, Status.DEGENERATE)
    heights = heights.reshape(trace.diverging.shape)
    return FamilyChains(vectors, trace.diagnostics, heights, trace.diverging), status
