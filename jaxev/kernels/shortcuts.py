"""Cheaper first searches for two families. Each takes a sample in its frame, and a start.

Whatever they leave unconverged goes on to the search that any family has.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxev.distributions import GEV, Family, Pearson3, Weibull3
from jaxev.extremes.sample import Sample
from jaxev.kernels import reduced
from jaxev.kernels.anchors import guess_near, shape_box
from jaxev.numerics.newton import Maximum, Model, Point, Problem, maximise
from jaxev.numerics.series import log1p_remainder, stirling_remainder
from jaxev.numerics.types import Numeric, Scalar, Theta


def _weibull3(sample: Sample, start: Theta, iterations: Numeric) -> Maximum:
    """One less such a value follows a GEV with xi = -1 / k."""
    (loc, scale, k), (least, most) = start, Weibull3.shape_range
    mirrored = sample._replace(values=1 - sample.values)
    guess = guess_near(GEV, mirrored, jnp.stack([1 - loc - scale, scale / k, -1 / k]))
    guess = guess._replace(shape=jnp.clip(guess.shape, -0.9, -0.05))
    top = maximise(reduced.free_problem(GEV, mirrored, guess, (-1 / least, -1 / most)), iterations)
    mu, sigma, k = top.theta[0], top.theta[1], -1 / top.theta[2]
    inside = (k > 1.001 * least) & (k < 0.999 * most)
    theta = jnp.stack([1 - mu - sigma * k, sigma * k, k])
    return top._replace(theta=theta, converged=top.converged & inside)


def _pearson3(sample: Sample, start: Theta, iterations: Numeric) -> Maximum:
    """The mean is the sample's, and then the values enter through one sum, in skew / scale."""
    mean, n = sample.mean(), sample.n
    gaps = jnp.where(sample.present, sample.values - mean, 0)

    def spread(ratio: Scalar) -> Scalar:
        return (gaps**2 * log1p_remainder(ratio * gaps)).sum()

    def model_near(point: Point) -> Model:
        here = point[1] / 2 * jnp.exp(-point[0])
        one = jnp.ones_like(here)
        (value, slope), (_, bend) = jax.jvp(
            lambda x: jax.jvp(spread, (x,), (one,)), (here,), (one,)
        )

        def model(log_scale: Scalar, skew: Scalar) -> tuple[Scalar, Theta]:
            ratio = skew / 2 * jnp.exp(-log_scale)
            total = value + (ratio - here) * (slope + (ratio - here) * bend / 2)
            level = log_scale + stirling_remainder(skew**2 / 4) + jnp.log(2 * jnp.pi) / 2
            loglik = total * (ratio**2 - jnp.exp(-2 * log_scale)) - n * level
            return loglik, jnp.stack([mean, jnp.exp(log_scale), skew])

        return model

    # The support must hold both ends of the sample.
    skew = jnp.clip(start[2], -1.7 * start[1] / (1 - mean), 1.7 * start[1] / mean).clip(-1.6, 1.6)
    point = jnp.stack([jnp.log(start[1]), skew])
    top = maximise(Problem(model_near, point, shape_box(point, Pearson3.shape_range)), iterations)
    return top._replace(converged=top.converged & (jnp.abs(top.theta[2]) < 1.98))


SHORTCUTS: dict[Family, Callable[[Sample, Theta, Numeric], Maximum]] = {
    Weibull3: _weibull3,
    Pearson3: _pearson3,
}
