"""A GPD tail averaged over its posterior under the weak prior on xi, with no random draws."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.kernels.gpd_bends import BendPosterior, Excesses
from jaxev.models.named_priors import WEAK_PRIOR
from jaxev.numerics.mean_rates import level_at_rate
from jaxev.numerics.types import Elementwise, Scalar


class PredictiveTail(NamedTuple):
    """The distribution of one more peak, given those that were seen.

    Attributes:
        posterior: That of the GPD, under the weak prior.
    """

    posterior: BendPosterior

    @classmethod
    def of(cls, flat: BendPosterior) -> Self:
        """Weigh a posterior that is flat in xi by the weak prior."""
        return cls(flat.with_prior(WEAK_PRIOR.log_prob))

    @classmethod
    def of_peaks(cls, peaks: Float[Array, " n"], threshold: Scalar) -> Self:
        """Find it from those of some peaks that are over a threshold. NaN is padding."""
        return cls.of(Excesses.of(peaks, threshold).posterior(jnp.ones_like(peaks)))

    def share_over(self, x: Elementwise) -> Elementwise:
        """Return the posterior mean of the share of the peaks that exceed x."""
        posterior = self.posterior
        excess = jnp.maximum(x - posterior.threshold, 0)[..., None] / posterior.top
        theta = jnp.expm1(posterior.bends)
        in_support = theta * excess > -1
        best_variate = GPD.reduce(jnp.where(in_support, excess, 0), theta) / posterior.means
        # At a bend the share is exp(-c / scale), and 1 / scale is a gamma of shape n - 1. So its
        # mean is that gamma's Laplace transform.
        shares = jnp.exp((1 - posterior.n) * jnp.log1p(best_variate / posterior.n))
        return jnp.where(in_support, shares, 0) @ posterior.weight

    def levels(
        self, peak_counts: Float[Array, " periods"], estimates: Float[Array, " periods"]
    ) -> Float[Array, " periods"]:
        """Return the levels that one in each of these numbers of peaks exceeds.

        The search starts from the fitted levels, and the result is NaN where they are.
        """

        def level_for(peak_count: Scalar, estimate: Scalar) -> Scalar:
            unit = (estimate - self.posterior.threshold) / 10
            return level_at_rate(self.share_over, 1 / peak_count, estimate, unit)

        return jax.vmap(level_for)(peak_counts, estimates)
