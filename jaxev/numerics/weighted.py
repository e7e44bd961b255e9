"""Quantiles of a smooth distribution that is known through weighted points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.types import Elementwise, Scalar

# A quantile is smoothed over this share of the tail beyond it.
_REACH = 0.5


def _share_beyond(u: Elementwise) -> Elementwise:
    """Of the kernel 15 (3 - 10 u^2 + 7 u^4) / 32, on -1 to 1."""
    u = u.clip(-1, 1)
    return 0.5 - u * (45 - u * u * (50 - 21 * u * u)) / 32


def _integral_of_share(u: Elementwise) -> Elementwise:
    v = u.clip(-1, 1)
    return v / 2 - v * v * (22.5 - v * v * (12.5 - 3.5 * v * v)) / 32 + jnp.minimum(u + 1, 0)


class WeightedCdf(NamedTuple):
    """A cdf that passes through the middle of each step, which is exact to second order on a grid."""

    values: Float[Array, " m"]
    probabilities: Float[Array, " m"]

    @classmethod
    def of(cls, values: Float[Array, " m"], weights: Float[Array, " m"]) -> "WeightedCdf":
        kept = (weights > 0) & jnp.isfinite(values)
        values = jnp.where(kept, values, jnp.where(kept, values, -jnp.inf).max())
        order = jnp.argsort(values)
        values, weights = values[order], jnp.where(kept, weights, 0)[order]
        through = jnp.concatenate([jnp.zeros(1, values.dtype), jnp.cumsum(weights)])
        # Tied values make one step.
        below, upto = (
            through[jnp.searchsorted(values, values, side)] for side in ("left", "right")
        )
        return cls(values, (below + upto) / (2 * through[-1]))

    def at(self, x: Elementwise) -> Elementwise:
        return jnp.interp(x, self.values, self.probabilities, left=0, right=1)

    def quantile(self, p: Elementwise) -> Elementwise:
        """The interpolated quantiles around p, averaged by a kernel of fourth order.

        That hardly moves the value. But between neighbouring points the slope is mostly noise, and
        so would be the derivative in the values and the weights.
        """
        return jax.vmap(self._smoothed)(jnp.ravel(p)).reshape(jnp.shape(p))

    def _smoothed(self, p: Scalar) -> Scalar:
        reach = jnp.maximum(_REACH * jnp.minimum(jnp.minimum(p, 1 - p), 0.25), 1e-6)
        u = (self.probabilities - p) / reach
        width = jnp.diff(u)
        wide = width > jnp.finfo(u.dtype).eps ** (1 / 3)
        # Each step up in value counts by the share of the kernel that lies beyond it.
        exact = jnp.diff(_integral_of_share(u)) / jnp.where(wide, width, 1)
        share = jnp.where(wide, exact, _share_beyond((u[1:] + u[:-1]) / 2))
        first = jnp.maximum((u <= -1).sum() - 1, 0)
        near = (u[1:] > -1) & (u[:-1] < 1)
        steps = jnp.where(near, jnp.diff(self.values), 0)
        return self.values[first] + (steps * share).sum()

    def shortest(self, mass: Scalar) -> Float[Array, "2"]:
        """The shortest interval that holds `mass`."""
        return self.quantile(self.shortest_chances(mass))

    def shortest_chances(self, mass: Scalar) -> Float[Array, "2"]:
        starts = (1 - mass) * jnp.linspace(0.01, 0.99, 50, dtype=self.values.dtype) ** 2
        ends = jax.lax.map(self.quantile, jnp.stack([starts, starts + mass], axis=1))
        # The width has a flat minimum, so the near-shortest intervals are averaged, by their spacing.
        width = ends[:, 1] - ends[:, 0]
        weights = jnp.exp(-300 * (width / width.min() - 1)) * jnp.sqrt(starts)
        start = (weights * starts).sum() / weights.sum()
        return jnp.stack([start, start + mass])


def step_quantiles(
    values: Float[Array, " m"], weights: Float[Array, " m"], probabilities: Float[Array, " k"]
) -> Float[Array, " k"]:
    """Return quantiles with no interpolation, so that infinite values keep their place.

    NaN is left out.
    """
    values, weights = jax.lax.sort((values, jnp.where(jnp.isnan(values), 0, weights)), num_keys=1)
    running = jnp.cumsum(weights)
    return values[(running[None] < probabilities[:, None] * running[-1]).sum(1)]
