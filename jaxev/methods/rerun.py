"""Running a method again on an estimate's own prepared samples, or on others like them."""

from dataclasses import replace
from typing import Any

import numpy as np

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
    key: Any = None,
) -> Estimate:
    """Return a method's estimate, with the kernel or the samples changed if they are given."""
    definition = estimate.definition
    if kernel is None:
        kernel = estimate.kernel
    elif not kernel._priors:
        definition = definition._without_prior()
    with working_precision(estimate.vector) as precision:
        kernel, sample = precision.adopt((kernel, estimate.sample if sample is None else sample))
        again = method.run(kernel, sample, key)
        setup = hold(Setup(definition, kernel, method), np.shape(again.status))
        return precision.deliver(replace(again, held_setup=setup, minima=estimate.minima))
