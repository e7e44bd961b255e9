"""Whether a user's `exceedance_rate` describes the distribution that their likelihood fits.

Levels and simulated samples come from the rate, and estimates from the likelihood, so a mismatch
gives wrong levels that nothing else would show.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model
from jaxev.models.layout import Layout
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import PyTree, Scalar

# In log-likelihood, over one standard error of a parameter or one standard deviation of a value.
_TOLERANCE = 0.01


class _Mismatch(NamedTuple):
    """The gap between the likelihood and the density that the rate implies.

    Attributes:
        as_defined: If the rate is read as `Model.exceedance_rate` defines it.
        as_minus_log_cdf: If the rate is read as -log F, which is a common mistake.
    """

    as_defined: Scalar
    as_minus_log_cdf: Scalar


def check_rate(estimate: Estimate) -> None:
    """Compare a user's rate with their likelihood, at the first regular fit of a batch.

    A rate that is -log F is refused. Any other mismatch is a warning, since a likelihood may
    rightly be more than a product of densities, as when it weights or censors its values.
    """
    if is_traced(estimate):
        return
    model = estimate.kernel
    is_built_in = type(model).exceedance_rate.__module__.startswith("jaxev.")
    if is_built_in or not model.independent or estimate.sample.grouped:
        return
    regular_indices = np.argwhere(estimate.ok)
    if not len(regular_indices):
        return
    fit = estimate[tuple(regular_indices[0])]
    assert fit.curvature is not None
    try:
        mismatch = _mismatch(fit.layout, model, fit.sample, fit.vector, fit.curvature.covariance)
    except (NotImplementedError, TypeError, ValueError):
        # Not every rate can be differentiated twice, and a fit does not need that.
        return
    # The comparison is negated so that NaN, which is no evidence of a mismatch, returns too.
    if not mismatch.as_defined > _TOLERANCE:
        return
    if not model.uses_threshold and mismatch.as_minus_log_cdf <= _TOLERANCE:
        raise ValueError(
            f"the exceedance_rate of {model.name} is -log F(x), but for yearly maxima it must be "
            "1 - F(x), the chance that a year's maximum is over x; return -jnp.expm1(-rate)"
        )
    warn(
        Note.serious(
            "rate_mismatch",
            f"the exceedance_rate of {model.name} does not match the density in its "
            "log_likelihood, so its levels and intervals may be wrong",
            "it must be 1 - F(x) for yearly maxima, and data.rate times that for peaks",
        )
    )


@jax.jit(static_argnums=0)
def _mismatch(
    layout: Layout, model: Model, sample: Sample, vector: Array, covariance: Array
) -> _Mismatch:
    """Measure how the gap between the two log-likelihoods changes around one sample's fit."""

    def likelihood_gap(
        theta: Float[Array, " p"], values: Float[Array, " n"], minus_log_cdf: bool
    ) -> Scalar:
        params = layout.split(theta)

        def rate(x: Scalar, at: PyTree) -> Scalar:
            return model.exceedance_rate(params, sample, x, at)

        rates, slopes = jax.vmap(jax.value_and_grad(rate))(values, sample.covariates or {})
        log_densities = jnp.log(-slopes)
        if minus_log_cdf:
            log_densities -= rates
        moved = sample._replace(values=jnp.where(sample.present, values, jnp.nan))
        return model.log_likelihood(params, moved) - sample.total(log_densities)

    def change_in_gap(minus_log_cdf: bool) -> Scalar:
        gradient = jax.grad(likelihood_gap, argnums=(0, 1))
        by_parameter, by_value = gradient(vector, sample.filled, minus_log_cdf)
        standard_errors = jnp.sqrt(jnp.diag(covariance))
        over_parameters = jnp.abs(by_parameter * standard_errors).max()
        over_values = sample.total(jnp.abs(by_value)) / sample.n * jnp.nanstd(sample.values)
        # A likelihood may drop terms in the values alone, or add terms in the parameters alone.
        return jnp.fmin(over_parameters, over_values)

    return _Mismatch(
        as_defined=change_in_gap(minus_log_cdf=False),
        as_minus_log_cdf=change_in_gap(minus_log_cdf=True),
    )
