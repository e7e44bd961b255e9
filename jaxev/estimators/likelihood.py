"""The log-likelihood of one sample."""

from jaxev.distributions import Family
from jaxev.estimators.sample import Sample
from jaxev.numerics.types import Scalar, Theta


def log_likelihood(family: Family, theta: Theta, sample: Sample) -> Scalar:
    """The log-likelihood at (loc, scale, shape)."""
    model = family.from_theta(theta)
    each = model.observation(sample.threshold).log_density(sample.values)
    return sample.total(each) + model.count_log_likelihood(sample.n, sample.threshold, sample.years)
