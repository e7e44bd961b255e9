"""Chains for a stationary family with one shape, in the anchored coordinates of its `Density`."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Chains, WeightedDraws
from jaxev.extremes.sample import Sample, status_where
from jaxev.kernels.likelihood import log_terms
from jaxev.methods import lattice
from jaxev.methods.family_posterior import FamilyDraws, density_of, stationary_model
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

    def _reweighted(self, estimate: EstimateCore) -> tuple[WeightedDraws, Float[Array, " draws"]]:
        """Return the draws and their log densities. The weights are equal, but have derivatives."""
        density = density_of(estimate)
        params = estimate.layout.split(self.theta.reshape(-1, self.theta.shape[-1]))
        thetas = stationary_model(estimate).theta(params, estimate.sample)
        log_densities = self.log_values.ravel()
        log_weights = jnp.zeros_like(log_densities)
        thetas, log_densities, log_weights = with_derivatives(
            _differentiable_draws, density, (thetas, log_densities, log_weights)
        )
        weights = jnp.exp(log_weights)
        return WeightedDraws(thetas[:, density.free], weights / weights.sum()), log_densities

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        draws, _ = self._reweighted(estimate)
        return draws

    def log_densities(self, estimate: EstimateCore) -> Float[Array, " draws"]:
        _, log_densities = self._reweighted(estimate)
        return log_densities

    def statistics(self) -> dict[str, Numeric]:
        return {"lp": self.log_values, "diverging": self.diverging}


def _differentiable_draws(
    density: Density, draws: tuple[Array, Array, Array]
) -> tuple[Array, Array, Array]:
    """Return the draws' parameters, log densities and log weights again, with their derivatives.

    A chain has no derivative, so its draws stay put in the sample's frame, and change weight. There
    the support does not move with the data, unless a prior bounds the location or the scale.
    """
    if not density.anchored:
        density = without_derivative("A sampled posterior with a prior on loc or scale", density)
    thetas, _, _ = draws
    in_frame = jax.vmap(jax.lax.stop_gradient(density.frame).enter_theta)(thetas)
    log_densities = jax.vmap(density.log_value)(in_frame)
    thetas = jax.vmap(density.frame.leave_theta)(in_frame)
    log_weights = log_densities - jax.lax.stop_gradient(log_densities)
    return thetas, log_densities, log_weights


def _constrain(limits: Float[Array, "2 d"], unconstrained: Point) -> tuple[Point, Scalar]:
    """Map the real line onto each coordinate's limits. Return the point and the log Jacobian."""
    has_low, has_high = jnp.isfinite(limits)
    low, high = jnp.where(jnp.isfinite(limits), limits, jnp.array([[0], [1]], limits.dtype))
    span = jnp.where(has_low & has_high, high - low, 1)
    rising = jax.nn.softplus(unconstrained)
    falling = jax.nn.softplus(-unconstrained)
    cases = [has_low & has_high, has_low, has_high]
    points = [low + span * jax.nn.sigmoid(unconstrained), low + rising, high - falling]
    log_slopes = [jnp.log(span) - rising - falling, -falling, -rising]
    point = jnp.select(cases, points, unconstrained)
    log_jacobian = jnp.select(cases, log_slopes, 0 * unconstrained).sum()
    return point, log_jacobian


def _unconstrain(limits: Float[Array, "2 d"], point: Point) -> Point:
    """Invert `_constrain`."""
    has_low, has_high = jnp.isfinite(limits)
    over_low = point - limits[0]
    under_high = limits[1] - point
    cases = [has_low & has_high, has_low, has_high]
    unconstrained = [
        jnp.log(over_low / under_high),
        jnp.log(jnp.expm1(over_low)),
        -jnp.log(jnp.expm1(under_high)),
    ]
    return jnp.select(cases, unconstrained, point)


def sample_family(
    sample: Sample, model: Stationary, options: ChainOptions, key: Array
) -> tuple[FamilyChains, Code]:
    """Run one sample's chains. A coarse grid gives their starts, and coordinates of unit spread."""
    density = jax.lax.stop_gradient(model.density(sample))
    limits = density.limits()
    dimensions = limits.shape[1]

    centres = lattice.cell_centres(lattice.find_box(density), lattice.COARSE_POINTS[dimensions])
    weights = jax.nn.softmax(lattice.log_weights(density, centres))
    unconstrained = jax.vmap(_unconstrain, (None, 0))(limits, centres)
    mean = weights @ unconstrained
    deviations = unconstrained - mean[None]
    covariance = (weights[:, None] * deviations).T @ deviations
    factor = jnp.linalg.cholesky(covariance + 1e-3 * jnp.diag(jnp.diag(covariance)))

    def point_at(position: Point) -> tuple[Point, Scalar]:
        return _constrain(limits, mean + (factor * position[None]).sum(1))

    def theta_at(position: Point) -> Theta:
        point, _ = point_at(position)
        theta, _ = density.chart(point)
        return theta

    @jax.jit
    def log_density(position: Point) -> Scalar:
        point, log_jacobian = point_at(position)
        return density.log_weight(point) + log_jacobian

    @jax.jit
    def metric(position: Point) -> Float[Array, "d d"]:
        # The scores' outer product exists for any shape, unlike the expected information. Far
        # from the data it grows without limit, so it is capped, and it is floored at the spread.
        standard = density.frame.enter(density.sample)
        scores = jax.jacfwd(lambda at: log_terms(density.family, theta_at(at), standard))(position)
        scores = jnp.where(standard.present[:, None], scores, 0)
        information = (scores[:, :, None] * scores[:, None, :]).sum(0)
        information /= 1 + jnp.trace(information) / (8 * dimensions)
        return (information + jnp.eye(dimensions, dtype=mean.dtype)) / 2

    thetas_at = jax.vmap(jax.vmap(theta_at))

    def free_parameters(positions: Float[Array, "chains draws d"]) -> Array:
        return thetas_at(positions)[..., density.free]

    starts_key, chains_key = jax.random.split(key)
    start_cells = jax.random.choice(starts_key, len(weights), (options.chains,), p=weights)
    starts = jnp.linalg.solve(factor, deviations[start_cells].T).T
    kernel = KERNELS[options.kernel](log_density, metric, options.warmup)
    run = options.length(kernel.thin)
    trace = run_chains(kernel, starts, chains_key, run, free_parameters, mean.dtype)

    thetas = thetas_at(trace.records)
    log_values = jax.vmap(partial(density.log_value, one_by_one=True))(thetas.reshape(-1, 3))
    vectors = jax.vmap(jax.vmap(density.frame.leave_theta))(thetas)[..., density.free]
    status = status_where(trace.diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    status = status_where(jnp.isfinite(mean).all(), status, Status.DEGENERATE)
    log_values = log_values.reshape(trace.diverging.shape)
    return FamilyChains(vectors, trace.diagnostics, log_values, trace.diverging), status
