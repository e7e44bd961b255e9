"""The Box-Cox posterior of one sample, and a close approximation to it that can be drawn from.

At a fixed lam the likelihood is a Poisson count times a GPD of the transformed excesses. So both
the slope c and the approximation need only two-parameter fits along a row of lam.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD, BoxCoxProcess
from jaxev.distributions.boxcox import box_cox, log_of_inverse
from jaxev.extremes.sample import Sample
from jaxev.inference import mle
from jaxev.inference.anchors import shape_box
from jaxev.numerics.newton import Problem, maximise
from jaxev.numerics.types import Scalar

Natural = Float[Array, "4"]  # (loc, log scale, xi, lam), with the threshold as the unit
Anchored = Float[
    Array, "4"
]  # (t at the threshold, log of its rise to the largest value, xi_Y, lam)
_NODES, _CELLS = 24, 256
_VARIANCES = (1e4, 1e4, 1e2)
_DEGREES_OF_FREEDOM = 8
# loc belongs near the threshold. As it falls to zero a flat prior opens a funnel, in which the scale
# has no bound and no sampler mixes, so its prior starts at this share of the threshold.
_LEAST_LOC = 0.5


class Profile(NamedTuple):
    """The GPD's shape on the transformed scale, and the log-likelihood, at each lam."""

    lam: Float[Array, " nodes"]
    xi: Float[Array, " nodes"]
    loglik: Float[Array, " nodes"]

    @classmethod
    def of(cls, sample: Sample, lam_range: tuple[float, float]) -> "Profile":
        logs = jnp.log(sample.values / sample.threshold)

        def at(lam: Scalar) -> tuple[Scalar, Scalar]:
            excesses = Sample(box_cox(logs, lam), sample.n, 0 * lam, sample.years)
            fit = mle.fit_from_moments(GPD, excesses)
            return fit.theta[2], fit.loglik + (lam - 1) * sample.total(logs)

        lams = jnp.linspace(*lam_range, _NODES, dtype=logs.dtype)
        return cls(lams, *jax.vmap(at)(lams))

    def slope(self) -> Scalar:
        """c: the slope of the line through the shapes, weighted by the profile likelihood."""
        found = jnp.isfinite(self.loglik)
        weight = jnp.where(found, jnp.exp(self.loglik - jnp.nanmax(self.loglik)) + 1e-9, 0)
        offset = self.lam - weight @ self.lam / weight.sum()
        return (weight * offset) @ jnp.where(found, self.xi, 0) / (weight @ offset**2)


class Target(NamedTuple):
    """The posterior under vague normal priors, and a uniform one on lam."""

    sample: Sample
    slope: Scalar
    lam_range: tuple[float, float]

    def model(self, point: Natural) -> BoxCoxProcess:
        return BoxCoxProcess(point[0], jnp.exp(point[1]), point[2], point[3], self.slope)

    def log_prior(self, point: Natural) -> Scalar:
        allowed = (
            (point[3] >= self.lam_range[0])
            & (point[3] <= self.lam_range[1])
            & (point[0] > _LEAST_LOC)
        )
        allowed &= jnp.abs(self.model(point).shape) <= 3
        return jnp.where(
            allowed, -(point[:3] ** 2 / jnp.array(_VARIANCES, point.dtype)).sum() / 2, -jnp.inf
        )

    def log_density(self, point: Natural) -> Scalar:
        value = self.model(point).log_likelihood(self.sample.values / self.sample.threshold, 1.0)
        return jnp.nan_to_num(value + self.log_prior(point), nan=-jnp.inf, neginf=-jnp.inf)

    def natural(self, point: Anchored) -> tuple[Natural, Scalar]:
        """The same point in the paper's parameters, and the log Jacobian."""
        rise, xi, lam = jnp.exp(point[1]), point[2], point[3]
        top = box_cox(jnp.log(self.sample.largest / self.sample.threshold), lam)
        excess_scale, width = top / GPD.expand(rise, xi), self.sample.n**-0.5
        # t bends so as to near the wall where loc is least, and never meet it.
        reach = jnp.minimum(
            -box_cox(jnp.full_like(lam, math.log(_LEAST_LOC)), lam) / excess_scale, 10
        )
        wall = GPD.reduce(reach / (1 + jnp.maximum(xi * reach - 0.999, 0) / 0.999), -xi)
        bend = jax.nn.softplus((point[0] - wall) / width)
        low = point[0] - width * bend
        log_scale = jnp.log(excess_scale) - xi * low
        log_loc = log_of_inverse(-jnp.exp(log_scale) * GPD.expand(low, xi), lam)
        found = [
            jnp.exp(log_loc),
            log_scale + (1 - lam) * log_loc,
            xi - self.slope * (lam - 1),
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
    def of(cls, target: Target, profile: Profile) -> "Approximation":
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
