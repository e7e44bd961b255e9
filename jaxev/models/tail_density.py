"""The posterior of a GEV or a GPD, in the two coordinates that its sums over the data need."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GPD
from jaxev.kernels.tail_grid import TailCells
from jaxev.models.density import Bounds, Density
from jaxev.models.priors import log_prior
from jaxev.numerics import logarithm
from jaxev.numerics.newton import Point


def has_tail_form(density: Density) -> bool:
    """Whether a posterior is that of a GEV or a GPD, for exact values, with at most a prior on xi."""
    has_plain_prior = set(density.prior) <= {"xi"}
    return density.family in (GEV, GPD) and not density.sample.grouped and has_plain_prior


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TailDensity:
    """A `Density` in the log rise and xi alone, with a GEV's variate of the lower end summed out."""

    whole: Density

    def limits(self) -> Bounds:
        """Return the box outside which the prior is zero."""
        return self.whole.limits()[:, -2:]

    def first_box(self) -> Bounds:
        """Return a generous box from which to close in on the posterior."""
        return self.whole.first_box()[:, -2:]

    def log_weights(self, centres: Float[Array, "m 2"]) -> Float[Array, " m"]:
        """Return the log posterior weight of each point, up to a constant."""
        log_weights, _ = self.log_weights_and_lows(centres)
        return log_weights

    def whole_point(self, centre: Float[Array, "2"]) -> Point:
        """Return the best point of the whole density that has this log rise and xi."""
        _, low = self.log_weights_and_lows(centre[None])
        return jnp.concatenate([low, centre])[self.whole.free]

    def log_weights_and_lows(self, centres: Float[Array, "m 2"]) -> tuple[Array, Array]:
        """Return `Density.log_weight` at each point's best variate of the lower end, and that."""
        density = self.whole
        frame = density.frame
        sample = frame.enter(density.sample)
        n = sample.n
        log_rise, xi = centres.T
        cells = TailCells.at(log_rise, xi)

        # Padding sits at zero, where its t is zero too.
        rises = cells.rises(jnp.where(sample.present, sample.values, 0))
        log_scale = cells.log_scale_at_origin()
        loglik = -n * log_scale - (1 + cells.xi) * rises.sum(-1)
        log_jacobian = log_rise + cells.bend + log_scale
        if density.family is GEV:
            padding_count = len(sample.values) - n
            total = jnp.exp(-rises).sum(-1) - padding_count
            cells = cells._replace(low=logarithm.log(total / n))
            loglik -= n * (cells.low + 1)
            log_jacobian += log_scale

        # The default priors on loc and log scale are too wide to change over a GEV's offsets.
        prior_at = partial(log_prior, density.family, density.prior, frame, density.sign)
        log_weights = loglik + log_jacobian + jax.vmap(prior_at)(cells.theta())
        is_valid = cells.in_range & (log_weights < jnp.inf)
        return jnp.where(is_valid, log_weights, -jnp.inf), cells.low
