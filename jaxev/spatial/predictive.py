"""Predictive levels at one place, from the normal posterior of its fields."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GEV
from jaxev.distributions.variates import StandardGumbel
from jaxev.numerics.cholesky import cholesky
from jaxev.numerics.logarithm import expm1
from jaxev.numerics.mean_rates import level_at_rate
from jaxev.numerics.types import Scalar, Theta
from jaxev.spatial.links import Fields, Link

# Normal scores along the direction in which the level rises fastest. They are close and reach far,
# since a short tail owes its rarest exceedances to the far end of the posterior.
_SCORES = np.arange(-4.0, 5.7, 0.4)
# With three fields, each of those has six nodes across that direction.
NODE_COUNT = 6 * len(_SCORES)
# Far under the location of a heavy tail of peaks, the extrapolated rate has no bound.
_LEAST_VARIATE = -10.0


def predictive_levels(
    link: Link,
    mean: Fields,
    covariance: Float[Array, "fields fields"],
    variates: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    """Return the levels whose rates of exceedance, averaged over the fields, are the nominal ones.

    Args:
        link: The family and its fields.
        mean: The posterior mean of the fields.
        covariance: Their posterior covariance.
        variates: The reduced variate of each return period.
    """
    root = cholesky(covariance)

    def level_for(variate: Scalar) -> Scalar:
        estimate, gradient = jax.value_and_grad(link.level)(mean, variate)
        slopes = gradient @ root
        standard_error = jnp.linalg.norm(slopes)
        scores, weights = _normal_nodes(slopes / standard_error)
        thetas = jax.vmap(link.theta)(mean + scores @ root.T)

        def mean_rate(level: Scalar) -> Scalar:
            return weights @ jax.vmap(partial(_rate_over, link, level))(thetas)

        return level_at_rate(mean_rate, _rate_at(link, variate), estimate, standard_error)

    return jax.vmap(level_for)(variates)


def _normal_nodes(
    direction: Fields,
) -> tuple[Float[Array, "nodes fields"], Float[Array, " nodes"]]:
    """Return nodes and weights for a standard normal, with many along one unit vector.

    Across it the level hardly changes, so a rule that is exact for cubics is enough there.
    """
    count = len(direction)
    axes = jnp.sqrt(count) * jnp.concatenate([jnp.eye(count), -jnp.eye(count)])
    across = axes - jnp.outer(axes @ direction, direction)
    along = jnp.outer(_SCORES, direction)
    nodes = (along[:, None] + across[None]).reshape(-1, count)
    weights = np.exp(-(_SCORES**2) / 2).repeat(len(across))
    return nodes, jnp.asarray(weights / weights.sum())


def _rate_at(link: Link, variate: Scalar) -> Scalar:
    """Return a variate's yearly chance of exceedance; or for peaks, its rate over the common one."""
    if link.family.uses_threshold:
        return jnp.exp(-variate)
    if link.family.variate is StandardGumbel:
        # This needs no logarithm, which would keep a CPU from vectorising the loop over the nodes.
        return -expm1(-jnp.exp(-variate))
    return jnp.exp(link.family.variate.log_survival(variate))


def _rate_over(link: Link, level: Scalar, theta: Theta) -> Scalar:
    """Return `_rate_at` the variate that a level has under these parameters."""
    family = link.family
    if not (family.uses_threshold or family is GEV):
        return family.from_theta(theta).survival(level)
    # For peaks, a site's threshold may be under the location, so the tail is continued below that.
    loc, scale, xi = theta
    excess = (level - loc) / scale
    is_in_support = 1 + xi * excess > 0
    variate = family.reduce(jnp.where(is_in_support, excess, 0), xi)
    variate = jnp.where(is_in_support, variate, jnp.sign(excess) * jnp.inf)
    return _rate_at(link, jnp.maximum(variate, _LEAST_VARIATE))
