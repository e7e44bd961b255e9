"""A GPD over a threshold, for any counts of the same values: its best fit, and draws of it.

Everything follows from one sum on a grid of the bend, log(1 + xi * largest excess / scale), after
Grimshaw (1993). So a thousand resamples are one product of matrices.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.numerics.counts import mean_over_count
from jaxev.numerics.series import log1p_ratio
from jaxev.numerics.types import Elementwise, Scalar

_STEP = 0.125
_BENDS = np.arange(-10, 14, _STEP) + _STEP / 2


class Limited(NamedTuple):
    """Estimates with their limits."""

    estimate: Any
    lower: Any
    upper: Any


class Tail(NamedTuple):
    """`n` is the number of values over the threshold."""

    threshold: Any
    scale: Any
    xi: Any
    n: Any

    def value_at(self, t: Elementwise) -> Elementwise:
        return self.threshold + self.scale * GPD.expand(t, self.xi)

    def level(self, records: Elementwise) -> Elementwise:
        """That which is passed once in this many records; the threshold, if that is passed less often."""
        return self.value_at(jnp.log(jnp.maximum(self.n * records, 1)))

    def log_share_over(self, x: Elementwise) -> Elementwise:
        z = jnp.maximum(x - self.threshold, 0) / self.scale
        inside = self.xi * z > -1
        return jnp.where(inside, -GPD.reduce(jnp.where(inside, z, 0), self.xi), -jnp.inf)


def _fit(theta: Elementwise, mean: Elementwise) -> tuple[Elementwise, Elementwise, Elementwise]:
    """The scale, xi and mean log-likelihood at a theta = xi / scale, from the mean of the terms."""
    xi = jnp.clip(theta * mean, *GPD.shape_range)
    regular = xi == theta * mean
    scale = jnp.where(regular, mean, xi / jnp.where(regular, 1, theta))
    return scale, xi, -jnp.log(scale) - mean * (theta + 1 / scale)


class Excesses(NamedTuple):
    """In units of the largest, which is `top`. Any other value, and any padding, is zero."""

    threshold: Scalar
    top: Scalar
    sizes: Float[Array, " n"]
    terms: Float[Array, "n bends"]

    @classmethod
    def of(cls, values: Float[Array, " n"], threshold: Scalar) -> "Excesses":
        sizes = jnp.where(values > threshold, values - threshold, 0)
        top = jnp.where(sizes.max() > 0, sizes.max(), 1)
        theta = jnp.asarray(np.expm1(_BENDS), sizes.dtype)[None]
        return cls(threshold, top, sizes / top, jnp.log1p(theta * sizes[:, None] / top) / theta)

    def _means(self, counts: Float[Array, " n"]) -> tuple[Scalar, Array, Array]:
        n = counts @ (self.sizes > 0).astype(counts.dtype)
        means = jnp.maximum(counts @ self.terms / jnp.maximum(n, 1), 1e-12)
        return n, jnp.asarray(_BENDS, n.dtype), means

    def best(self, counts: Float[Array, " n"], exact: bool = False) -> Tail:
        """By ML. Unless it is `exact`, the maximum is that of a parabola, good to about 1e-3."""
        n, bends, means = self._means(counts)
        heights = _fit(jnp.expm1(bends), means)[2]
        i = jnp.clip(heights.argmax(), 1, len(bends) - 2) + jnp.arange(-1, 2)
        (a, b, c), near = heights[i], jnp.log(means[i])
        shift = jnp.clip((a - c) / jnp.minimum(2 * (a + c - 2 * b), -1e-12), -1, 1)
        bend = bends[i[1]] + _STEP * shift
        curve = shift * (near[0] + near[2] - 2 * near[1])
        mean = jnp.exp(near[1] + shift * (near[2] - near[0] + curve) / 2)
        if exact:

            def mean_at(bend: Scalar) -> Scalar:
                terms = self.sizes * log1p_ratio(jnp.expm1(bend) * self.sizes)
                return jnp.maximum(counts @ terms / jnp.maximum(n, 1), 1e-12)

            def newton(_: int, bend: Scalar) -> Scalar:
                slope = jax.grad(lambda x: _fit(jnp.expm1(x), mean_at(x))[2])
                first, second = jax.jvp(slope, (bend,), (jnp.ones_like(bend),))
                return bend + jnp.clip(first / jnp.maximum(-second, 1e-9), -_STEP, _STEP)

            bend = jax.lax.fori_loop(0, 3, newton, jax.lax.stop_gradient(bend))
            mean = mean_at(bend)
        scale, xi, _ = _fit(jnp.expm1(bend), mean)
        return Tail(self.threshold, self.top * scale, xi, n)

    def drawn(self, counts: Float[Array, " n"], scores: Float[Array, "3 ..."]) -> Tail:
        """From the posterior that is flat in xi and log scale, and Jeffreys' for the count.

        Its intervals hold where those of resampled fits fall short on the upper side.
        """
        n, bends, means = self._means(counts)
        n, xi = jnp.maximum(n, 3), jnp.expm1(bends) * means
        heights = bends - n * xi - (n - 1) * jnp.log(means) + log_ndtr((xi + 1) * jnp.sqrt(n))
        weights = jax.nn.softmax(heights)
        bend = jnp.interp(ndtr(scores[0]), jnp.cumsum(weights), bends + _STEP / 2)
        mean = jnp.exp(jnp.interp(bend, bends, jnp.log(means)))
        # Given the bend, 1 / scale is a gamma of shape n - 1.
        scale = n * mean / ((n - 1.5) * mean_over_count(n - 1.5, scores[1]))
        count = n * mean_over_count(n, scores[2])
        return Tail(self.threshold, self.top * scale, jnp.expm1(bend) * scale, count)


def normal_scores(count: int, dimensions: int, seed: int) -> Float[np.ndarray, "count dimensions"]:
    """Spread more evenly than random ones."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Halton(dimensions, rng=seed).random(count))


def resampled_counts(resamples: int, rows: int, seed: int) -> Float[np.ndarray, "resamples rows"]:
    """Poisson, so that the rate of storms varies too. More rows leave the first as they were."""
    return np.random.default_rng(seed).poisson(1.0, (rows, resamples)).T.astype(np.float32)


def limits_of(estimate: Any, draws: Any, level: float, axis: int = 0) -> Limited:
    """Draws that failed are left out."""
    chances = jnp.array([(1 - level) / 2, (1 + level) / 2], draws.dtype)
    lower, upper = jnp.nanquantile(draws, chances, axis=axis)
    return Limited(estimate, jnp.minimum(lower, estimate), jnp.maximum(upper, estimate))
