"""The questions of a `Posterior`, each written for one sample and one point."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxev.distributions import Distribution
from jaxev.inference.posteriors.cloud import Cloud
from jaxev.numerics.counts import FEWEST_EVENTS, mean_over_count, share_of_sizes
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.types import Numeric, PyTree, Scalar, Theta

# One sample's `Posterior`, whose module imports this one.
Asked = Any


def ask_each(
    question: Callable[..., PyTree], static: tuple, post: Asked, items: Array, *shared: PyTree
) -> PyTree:
    return jax.vmap(lambda item: question(*static, post, item, *shared))(items)


def predictive_level(post: Asked, period: Scalar) -> Scalar:
    level = post._cloud().predictive_level(post.family, period)
    return jnp.where(period * post.density.sample.rate <= 1, jnp.nan, level)


def predictive_cdf(post: Asked, x: Scalar) -> Scalar:
    cloud, sign = post._cloud(), post.density.sign
    beyond = cloud.events_over(post.family, sign * x)
    if post.family.uses_threshold:
        cloud = cloud._replace(rate=jnp.nan_to_num(cloud.rate, nan=1))
        ends = (jnp.maximum(sign * x, post.sample.threshold), post.sample.threshold)
        beyond = jnp.divide(*(cloud.events_over(post.family, end) for end in ends))
    return 1 - beyond if sign > 0 else beyond


def expectation(function: Callable[[Distribution], Numeric], post: Asked) -> Array:
    cloud = post._cloud()
    values = cloud.apply(
        post.family, lambda model, _: jnp.asarray(function(model), cloud.weight.dtype)
    )
    weight = cloud.weight.reshape(-1, *[1] * (values.ndim - 1))
    return jnp.where(weight > 0, weight * values, 0).sum(0)


def function_quantile(
    function: Callable[[Distribution], Numeric], post: Asked, p: Scalar
) -> Scalar:
    cloud = post._cloud()
    return cloud.cdf_of(cloud.apply(post.family, lambda model, _: function(model))).quantile(p)


def _with_the_rate(post: Asked, cloud: Cloud, period: Scalar, chances: Array) -> Array:
    """Quantiles of a level whose rate has a posterior too. The two share each normal score."""
    sample, family = post.sample, post.family
    t = jnp.log(jnp.maximum(sample.rate * period, FEWEST_EVENTS))
    share = share_of_sizes(t, len(family.shape_nodes) > 1)

    def quantile(score: Scalar) -> Scalar:
        factor = mean_over_count(cloud.rate * sample.years, score * jnp.sqrt(1 - share**2))
        rate = jnp.maximum(cloud.rate * factor, FEWEST_EVENTS / period)
        moved = cloud._replace(
            rate=jnp.where((cloud.rate * period > 1) & (score != 0), rate, cloud.rate)
        )
        return moved.cdf_of(moved.quantity(family, None, period)).quantile(ndtr(score * share))

    return jax.vmap(quantile)(ndtri(chances))


def limits(
    parameter: str | None, method: str, post: Asked, period: Scalar, level: Scalar
) -> tuple[Scalar, Scalar]:
    cloud = post._envelope_cloud() if method == "envelope" else post._cloud()
    values = cloud.quantity(post.family, parameter, period)
    if method == "envelope":
        ends = cloud.envelope(values, level, post._grid_axes())
    else:
        cdf, chances = cloud.cdf_of(values), jnp.stack([1 - level, 1 + level]) / 2
        chances = cdf.shortest_chances(level) if method == "hpd" else chances
        counted = parameter is None and not post.family.fits_location
        ends = _with_the_rate(post, cloud, period, chances) if counted else cdf.quantile(chances)
    ends = jnp.where((parameter is None) & (period * post.density.sample.rate <= 1), jnp.nan, ends)
    return ends[0], ends[1]


def marginal(parameter: str, bins: int, post: Asked) -> tuple[Array, Array]:
    cloud = without_derivative("A marginal density", post)._cloud()
    cdf = cloud.cdf_of(post._by_name(cloud.parameters)[parameter])
    low, high = cdf.quantile(jnp.array([0.0005, 0.9995], cloud.weight.dtype))
    edges = jnp.linspace(low, high, bins + 1)
    return (edges[1:] + edges[:-1]) / 2, jnp.diff(cdf.at(edges)) / jnp.diff(edges)


def draws(count: int, post: Asked, key: Array) -> Array:
    return without_derivative("A random draw", post._draw(key, count), post)


def log_density(post: Asked, theta: Theta) -> Scalar:
    if not post.family.fits_location:
        theta = theta.at[0].set(post.density.sample.threshold)
    return post._log_density(theta)


def contour(post: Asked, level: Scalar) -> Scalar:
    return post._cloud().contour(level)


def credible_level(post: Asked, theta: Theta) -> Scalar:
    post, theta = without_derivative("The credible level of a point", (post, theta))
    cloud = post._cloud()
    return jnp.minimum(cloud.mean(cloud.log_density > log_density(post, theta)), 1)
