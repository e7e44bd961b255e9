"""The GPD's likelihood and posterior along one variable, after Grimshaw (1993).

With theta = xi / scale, the data enter only through the mean of log(1 + theta x) / theta over the
excesses x. Given theta, the best scale is that mean, and the posterior of 1 / scale is a gamma.
Excesses are in units of the largest, and grids are even in the bend, log(1 + theta).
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


class BendPosterior(NamedTuple):
    """The posterior that is flat in xi and log scale, with Jeffreys' for the count of peaks.

    Attributes:
        top: the largest excess.
        means: the best scale at each bend, in units of `top`.
        log_weight: that of each bend, up to a constant.
    """

    threshold: Scalar
    top: Scalar
    n: Scalar
    bends: Float[Array, " points"]
    means: Float[Array, " points"]
    log_weight: Float[Array, " points"]

    @classmethod
    def of(
        cls, threshold: Scalar, top: Scalar, n: Scalar, bends: Array, means: Array
    ) -> "BendPosterior":
        xi = jnp.expm1(bends) * means
        least, most = GPD.shape_range
        # At a given bend xi still has a spread, so the ends of its range are blurred by that.
        in_range = log_ndtr((xi - least) * jnp.sqrt(n)) + log_ndtr((most - xi) * jnp.sqrt(n) / most)
        log_weight = bends - n * xi - (n - 1) * jnp.log(means) + in_range
        return cls(threshold, top, n, bends, means, log_weight)

    @property
    def weight(self) -> Float[Array, " points"]:
        return jax.nn.softmax(self.log_weight)

    def with_prior(self, log_prior: Any) -> "BendPosterior":
        """Multiply by a prior on xi. At each bend xi is nearly lognormal, and is summed at 3 points."""
        n = self.n
        steps = jnp.array([[-(3**0.5), 0, 3**0.5]], n.dtype) / jnp.sqrt(n)
        xi = jnp.expm1(self.bends) * self.means
        terms = jnp.maximum(log_prior(xi[:, None] * n / (n - 1.5) * jnp.exp(steps)), -1e4)
        terms += jnp.log(jnp.array([[1, 4, 1]], n.dtype))
        shift = jnp.exp((jax.nn.softmax(terms, axis=1) * steps).sum(1))
        log_weight = self.log_weight + jax.nn.logsumexp(terms, axis=1)
        return self._replace(means=shift * self.means, log_weight=log_weight)

    def draw(self, scores: Float[Array, "3 ..."]) -> tuple[Array, Array, Array]:
        """Return the scale, xi and the mean count of peaks, at three standard normal scores."""
        step = self.bends[1] - self.bends[0]
        bend = jnp.interp(ndtr(scores[0]), jnp.cumsum(self.weight), self.bends + step / 2)
        mean = jnp.exp(jnp.interp(bend, self.bends, jnp.log(self.means)))
        # Given the bend, 1 / scale is a gamma of shape n - 1.
        n = self.n
        scale = n * mean / ((n - 1.5) * mean_over_count(n - 1.5, scores[1]))
        return self.top * scale, jnp.expm1(bend) * scale, n * mean_over_count(n, scores[2])

    def chance_beyond(self, x: Scalar, records: Scalar, side: Scalar) -> Scalar:
        """Return the chance that the level for this many records' length lies on this side of x."""
        z = (x - self.threshold) / self.top
        theta = jnp.expm1(self.bends)
        inside = theta * z > -1
        shape = self.n - 1
        # The level's variate t is about normal. That of x is a gamma, whose cube root is.
        t = jnp.log((self.n + 1 / 6) * records)
        middle = GPD.reduce(jnp.where(inside, z, 0), theta) / self.means * (shape - 1 / 3) / self.n
        a = jnp.exp(jnp.log(t**2 + 1e-12) / 6)
        b = jnp.exp(jnp.log(middle**2 + 1e-12) / 6)
        variance = (b * (a * a + a * b + b * b) / 3) ** 2 / shape + 1 / self.n
        score = jnp.where(inside, (t - middle) / jnp.sqrt(variance), -40 * jnp.sign(z))
        return (self.weight * ndtr(side * score)).sum()


def _profile(theta: Elementwise, mean: Elementwise) -> tuple[Elementwise, Elementwise, Elementwise]:
    """The best scale and xi at a theta, and the mean log-likelihood there."""
    xi = jnp.clip(theta * mean, *GPD.shape_range)
    regular = xi == theta * mean
    scale = jnp.where(regular, mean, xi / jnp.where(regular, 1, theta))
    return scale, xi, -jnp.log(scale) - mean * (theta + 1 / scale)


class Excesses(NamedTuple):
    """Values over a threshold, ready for any counts of them: a thousand resamples are one product.

    Attributes:
        sizes: in units of the largest, which is `top`. Any other value, and any padding, is zero.
        terms: log(1 + theta x) / theta, on a fixed grid of bends.
    """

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

    def posterior(self, counts: Float[Array, " n"]) -> BendPosterior:
        n, bends, means = self._means(counts)
        return BendPosterior.of(self.threshold, self.top, jnp.maximum(n, 3), bends, means)

    def maximise(self, counts: Float[Array, " n"], exact: bool) -> tuple[Scalar, Scalar, Scalar]:
        """Return the ML scale and xi, and the count of peaks.

        Unless it is `exact`, the maximum is that of a parabola, and is good to about 1e-3.
        """
        n, bends, means = self._means(counts)
        heights = _profile(jnp.expm1(bends), means)[2]
        around = jnp.clip(heights.argmax(), 1, len(bends) - 2) + jnp.arange(-1, 2)
        a, b, c = heights[around]
        shift = jnp.clip((a - c) / jnp.minimum(2 * (a + c - 2 * b), -1e-12), -1, 1)
        bend = bends[around[1]] + _STEP * shift
        logs = jnp.log(means[around])
        curve = shift * (logs[0] + logs[2] - 2 * logs[1])
        mean = jnp.exp(logs[1] + shift * (logs[2] - logs[0] + curve) / 2)

        def mean_at(bend: Scalar) -> Scalar:
            terms = self.sizes * log1p_ratio(jnp.expm1(bend) * self.sizes)
            return jnp.maximum(counts @ terms / jnp.maximum(n, 1), 1e-12)

        def newton(_: int, bend: Scalar) -> Scalar:
            slope = jax.grad(lambda x: _profile(jnp.expm1(x), mean_at(x))[2])
            first, second = jax.jvp(slope, (bend,), (jnp.ones_like(bend),))
            return bend + jnp.clip(first / jnp.maximum(-second, 1e-9), -_STEP, _STEP)

        if exact:
            bend = jax.lax.fori_loop(0, 3, newton, jax.lax.stop_gradient(bend))
            mean = mean_at(bend)
        scale, xi, _ = _profile(jnp.expm1(bend), mean)
        return self.top * scale, xi, n
