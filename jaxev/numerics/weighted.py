"""Quantiles of a smooth distribution that is known through weighted points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.types import Elementwise, Scalar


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
        return jnp.interp(p, self.probabilities, self.values)

    def shortest(self, mass: Scalar) -> Float[Array, "2"]:
        """The shortest interval that holds `mass`."""
        starts = (1 - mass) * jnp.linspace(0, 1, 401, dtype=self.values.dtype)
        ends = self.quantile(jnp.stack([starts, starts + mass]))
        # The width has a flat, noisy minimum, so the near-shortest intervals are averaged.
        width = ends[1] - ends[0]
        start = jax.nn.softmax(-300 * width / width.min()) @ starts
        return self.quantile(jnp.stack([start, start + mass]))
