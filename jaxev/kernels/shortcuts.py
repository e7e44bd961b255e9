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
from jaxev.numerics.types import Code, Scalar, Theta


def _maximise_weibull3(sample: Sample, start: Theta, iterations: int | Code) -> Maximum:
    """If x follows a Weibull of exponent k, then 1 - x follows a GEV with xi = -1 / k."""
    loc, scale, k = start
    least_k, most_k = Weibull3.shape_range
    mirrored = sample._replace(values=1 - sample.values)
    guess = guess_near(GEV, mirrored, jnp.stack([1 - loc - scale, scale / k, -1 / k]))
    guess = guess._replace(shape=jnp.clip(guess.shape, -0.9, -0.05))
    problem = reduced.free_problem(GEV, mirrored, guess, (-1 / least_k, -1 / most_k))
    maximum = maximise(problem, iterations)

    gev_loc = maximum.theta[0]
    gev_scale = maximum.theta[1]
    k = -1 / maximum.theta[2]
    is_interior = (k > 1.001 * least_k) & (k < 0.999 * most_k)
    theta = jnp.stack([1 - gev_loc - gev_scale * k, gev_scale * k, k])
    return maximum._replace(theta=theta, converged=maximum.converged & is_interior)


def _maximise_pearson3(sample: Sample, start: Theta, iterations: int | Code) -> Maximum:
    """A search over the log scale and the skew, since the best mean is the sample's.

    The values then enter through one sum, which depends only on ratio = skew / (2 scale).
    """
    n = sample.n
    mean = sample.mean()
    deviations = jnp.where(sample.present, sample.values - mean, 0)

    def data_sum(ratio: Scalar) -> Scalar:
        return (deviations**2 * log1p_remainder(ratio * deviations)).sum()

    def model_near(point: Point) -> Model:
        centre = point[1] / 2 * jnp.exp(-point[0])
        one = jnp.ones_like(centre)

        def value_and_slope(ratio: Scalar) -> tuple[Scalar, Scalar]:
            return jax.jvp(data_sum, (ratio,), (one,))

        (value, slope), (_, curvature) = jax.jvp(value_and_slope, (centre,), (one,))

        def model(log_scale: Scalar, skew: Scalar) -> tuple[Scalar, Theta]:
            ratio = skew / 2 * jnp.exp(-log_scale)
            total = value + (ratio - centre) * (slope + (ratio - centre) * curvature / 2)
            log_normaliser = log_scale + stirling_remainder(skew**2 / 4) + jnp.log(2 * jnp.pi) / 2
            loglik = total * (ratio**2 - jnp.exp(-2 * log_scale)) - n * log_normaliser
            return loglik, jnp.stack([mean, jnp.exp(log_scale), skew])

        return model

    # The support ends 2 scale / skew below the mean, and must hold both ends of the sample.
    least_skew = -1.7 * start[1] / (1 - mean)
    most_skew = 1.7 * start[1] / mean
    start_skew = jnp.clip(start[2], least_skew, most_skew).clip(-1.6, 1.6)
    point = jnp.stack([jnp.log(start[1]), start_skew])
    problem = Problem(model_near, point, shape_box(point, Pearson3.shape_range))
    maximum = maximise(problem, iterations)
    is_interior = jnp.abs(maximum.theta[2]) < 1.98
    return maximum._replace(converged=maximum.converged & is_interior)


SHORTCUTS: dict[Family, Callable[[Sample, Theta, int | Code], Maximum]] = {
    Weibull3: _maximise_weibull3,
    Pearson3: _maximise_pearson3,
}
