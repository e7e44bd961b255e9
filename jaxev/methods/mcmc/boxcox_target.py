"""The Box-Cox posterior of one sample, and a close approximation to it that can be drawn from.

At a fixed lam the likelihood is a Poisson count times a GPD of the transformed excesses. So both
the slope c and the approximation need only two-parameter fits along a row of lam.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.distributions.boxcox import box_cox, log_of_inverse
from jaxev.extremes.sample import Sample
from jaxev.kernels.anchors import shape_box
from jaxev.models.boxcox import LEAST_LOC, BoxCox, Natural, ShapeProfile
from jaxev.numerics.newton import Problem, maximise
from jaxev.numerics.types import Scalar

# (t at the threshold, the log of its rise to the largest value, xi on the transformed scale, lam)
Anchored = Float[Array, "4"]

# The cells of the histogram from which lam is drawn.
_CELLS = 256
_DEGREES_OF_FREEDOM = 8
_MODE_ITERATIONS = 25


class BoxCoxTarget(NamedTuple):
    """One sample's posterior, in the paper's parameters and in anchored ones."""

    model: BoxCox
    sample: Sample

    def log_density(self, point: Natural) -> Scalar:
        """Return the log posterior of a point in the paper's parameters."""
        return self.model.natural_log_posterior(point, self.sample)

    def natural(self, point: Anchored) -> tuple[Natural, Scalar]:
        """Return an anchored point in the paper's parameters, and the log Jacobian."""
        unbent_variate, log_rise, xi, lam = point
        rise = jnp.exp(log_rise)
        largest_excess = box_cox(jnp.log(self.sample.largest / self.sample.threshold), lam)
        excess_scale = largest_excess / GPD.expand(rise, xi)

        # loc falls as the threshold's variate t rises, and may not go under `LEAST_LOC`. So t is
        # bent, over about its standard error, to approach that limit and never meet it.
        least_loc = box_cox(jnp.full_like(lam, math.log(LEAST_LOC)), lam)
        distance = jnp.minimum(-least_loc / excess_scale, 10)
        distance_in_support = distance / (1 + jnp.maximum(xi * distance - 0.999, 0) / 0.999)
        variate_limit = GPD.reduce(distance_in_support, -xi)
        bend_width = self.sample.n**-0.5
        bend = jax.nn.softplus((unbent_variate - variate_limit) / bend_width)
        variate = unbent_variate - bend_width * bend

        log_scale = jnp.log(excess_scale) - xi * variate
        log_loc = log_of_inverse(-jnp.exp(log_scale) * GPD.expand(variate, xi), lam)
        natural_log_scale = log_scale + (1 - lam) * log_loc
        natural_xi = xi - self.sample.context.slope * (lam - 1)
        natural = jnp.stack([jnp.exp(log_loc), natural_log_scale, natural_xi, lam])

        log_jacobian = log_rise - bend + 2 * log_scale
        log_jacobian += xi * (2 * variate + rise)
        log_jacobian -= jnp.log(largest_excess)
        log_jacobian += (1 - lam) * log_loc
        return natural, log_jacobian

    def log_weight(self, point: Anchored) -> Scalar:
        """Return the log posterior of an anchored point."""
        natural, log_jacobian = self.natural(point)
        log_weight = self.log_density(natural) + log_jacobian
        return jnp.where(jnp.isfinite(log_jacobian), log_weight, -jnp.inf)


class Approximation(NamedTuple):
    """A table for lam, and at each lam a Student's t around the mode of the other three.

    Attributes:
        lam: The nodes of the table.
        log_marginal: Laplace's approximation to the log posterior of each, up to a constant.
        modes: The log rise and xi at each node's mode. The threshold's variate is centred on zero.
        factors: The Cholesky factor of their covariance.
        n: The number of peaks, which is one over the variance of the threshold's variate.
    """

    lam: Float[Array, " nodes"]
    log_marginal: Float[Array, " nodes"]
    modes: Float[Array, "nodes 2"]
    factors: Float[Array, "nodes 2 2"]
    n: Scalar

    @classmethod
    def of(cls, target: BoxCoxTarget, profile: ShapeProfile) -> "Approximation":
        """Build the table at the nodes of a profile, whose shapes start each search."""
        sample = target.sample
        logs = jnp.log(jnp.where(sample.present, sample.values / sample.threshold, 1))
        at_nodes = jax.vmap(partial(_laplace_approximation, logs, sample.n))
        log_marginal, modes, factors = at_nodes(profile.lam, profile.xi)
        return cls(profile.lam, log_marginal, modes, factors, sample.n)

    def draw(
        self, key: Array, count: int
    ) -> tuple[Float[Array, "count 4"], Float[Array, " count"]]:
        """Return anchored points, and their log density up to a constant."""
        lam_key, student_key = jax.random.split(key)
        lam, cell_mass = self._draw_lam(lam_key, count)

        normal = jax.random.normal(student_key, (count, 3 + _DEGREES_OF_FREEDOM), self.lam.dtype)
        student = normal[:, :3] / jnp.sqrt((normal[:, 3:] ** 2).mean(1, keepdims=True))
        variate = student[:, 0] / jnp.sqrt(self.n)
        factors = self._interpolate(self.factors, lam)
        rise_and_xi = self._interpolate(self.modes, lam) + (factors * student[:, None, 1:]).sum(2)

        determinants = factors[:, 0, 0] * factors[:, 1, 1]
        exponent = (_DEGREES_OF_FREEDOM + 3) / 2
        log_density = jnp.log(cell_mass / determinants)
        log_density -= exponent * jnp.log1p((student**2).sum(1) / _DEGREES_OF_FREEDOM)
        return jnp.column_stack([variate, rise_and_xi, lam]), log_density

    def _draw_lam(
        self, key: Array, count: int
    ) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
        """Return draws from a histogram of lam's marginal, and the mass of each one's cell."""
        edges = jnp.linspace(self.lam[0], self.lam[-1], _CELLS + 1)
        log_marginal = jnp.interp((edges[1:] + edges[:-1]) / 2, self.lam, self.log_marginal)
        # Slightly flatter than the estimate, and nowhere zero, so that every tail gets proposals.
        mass = jax.nn.softmax(0.85 * log_marginal) + 0.02 / _CELLS
        cdf = jnp.append(0, jnp.cumsum(mass)) / mass.sum()
        uniform = jax.random.uniform(key, (count,), self.lam.dtype)
        cells = jnp.searchsorted(cdf[1:-1], uniform)
        return jnp.interp(uniform, cdf, edges), mass[cells]

    def _interpolate(
        self, table: Float[Array, "nodes *shape"], lam: Float[Array, " count"]
    ) -> Float[Array, "count *shape"]:
        """Interpolate every element of a table linearly in lam."""
        each_column = jax.vmap(partial(jnp.interp, lam, self.lam), in_axes=1, out_axes=1)
        columns = each_column(table.reshape(len(table), -1))
        return columns.reshape(len(lam), *table.shape[1:])


def _laplace_approximation(
    logs: Float[Array, " width"], n: Scalar, lam: Scalar, start_xi: Scalar
) -> tuple[Scalar, Float[Array, "2"], Float[Array, "2 2"]]:
    """Return one node's log marginal, its mode in (log rise, xi), and its covariance's factor.

    Args:
        logs: The logs of the peaks over the threshold, with zero for the padding.
    """
    excesses = box_cox(logs, lam)

    # The target's log weight where t at the threshold is zero, without its vague priors.
    def log_weight_and_point(log_rise: Scalar, xi: Scalar) -> tuple[Scalar, Array]:
        scale = excesses.max() / GPD.expand(jnp.exp(log_rise), xi)
        variates = GPD.reduce(excesses / scale, xi)
        log_weight = (2 - n) * jnp.log(scale) - (1 + xi) * variates.sum()
        log_weight = log_weight + log_rise + xi * jnp.exp(log_rise) - jnp.log(excesses.max())
        return log_weight, jnp.stack([log_rise, xi])

    start_log_rise = jnp.log(jnp.log(n) + 0.3)
    start = jnp.stack([start_log_rise, jnp.clip(jnp.nan_to_num(start_xi), -0.9, 2)])
    box = shape_box(start, (-3, 3))
    problem = Problem(lambda _: log_weight_and_point, start, box, parameters=2)
    maximum = maximise(problem, _MODE_ITERATIONS)

    information = -jax.hessian(lambda point: log_weight_and_point(*point)[0])(maximum.theta)
    factor = jnp.linalg.cholesky(jnp.linalg.inv(information))
    fallback = 0.3 * jnp.eye(2, dtype=excesses.dtype)
    factor = jnp.where(jnp.isfinite(factor).all(), factor, fallback)
    log_jacobian = (lam - 1) * logs.sum()
    log_marginal = maximum.value + log_jacobian + jnp.log(jnp.diag(factor)).sum()
    return log_marginal, maximum.theta, factor
