"""Running a method again on an estimate's own prepared samples, or on others like them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import Setup, hold
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.base import Method
from jaxev.models.base import Model
from jaxev.numerics.precision import working_precision


def rerun(
    estimate: Estimate,
    method: Method,
    *,
    kernel: Model | None = None,
    sample: Sample | None = None,
    key: Array | None = None,
) -> Estimate:
    """Return a method's estimate, with the kernel or the samples changed if they are given."""
    definition = estimate.definition
    if kernel is None:
        kernel = estimate.kernel
    elif not kernel._priors:
        definition = definition._without_prior()
    if sample is None:
        sample = estimate.sample
    with working_precision(estimate.vector) as precision:
        kernel, sample = precision.adopt((kernel, sample))
        result = method.run(kernel, sample, key)
        setup = hold(Setup(definition, kernel, method), np.shape(result.status))
        return precision.deliver(replace(result, held_setup=setup, minima=estimate.minima))
