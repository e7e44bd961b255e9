"""Predictive growth factors, from the errors of the estimate in simulated regions.

A replicate's ratio of its estimate to its truth, at every probability, turns the real estimate into
one curve that could be the true one. The limits are quantiles of those curves. The predictive level
is a quantile of their mixture.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.numerics.mean_rates import level_at_rate
from jaxev.numerics.types import Scalar

# Curves are tabulated at Gumbel variates this far apart, and are linear between them.
_STEP = 0.5
# The nodes under zero, which reach a period of 1.0006 years.
_NODES_UNDER_ZERO = 4
# Beyond the last node, a chance is under 0.1% of that of the longest period.
_MARGIN = 7.0
# The search's first step, in units of the site's mean.
_SEARCH_UNIT = 0.1


def variate_nodes(gumbel_variates: Float[np.ndarray, " periods"]) -> Float[np.ndarray, " nodes"]:
    """Return the Gumbel variates at which curves are tabulated, for the periods that have these."""
    last = max(gumbel_variates.max(), 0) + _MARGIN
    return _STEP * np.arange(-_NODES_UNDER_ZERO, np.ceil(last / _STEP) + 1)


def predictive_growth(
    curves: Float[Array, "replicates nodes"],
    gumbel_variates: Float[Array, " periods"],
    estimates: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    """Return the factors whose chances of exceedance, averaged over the curves, are the nominal ones.

    Args:
        curves: The growth curves that could be true, at the `variate_nodes`. Any that is not finite
            is left out.
        gumbel_variates: Those of the return periods.
        estimates: The fitted growth factors. As for the limits, there is no answer unless one is
            positive.
    """
    is_usable = jnp.isfinite(curves).all(1)
    weights = is_usable / is_usable.sum()
    curves = _never_falling(jnp.where(is_usable[:, None], curves, 0))
    cell_starts = curves[:, :-1]
    cell_slopes = 1 / jnp.maximum(jnp.diff(curves, axis=1), 1e-12)

    def mean_chance(factor: Scalar) -> Scalar:
        cells_under = jnp.clip((factor - cell_starts) * cell_slopes, 0, 1).sum(1)
        return weights @ _chance_over(_STEP * (cells_under - _NODES_UNDER_ZERO))

    def factor_for(period: tuple[Scalar, Scalar]) -> Scalar:
        variate, estimate = period
        start = jnp.where(estimate > 0, estimate, jnp.nan)
        return level_at_rate(mean_chance, _chance_over(variate), start, _SEARCH_UNIT * start)

    return jax.lax.map(factor_for, (gumbel_variates, estimates))


def _chance_over(gumbel_variate: Array) -> Array:
    return -jnp.expm1(-jnp.exp(-gumbel_variate))


def _never_falling(curves: Float[Array, "replicates nodes"]) -> Float[Array, "replicates nodes"]:
    """Flatten any part of a curve that falls, working outward from the variate of zero.

    A ratio is least sure at the two ends, and so neither of those may spread inward.
    """
    below = jax.lax.cummin(curves[:, : _NODES_UNDER_ZERO + 1], axis=1, reverse=True)
    above = jax.lax.cummax(curves[:, _NODES_UNDER_ZERO:], axis=1)
    return jnp.concatenate([below[:, :-1], above], axis=1)
