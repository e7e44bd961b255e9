"""The log-likelihood of one sample."""

from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.estimators.sample import Sample
from jaxev.numerics.types import Scalar, Theta


def log_terms(family: Family, theta: Theta, sample: Sample) -> Float[Array, " width"]:
    """What each value adds to the log-likelihood, by the group likelihood if it has bounds."""
    model = family.from_theta(theta).observation(sample.threshold)
    if sample.below is None or sample.above is None:
        return model.log_density(sample.values)
    return model.log_group_density(sample.values, sample.below, sample.above)


def log_likelihood(family: Family, theta: Theta, sample: Sample) -> Scalar:
    """The log-likelihood at (loc, scale, shape)."""
    model = family.from_theta(theta)
    count = model.count_log_likelihood(sample.n, sample.threshold, sample.years)
    return sample.total(log_terms(family, theta, sample)) + count
