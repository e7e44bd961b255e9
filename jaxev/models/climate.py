"""Return levels and T-year maxima, by summing the rate of exceedance over cells."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.numerics.roots import solve_decreasing
from jaxev.numerics.types import Scalar

Share = Float[Array, " cells"]


class Climate(NamedTuple):
    """In each cell, the distribution of the extremes and how many there are in a year."""

    theta: Float[Array, "*draws cells 3"]
    events: Float[Array, "*draws cells"]

    def hazard(self, family: Family, x: Scalar) -> Float[Array, "*draws cells"]:
        """Minus the log chance that a year passes with nothing over x in the cell."""
        model = family.from_theta(self.theta)
        # The cap stands for certainty, and keeps 0 * inf out of the sums.
        each = model.survival(x) if family.uses_threshold else jnp.minimum(-model.log_cdf(x), 1e30)
        return self.events * each

    def typical(self, share: Share) -> tuple[Scalar, Scalar]:
        """A level and a scale from which to look for a root."""
        weight = self.events * jnp.broadcast_to(share, self.events.shape)
        loc, scale = ((weight * self.theta[..., i]).sum() / weight.sum() for i in range(2))
        return loc + 3 * scale, scale


def return_level(family: Family, climate: Climate, share: Share, period: Scalar) -> Scalar:
    """For one draw. NaN where the sector has fewer than one peak in the period."""
    wanted = 1 / period if family.uses_threshold else -jnp.log1p(-1 / period)
    return solve_decreasing(
        lambda x: jnp.log(climate.hazard(family, x) @ share / wanted), *climate.typical(share)
    )


def maximum_quantile(
    family: Family, share: Share, years: Scalar, p: Scalar, climate: Climate
) -> Scalar:
    """A quantile of the maximum in `years`, from its cdf averaged over the draws."""

    def shortfall(x: Scalar) -> Scalar:
        exceeded = -jnp.expm1(-years * climate.hazard(family, x) @ share).mean()
        return jnp.log(jnp.log1p(-exceeded) / jnp.log(p))

    return solve_decreasing(shortfall, *climate.typical(share))


def maximum_cdfs(
    family: Family,
    climate: Climate,
    shares: Float[Array, "sectors cells"],
    years: Scalar,
    x: Float[Array, " m"],
) -> Float[Array, "sectors m"]:
    """For one draw."""
    return jnp.exp(-years * shares @ jax.vmap(lambda at: climate.hazard(family, at))(x).T)
