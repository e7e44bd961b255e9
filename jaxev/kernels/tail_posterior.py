"""The posterior of a GEV or a GPD as a few weighted nodes, under a normal prior on xi.

The prior is flat in loc and log scale. The coordinates are those of `reduced`: for values x in
[0, 1] the variate is t = low + rise * Y(x), and xi = bend / rise. Every choice of them holds the
whole sample. A GEV's exp(-low) has a gamma posterior, and is integrated out. That leaves a grid
of bends, with Gauss-Hermite nodes for the log of the rise at each.

The grid is even in asinh(bend), here called a position. That puts most bends near zero, where a far
level first comes within the support.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample
from jaxev.numerics import logarithm
from jaxev.numerics.types import Code, Flag, Scalar

USUAL_BENDS = 24
_POSITION_RANGE = (-3.3, 4.0)
_COARSE_BENDS = 12
_MOST_PASSES = 8
# Bends this far under the best, in log weight, hold a few parts in a million of the mass.
_NEGLIGIBLE = 12.0
# The formulas are 0 / 0 at a bend of zero.
_LEAST_BEND = 1e-3
_NEWTON_STEPS = 3
_SCORES, _SCORE_WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
# With more than this share of the mass at the largest bend, the posterior has no end.
_MOST_EDGE_MASS = 0.01


class NormalPrior(NamedTuple):
    """The mean and the standard deviation of a normal prior on xi."""

    mean: Scalar
    deviation: Scalar


class Nodes(NamedTuple):
    """One sample's posterior.

    Attributes:
        theta: The (loc, scale, xi) of each node, in the data's units.
        weight: Weights that sum to one. They are NaN if the posterior cannot be normalised, as
            when the likelihood collapses onto tied values.
    """

    theta: Float[Array, "nodes 3"]
    weight: Float[Array, " nodes"]


class _AtBend(NamedTuple):
    """The posterior of the rise at one bend.

    Attributes:
        bend: The bend.
        fractions: Y at each value, and zero on the padding.
        n: The number of values.
        prior: The prior on xi.
    """

    bend: Scalar
    fractions: Float[Array, " width"]
    n: Scalar
    prior: NormalPrior

    @classmethod
    def of(
        cls, x: Float[Array, " width"], n: Scalar, prior: NormalPrior, bend: Scalar
    ) -> "_AtBend":
        bend = jnp.where(jnp.abs(bend) < _LEAST_BEND, _LEAST_BEND, bend)
        # XLA keeps the result of a full division, where it would repeat the log for each use.
        fractions = logarithm.log1p(jnp.expm1(bend) * x) / (bend + 0 * x)
        return cls(bend, fractions, n, prior)

    def low(self, rise: Scalar) -> Scalar:
        """Return a GEV's variate at the least value, where exp(-low) has its posterior mean."""
        padding_count = len(self.fractions) - self.n
        total = jnp.exp(-rise * self.fractions).sum() - padding_count
        return logarithm.log(total / self.n)

    def log_density(self, family: Family, log_rise: Scalar) -> Scalar:
        """Return the log posterior density of the bend and the log rise, up to a constant."""
        rise = jnp.exp(log_rise)
        log_inverse_scale = log_rise + jnp.log(jnp.expm1(self.bend) / self.bend)
        loglik = self.n * log_inverse_scale - (self.bend + rise) * self.fractions.sum()
        log_jacobian = self.bend - log_inverse_scale
        if family.fits_location:
            loglik -= self.n * self.low(rise)
            log_jacobian -= log_inverse_scale
        prior_score = (self.bend / rise - self.prior.mean) / self.prior.deviation
        return loglik + log_jacobian - prior_score**2 / 2

    def normal_approximation(self, family: Family) -> tuple[Scalar, Scalar]:
        """Return the mode of the log rise, and its standard deviation there."""
        mean = self.fractions.sum() / self.n
        rise = 1 / mean
        if family.fits_location:
            variance = (self.fractions**2).sum() / self.n - mean**2
            rise = np.pi / jnp.sqrt(6 * variance)

        def density(log_rise: Scalar) -> Scalar:
            return self.log_density(family, log_rise)

        def slope_at(log_rise: Scalar) -> Scalar:
            return jax.jvp(density, (log_rise,), (jnp.ones_like(log_rise),))[1]

        def newton_step(_: int, state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            log_rise = state[0]
            slope, curvature = jax.jvp(slope_at, (log_rise,), (jnp.ones_like(log_rise),))
            # The prior's term is not concave everywhere. The likelihood's curvature is about -n.
            precision = jnp.maximum(-curvature, self.n / 4)
            return log_rise + jnp.clip(slope / precision, -1, 1), precision

        start = (logarithm.log(rise), self.n)
        mode, precision = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, start)
        return mode, jax.lax.rsqrt(precision)

    def theta(self, family: Family, log_rise: Scalar) -> Float[Array, "3"]:
        """Return (loc, scale, xi) in the sample's frame."""
        rise = jnp.exp(log_rise)
        xi = self.bend / rise
        scale_at_origin = xi / jnp.expm1(self.bend)
        if not family.fits_location:
            return jnp.stack([jnp.zeros_like(xi), scale_at_origin, xi])
        change = logarithm.expm1(-xi * self.low(rise))
        return jnp.stack([scale_at_origin * change / xi, scale_at_origin * (1 + change), xi])


def posterior_nodes(
    family: Family, sample: Sample, prior: NormalPrior, bend_count: int = USUAL_BENDS
) -> Nodes:
    """Return the posterior of one sample of exact values. It is differentiable in them.

    Args:
        family: The GEV or the GPD.
        sample: One sample.
        prior: The prior on xi.
        bend_count: The number of bends, each of which has four nodes.
    """
    frame = Frame.of(family, sample)
    x = jnp.where(sample.present, (sample.filled - frame.origin) / frame.spread, 0)
    least, most = _range_of_positions(family, *jax.lax.stop_gradient((x, sample.n, prior)))
    scores = jnp.asarray(_SCORES, x.dtype)
    log_rule = jnp.asarray(np.log(_SCORE_WEIGHTS) + _SCORES**2 / 2, x.dtype)

    def nodes_at(position: Scalar) -> tuple[Array, Array]:
        at_bend = _AtBend.of(x, sample.n, prior, jnp.sinh(position))
        mode, deviation = at_bend.normal_approximation(family)
        log_rises = mode + deviation * scores
        thetas = jax.vmap(lambda log_rise: at_bend.theta(family, log_rise))(log_rises)
        log_densities = jax.vmap(lambda log_rise: at_bend.log_density(family, log_rise))(log_rises)
        return thetas, log_densities + log_rule + jnp.log(deviation * jnp.cosh(position))

    thetas, log_weights = jax.vmap(nodes_at)(jnp.linspace(least, most, bend_count))
    weights = jax.nn.softmax(log_weights, axis=None)
    weights = jnp.where(weights[-1].sum() > _MOST_EDGE_MASS, jnp.nan, weights)
    return Nodes(jax.vmap(frame.leave_theta)(thetas.reshape(-1, 3)), weights.ravel())


class _RangeSearch(NamedTuple):
    least: Scalar
    most: Scalar
    is_shrinking: Flag
    passes: Code


def _without_final_rise(log_weights: Float[Array, " positions"]) -> Float[Array, " positions"]:
    """Rule out the positions past the last valley, if the weights rise from there to the end.

    Where a GEV's least values are tied, its likelihood grows without bound as it collapses onto
    them. Like a fit, the posterior is of the ordinary maximum.
    """
    indices = jnp.arange(len(log_weights))
    ends_of_falls = jnp.where(jnp.diff(log_weights) < 0, indices[1:], 0)
    is_past_valley = (indices > ends_of_falls.max()) & (ends_of_falls.max() > 0)
    return jnp.where(is_past_valley, -jnp.inf, log_weights)


def _range_of_positions(
    family: Family, x: Float[Array, " width"], n: Scalar, prior: NormalPrior
) -> tuple[Scalar, Scalar]:
    """Narrow the range of positions, by coarse grids, until it just holds the posterior."""

    def log_weight(position: Scalar) -> Scalar:
        at_bend = _AtBend.of(x, n, prior, jnp.sinh(position))
        mode, _ = at_bend.normal_approximation(family)
        return at_bend.log_density(family, mode)

    def narrow(search: _RangeSearch) -> _RangeSearch:
        positions = jnp.linspace(search.least, search.most, _COARSE_BENDS)
        log_weights = _without_final_rise(jax.vmap(log_weight)(positions))
        matters = log_weights >= jnp.nanmax(log_weights) - _NEGLIGIBLE
        step = positions[1] - positions[0]
        least = jnp.maximum(jnp.where(matters, positions, search.most).min() - step, search.least)
        most = jnp.minimum(jnp.where(matters, positions, search.least).max() + step, search.most)
        is_shrinking = matters.sum() < _COARSE_BENDS // 2
        return _RangeSearch(least, most, is_shrinking, search.passes + 1)

    def is_unfinished(search: _RangeSearch) -> Flag:
        return search.is_shrinking & (search.passes < _MOST_PASSES)

    least, most = jnp.array(_POSITION_RANGE, x.dtype)
    first = _RangeSearch(least, most, jnp.array(True), jnp.int32(0))
    last = jax.lax.while_loop(is_unfinished, narrow, first)
    return last.least, last.most
