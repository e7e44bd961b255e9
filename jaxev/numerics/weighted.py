"""Quantiles of a smooth distribution that is known through weighted points."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.types import Elementwise, Scalar

# The bandwidth with which a quantile is smoothed, as a share of the tail beyond it.
_RELATIVE_BANDWIDTH = 0.5


def _kernel_survival(u: Elementwise) -> Elementwise:
    """Return the mass above u of the kernel 15 (3 - 10 u^2 + 7 u^4) / 32, on -1 to 1."""
    u = u.clip(-1, 1)
    return 0.5 - u * (45 - u * u * (50 - 21 * u * u)) / 32


def _kernel_survival_integral(u: Elementwise) -> Elementwise:
    """Return an antiderivative of `_kernel_survival`."""
    v = u.clip(-1, 1)
    return v / 2 - v * v * (22.5 - v * v * (12.5 - 3.5 * v * v)) / 32 + jnp.minimum(u + 1, 0)


class WeightedCdf(NamedTuple):
    """A cdf that passes through the middle of each step, which is exact to second order on a grid.

    Attributes:
        values: The points, in increasing order.
        probabilities: The cdf at each of them.
    """

    values: Float[Array, " m"]
    probabilities: Float[Array, " m"]

    @classmethod
    def of(cls, values: Float[Array, " m"], weights: Float[Array, " m"]) -> Self:
        """Build the cdf of weighted points. Values that are not finite are left out."""
        # Shapes are fixed, so a point is left out by moving it to the top with no weight.
        usable = (weights > 0) & jnp.isfinite(values)
        largest = jnp.where(usable, values, -jnp.inf).max()
        values = jnp.where(usable, values, largest)

        order = jnp.argsort(values)
        values = values[order]
        weights = jnp.where(usable, weights, 0)[order]
        cumulative = jnp.concatenate([jnp.zeros(1, values.dtype), jnp.cumsum(weights)])

        # Tied values make one step.
        step_bottom = cumulative[jnp.searchsorted(values, values, "left")]
        step_top = cumulative[jnp.searchsorted(values, values, "right")]
        return cls(values, (step_bottom + step_top) / (2 * cumulative[-1]))

    def at(self, x: Elementwise) -> Elementwise:
        """Return the cdf at x, by linear interpolation."""
        return jnp.interp(x, self.values, self.probabilities, left=0, right=1)

    def quantile(self, p: Elementwise) -> Elementwise:
        """Return the interpolated quantiles around p, averaged by a kernel of fourth order.

        The average hardly moves the value. Without it, the derivative in the values and the weights
        would be mostly noise, as the slope between neighbouring points is.
        """
        return jax.vmap(self._smoothed_quantile)(jnp.ravel(p)).reshape(jnp.shape(p))

    def _smoothed_quantile(self, p: Scalar) -> Scalar:
        tail = jnp.minimum(jnp.minimum(p, 1 - p), 0.25)
        bandwidth = jnp.maximum(_RELATIVE_BANDWIDTH * tail, 1e-6)
        u = (self.probabilities - p) / bandwidth

        # Each increment in value counts by the mean share of the kernel that lies above it.
        width = jnp.diff(u)
        is_wide = width > jnp.finfo(u.dtype).eps ** (1 / 3)
        exact_share = jnp.diff(_kernel_survival_integral(u)) / jnp.where(is_wide, width, 1)
        midpoint_share = _kernel_survival((u[1:] + u[:-1]) / 2)
        share = jnp.where(is_wide, exact_share, midpoint_share)

        last_below_kernel = jnp.maximum((u <= -1).sum() - 1, 0)
        in_kernel = (u[1:] > -1) & (u[:-1] < 1)
        increments = jnp.where(in_kernel, jnp.diff(self.values), 0)
        return self.values[last_below_kernel] + (increments * share).sum()

    def shortest_chances(self, mass: Scalar) -> Float[Array, "2"]:
        """Return the probabilities at the two ends of the shortest interval that holds `mass`."""
        starts = (1 - mass) * jnp.linspace(0.01, 0.99, 50, dtype=self.values.dtype) ** 2
        limits = jax.lax.map(self.quantile, jnp.stack([starts, starts + mass], axis=1))
        width = limits[:, 1] - limits[:, 0]
        # The width has a flat minimum, so the near-shortest intervals are averaged. The square root
        # allows for the uneven spacing of their starts.
        weights = jnp.exp(-300 * (width / width.min() - 1)) * jnp.sqrt(starts)
        start = (weights * starts).sum() / weights.sum()
        return jnp.stack([start, start + mass])


def step_quantiles(
    values: Float[Array, " m"], weights: Float[Array, " m"], probabilities: Float[Array, " k"]
) -> Float[Array, " k"]:
    """Return quantiles with no interpolation, so that infinite values keep their place.

    NaN is left out.
    """
    weights = jnp.where(jnp.isnan(values), 0, weights)
    values, weights = jax.lax.sort((values, weights), num_keys=1)
    cumulative = jnp.cumsum(weights)
    ranks = (cumulative[None] < probabilities[:, None] * cumulative[-1]).sum(1)
    return values[ranks]
