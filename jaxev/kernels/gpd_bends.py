"""The GPD's likelihood and posterior along one variable, after Grimshaw (1993).

With theta = xi / scale, the data enter only through the mean of log(1 + theta x) / theta over the
excesses x. Given theta, the best scale is that mean, and the posterior of 1 / scale is a gamma.
Excesses are in units of the largest, and grids are even in the bend, log(1 + theta).
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.numerics.counts import mean_over_count
from jaxev.numerics.series import log1p_ratio
from jaxev.numerics.types import Elementwise, Scalar

PerBend = Float[Array, " bends"]
# How many times each value occurs in a resample.
Counts = Float[Array, " n"]

_GRID_STEP = 0.125
# The half step keeps zero, where the terms are 0 / 0, off the grid.
_BENDS = np.arange(-10, 14, _GRID_STEP) + _GRID_STEP / 2
_NEWTON_STEPS = 3
# The three-point Gauss-Hermite rule for a standard normal, with its weights not normalised.
_HERMITE_NODES = (-(3**0.5), 0, 3**0.5)
_HERMITE_WEIGHTS = (1, 4, 1)


class BendPosterior(NamedTuple):
    """The posterior that is flat in xi and log scale, with Jeffreys' for the count of peaks.

    Attributes:
        threshold: The threshold, in the data's units.
        top: The largest excess, in the data's units.
        n: The number of excesses.
        bends: An even grid of bends.
        means: The best scale at each bend, in units of `top`.
        log_weight: The log posterior probability of each bend, up to a constant.
    """

    threshold: Scalar
    top: Scalar
    n: Scalar
    bends: PerBend
    means: PerBend
    log_weight: PerBend

    @classmethod
    def of(cls, threshold: Scalar, top: Scalar, n: Scalar, bends: PerBend, means: PerBend) -> Self:
        """The posterior on a grid, with the scale integrated out at each bend."""
        xi = jnp.expm1(bends) * means
        least, most = GPD.shape_range
        # At a given bend xi still has a spread, so the ends of its range are blurred by that.
        log_above_least = log_ndtr((xi - least) * jnp.sqrt(n))
        log_below_most = log_ndtr((most - xi) * jnp.sqrt(n) / most)
        log_in_range = log_above_least + log_below_most
        log_weight = bends - n * xi - (n - 1) * jnp.log(means) + log_in_range
        return cls(threshold, top, n, bends, means, log_weight)

    @property
    def weight(self) -> PerBend:
        """The posterior probability of each bend."""
        return jax.nn.softmax(self.log_weight)

    def with_prior(self, log_prior: Callable[[Elementwise], Elementwise]) -> Self:
        """The posterior under a prior on xi.

        At each bend xi is nearly lognormal, and the prior is averaged over it at three points. That
        reweights the bends, and shifts the scale at each.
        """
        n = self.n
        log_offsets = jnp.array([_HERMITE_NODES], n.dtype) / jnp.sqrt(n)
        best_xi = jnp.expm1(self.bends) * self.means
        xi_nodes = best_xi[:, None] * n / (n - 1.5) * jnp.exp(log_offsets)
        log_terms = jnp.maximum(log_prior(xi_nodes), -1e4)
        log_terms += jnp.log(jnp.array([_HERMITE_WEIGHTS], n.dtype))
        mean_log_offset = (jax.nn.softmax(log_terms, axis=1) * log_offsets).sum(1)
        return self._replace(
            means=jnp.exp(mean_log_offset) * self.means,
            log_weight=self.log_weight + jax.nn.logsumexp(log_terms, axis=1),
        )

    def draw(self, scores: Float[Array, "3 ..."]) -> tuple[Elementwise, Elementwise, Elementwise]:
        """Turn three standard normal scores into the scale, xi and the mean count of peaks."""
        n = self.n
        grid_step = self.bends[1] - self.bends[0]
        cell_ends = self.bends + grid_step / 2
        bend = jnp.interp(ndtr(scores[0]), jnp.cumsum(self.weight), cell_ends)
        mean = jnp.exp(jnp.interp(bend, self.bends, jnp.log(self.means)))
        relative_scale = self._scale_at(mean, scores[1])
        scale = self.top * relative_scale
        xi = jnp.expm1(bend) * relative_scale
        mean_count = n * mean_over_count(n, scores[2])
        return scale, xi, mean_count

    def nodes(self) -> tuple[Elementwise, Elementwise, Elementwise]:
        """The scale, xi and weight of three nodes at each bend, all with shape (bends, 3)."""
        dtype = self.n.dtype
        relative_scale = self._scale_at(self.means[:, None], jnp.array([_HERMITE_NODES], dtype))
        xi = jnp.expm1(self.bends)[:, None] * relative_scale
        weight = self.weight[:, None] * jnp.array([_HERMITE_WEIGHTS], dtype) / sum(_HERMITE_WEIGHTS)
        return self.top * relative_scale, xi, weight

    def _scale_at(self, mean: Elementwise, score: Elementwise) -> Elementwise:
        """The scale at a normal score, in units of `top`. Its inverse is a gamma of shape n - 1."""
        n = self.n
        return n * mean / ((n - 1.5) * mean_over_count(n - 1.5, score))

    def chance_beyond(self, x: Scalar, records: Scalar, side: Scalar) -> Scalar:
        """The probability that a return level is above `x` for a `side` of 1, or below it for -1.

        The level's return period is `records` times the record's length.
        """
        excess = (x - self.threshold) / self.top
        theta = jnp.expm1(self.bends)
        in_support = theta * excess > -1
        gamma_shape = self.n - 1

        # The level's variate is about normal. That of x is a gamma, whose cube root is.
        level_variate = jnp.log((self.n + 1 / 6) * records)
        best_variate = GPD.reduce(jnp.where(in_support, excess, 0), theta) / self.means
        median_variate = best_variate * (gamma_shape - 1 / 3) / self.n
        a = _smooth_cube_root(level_variate)
        b = _smooth_cube_root(median_variate)
        # a^3 - b^3 = (a - b)(a^2 + ab + b^2) carries the cube root's variance back to the variate.
        variance = (b * (a * a + a * b + b * b) / 3) ** 2 / gamma_shape + 1 / self.n
        score = (level_variate - median_variate) / jnp.sqrt(variance)
        score = jnp.where(in_support, score, -40 * jnp.sign(excess))
        return (self.weight * ndtr(side * score)).sum()


def _smooth_cube_root(x: Elementwise) -> Elementwise:
    """The cube root of |x|, with a finite derivative at zero."""
    return jnp.exp(jnp.log(x**2 + 1e-12) / 6)


class _BendProfile(NamedTuple):
    """The best scale and xi at a bend, and the log-likelihood for each excess there."""

    scale: Elementwise
    xi: Elementwise
    mean_loglik: Elementwise

    @classmethod
    def at(cls, theta: Elementwise, mean: Elementwise) -> Self:
        xi = jnp.clip(theta * mean, *GPD.shape_range)
        in_range = xi == theta * mean
        scale = jnp.where(in_range, mean, xi / jnp.where(in_range, 1, theta))
        mean_loglik = -jnp.log(scale) - mean * (theta + 1 / scale)
        return cls(scale, xi, mean_loglik)


class Excesses(NamedTuple):
    """Values over a threshold, ready for any counts of them: a thousand resamples are one product.

    Attributes:
        threshold: The threshold, in the data's units.
        top: The largest excess, in the data's units.
        sizes: The excesses in units of `top`. Any other value, and any padding, is zero.
        terms: log(1 + theta x) / theta for each of the sizes, on a fixed grid of bends.
    """

    threshold: Scalar
    top: Scalar
    sizes: Float[Array, " n"]
    terms: Float[Array, "n bends"]

    @classmethod
    def of(cls, values: Float[Array, " n"], threshold: Scalar) -> Self:
        """Tabulate the excesses of the values, in which NaN is padding."""
        excesses = jnp.where(values > threshold, values - threshold, 0)
        top = jnp.where(excesses.max() > 0, excesses.max(), 1)
        theta = jnp.asarray(np.expm1(_BENDS), excesses.dtype)[None]
        terms = jnp.log1p(theta * excesses[:, None] / top) / theta
        return cls(threshold, top, excesses / top, terms)

    def posterior(self, counts: Counts) -> BendPosterior:
        """The posterior for a sample that holds each value `counts` times."""
        n, bends, means = self._means_on_grid(counts)
        return BendPosterior.of(self.threshold, self.top, jnp.maximum(n, 3), bends, means)

    def maximise(self, counts: Counts, exact: bool) -> tuple[Scalar, Scalar, Scalar]:
        """The ML scale and xi, and the count of peaks, for a sample with each value `counts` times.

        Unless it is `exact`, the maximum is that of a parabola, and is good to about 1e-3.
        """
        n, bends, means = self._means_on_grid(counts)
        bend, mean = _interpolated_maximum(bends, means)

        def mean_at(bend: Scalar) -> Scalar:
            terms = self.sizes * log1p_ratio(jnp.expm1(bend) * self.sizes)
            return jnp.maximum(counts @ terms / jnp.maximum(n, 1), 1e-12)

        def mean_loglik(bend: Scalar) -> Scalar:
            return _BendProfile.at(jnp.expm1(bend), mean_at(bend)).mean_loglik

        def newton_step(_: int, bend: Scalar) -> Scalar:
            slope, curvature = jax.jvp(jax.grad(mean_loglik), (bend,), (jnp.ones_like(bend),))
            step = slope / jnp.maximum(-curvature, 1e-9)
            return bend + jnp.clip(step, -_GRID_STEP, _GRID_STEP)

        if exact:
            bend = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, jax.lax.stop_gradient(bend))
            mean = mean_at(bend)
        best = _BendProfile.at(jnp.expm1(bend), mean)
        return self.top * best.scale, best.xi, n

    def _means_on_grid(self, counts: Counts) -> tuple[Scalar, PerBend, PerBend]:
        """The number of excesses, the bends, and the mean term at each bend."""
        n = counts @ (self.sizes > 0).astype(counts.dtype)
        means = jnp.maximum(counts @ self.terms / jnp.maximum(n, 1), 1e-12)
        return n, jnp.asarray(_BENDS, n.dtype), means


def _interpolated_maximum(bends: PerBend, means: PerBend) -> tuple[Scalar, Scalar]:
    """The bend of greatest likelihood and its mean term, by parabolas through three grid points."""
    logliks = _BendProfile.at(jnp.expm1(bends), means).mean_loglik
    neighbourhood = jnp.clip(logliks.argmax(), 1, len(bends) - 2) + jnp.arange(-1, 2)
    left, centre, right = logliks[neighbourhood]
    offset = (left - right) / jnp.minimum(2 * (left + right - 2 * centre), -1e-12)
    offset = jnp.clip(offset, -1, 1)
    bend = bends[neighbourhood[1]] + _GRID_STEP * offset

    log_means = jnp.log(means[neighbourhood])
    quadratic = offset * (log_means[0] + log_means[2] - 2 * log_means[1])
    log_mean = log_means[1] + offset * (log_means[2] - log_means[0] + quadratic) / 2
    return bend, jnp.exp(log_mean)
