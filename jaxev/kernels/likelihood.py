"""The log-likelihood of one sample."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.types import Code, Scalar, Theta


def log_terms(family: Family, theta: Theta, sample: Sample) -> Float[Array, " width"]:
    """What each value adds to the log-likelihood, by the group likelihood if it has bounds."""
    distribution = family.from_theta(theta).observation(sample.threshold)
    if sample.below is None or sample.above is None:
        return distribution.log_density(sample.values)
    return distribution.log_group_density(sample.values, sample.below, sample.above)


def log_likelihood(
    family: Family, theta: Theta, sample: Sample, one_by_one: bool = False
) -> Scalar:
    """The log-likelihood at (loc, scale, shape), with that of the count for a point process.

    Under a `vmap` over very many `theta`, taking the values `one_by_one` is faster and needs no
    memory for all their terms.
    """
    if one_by_one:
        inputs = (theta, sample)
        loglik = _sum_in_a_loop(family, *jax.lax.stop_gradient(inputs))
        # The loop's length is not static, so its derivatives are taken from the plain sum.
        return with_derivatives(partial(_differentiable_loglik, family), inputs, loglik)
    count_loglik = _count_loglik(family, theta, sample)
    return sample.total(log_terms(family, theta, sample)) + count_loglik


def _count_loglik(family: Family, theta: Theta, sample: Sample) -> Scalar:
    return family.from_theta(theta).count_log_likelihood(sample.n, sample.threshold, sample.years)


def _differentiable_loglik(family: Family, inputs: tuple[Theta, Sample], loglik: Scalar) -> Scalar:
    """`loglik` as a function of its inputs, with no derivative where it is not finite."""
    finite = jnp.isfinite(loglik)
    theta, sample = only_if(finite, inputs)
    return jnp.where(finite, log_likelihood(family, theta, sample), loglik)


def _sum_in_a_loop(family: Family, theta: Theta, sample: Sample) -> Scalar:
    def add_term(index: Code, total: Scalar) -> Scalar:
        one_value = sample.map_rows(lambda row: row[index])
        return total + log_terms(family, theta, one_value)

    count_loglik = _count_loglik(family, theta, sample)
    return jax.lax.fori_loop(0, sample.n.astype("int32"), add_term, count_loglik)
