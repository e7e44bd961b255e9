"""The Box-Cox posterior of one sample, and a close approximation to it that can be drawn from.

At a fixed lam the likelihood is a Poisson count times a GPD of the transformed excesses. So both
the slope c and the approximation need only two-parameter fits along a row of lam.
"""

import math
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

_CELLS = 256
_DEGREES_OF_FREEDOM = 8


class Target(NamedTuple):
    """One sample's posterior, in the paper's parameters and in anchored ones."""

    model: BoxCox
    sample: Sample

    def log_density(self, point: Natural) -> Scalar:
        return self.model.natural_log_posterior(point, self.sample)

    def natural(self, point: Anchored) -> tuple[Natural, Scalar]:
        """The same point in the paper's parameters, and the log Jacobian."""
        rise, xi, lam = jnp.exp(point[1]), point[2], point[3]
        top = box_cox(jnp.log(self.sample.largest / self.sample.threshold), lam)
        excess_scale, width = top / GPD.expand(rise, xi), self.sample.n**-0.5
        # t bends so as to near the wall where loc is least, and never meet it.
        reach = jnp.minimum(
            -box_cox(jnp.full_like(lam, math.log(LEAST_LOC)), lam) / excess_scale, 10
        )
        wall = GPD.reduce(reach / (1 + jnp.maximum(xi * reach - 0.999, 0) / 0.999), -xi)
        bend = jax.nn.softplus((point[0] - wall) / width)
        low = point[0] - width * bend
        log_scale = jnp.log(excess_scale) - xi * low
        log_loc = log_of_inverse(-jnp.exp(log_scale) * GPD.expand(low, xi), lam)
        found = [
            jnp.exp(log_loc),
            log_scale + (1 - lam) * log_loc,
            xi - self.sample.context.slope * (lam - 1),
            lam,
        ]
        jacobian = point[1] - bend + 2 * log_scale + xi * (2 * low + rise) - jnp.log(top)
        jacobian += (1 - lam) * log_loc
        return jnp.stack(found), jacobian

    def log_weight(self, point: Anchored) -> Scalar:
        natural, jacobian = self.natural(point)
        return jnp.where(jnp.isfinite(jacobian), self.log_density(natural) + jacobian, -jnp.inf)


class Approximation(NamedTuple):
    """A table for lam, and at each lam a Student's t around the mode of the other three."""

    lam: Float[Array, " nodes"]
    log_marginal: Float[Array, " nodes"]
    modes: Float[Array, "nodes 2"]
    factors: Float[Array, "nodes 2 2"]
    n: Scalar

    @classmethod
    def of(cls, target: Target, profile: ShapeProfile) -> "Approximation":
        sample = target.sample
        logs = jnp.log(jnp.where(sample.present, sample.values / sample.threshold, 1))

        def laplace(lam: Scalar, xi: Scalar) -> tuple[Scalar, Array, Array]:
            y = box_cox(logs, lam)

            # The target's log weight where t at the threshold is zero, without its vague priors.
            def model(log_rise: Scalar, xi: Scalar) -> tuple[Scalar, Array]:
                scale = y.max() / GPD.expand(jnp.exp(log_rise), xi)
                value = (2 - sample.n) * jnp.log(scale) - (1 + xi) * GPD.reduce(y / scale, xi).sum()
                return value + log_rise + xi * jnp.exp(log_rise) - jnp.log(y.max()), jnp.stack(
                    [log_rise, xi]
                )

            start = jnp.stack(
                [jnp.log(jnp.log(sample.n) + 0.3), jnp.clip(jnp.nan_to_num(xi), -0.9, 2)]
            )
            top = maximise(
                Problem(lambda _: model, start, shape_box(start, (-3, 3)), parameters=2), 25
            )
            curvature = -jax.hessian(lambda at: model(*at)[0])(top.theta)
            factor = jnp.linalg.cholesky(jnp.linalg.inv(curvature))
            factor = jnp.where(jnp.isfinite(factor).all(), factor, 0.3 * jnp.eye(2, dtype=y.dtype))
            return (
                top.value + (lam - 1) * logs.sum() + jnp.log(jnp.diag(factor)).sum(),
                top.theta,
                factor,
            )

        return cls(profile.lam, *jax.vmap(laplace)(profile.lam, profile.xi), sample.n)

    def draw(
        self, key: Array, count: int
    ) -> tuple[Float[Array, "count 4"], Float[Array, " count"]]:
        """Anchored points, and their log density up to a constant."""
        dtype, dof = self.lam.dtype, _DEGREES_OF_FREEDOM
        for_lam, for_rest = jax.random.split(key)
        edges = jnp.linspace(self.lam[0], self.lam[-1], _CELLS + 1)
        # Slightly flatter than the estimate, and nowhere zero, so that no tail is starved.
        mass = (
            jax.nn.softmax(
                0.85 * jnp.interp((edges[1:] + edges[:-1]) / 2, self.lam, self.log_marginal)
            )
            + 0.02 / _CELLS
        )
        cdf = jnp.append(0, jnp.cumsum(mass)) / mass.sum()
        uniform = jax.random.uniform(for_lam, (count,), dtype)
        lam, cell = jnp.interp(uniform, cdf, edges), jnp.searchsorted(cdf[1:-1], uniform)
        normal = jax.random.normal(for_rest, (count, 3 + dof), dtype)
        t = normal[:, :3] / jnp.sqrt((normal[:, 3:] ** 2).mean(1, keepdims=True))

        def along_lam(table: Array) -> Array:
            columns = jax.vmap(lambda column: jnp.interp(lam, self.lam, column), 1, 1)(
                table.reshape(len(table), -1)
            )
            return columns.reshape(count, *table.shape[1:])

        factors = along_lam(self.factors)
        sizes = along_lam(self.modes) + (factors * t[:, None, 1:]).sum(2)
        log_density = jnp.log(mass[cell] / (factors[:, 0, 0] * factors[:, 1, 1]))
        log_density -= (dof + 3) / 2 * jnp.log1p((t**2).sum(1) / dof)
        return jnp.column_stack([t[:, 0] / jnp.sqrt(self.n), sizes, lam]), log_density
