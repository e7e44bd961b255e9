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
    model = family.from_theta(theta).observation(sample.threshold)
    if sample.below is None or sample.above is None:
        return model.log_density(sample.values)
    return model.log_group_density(sample.values, sample.below, sample.above)


def log_likelihood(
    family: Family, theta: Theta, sample: Sample, one_by_one: bool = False
) -> Scalar:
    """The log-likelihood at (loc, scale, shape).

    Under a `vmap` over very many `theta`, taking the values `one_by_one` is faster and needs no
    memory for all their terms.
    """
    if one_by_one:
        given = theta, sample
        total = _one_by_one(family, *jax.lax.stop_gradient(given))
        return with_derivatives(partial(_moving, family), given, total)
    count = family.from_theta(theta).count_log_likelihood(sample.n, sample.threshold, sample.years)
    return sample.total(log_terms(family, theta, sample)) + count


def _moving(family: Family, given: tuple[Theta, Sample], total: Scalar) -> Scalar:
    finite = jnp.isfinite(total)
    return jnp.where(finite, log_likelihood(family, *only_if(finite, given)), total)


def _one_by_one(family: Family, theta: Theta, sample: Sample) -> Scalar:
    count = family.from_theta(theta).count_log_likelihood(sample.n, sample.threshold, sample.years)

    def add(i: Code, total: Scalar) -> Scalar:
        return total + log_terms(family, theta, sample.map_rows(lambda row: row[i]))

    return jax.lax.fori_loop(0, sample.n.astype("int32"), add, count)
