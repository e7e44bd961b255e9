"""What the methods share that run on a stationary family's own kernels."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.kernels.batches import BatchSolver, solve_batch, solve_resample
from jaxev.methods.base import Method
from jaxev.models.base import Model
from jaxev.numerics.types import Numeric, Theta


def _params_by_name(family: Family, theta: Numeric, names: tuple[str, ...]) -> dict[str, Numeric]:
    """Pick parameters by name from the last axis of a kernel's `theta`."""
    fields = family.field_names()
    return {name: theta[..., fields.index(name)] for name in names}


def family_of(estimate: Estimate) -> Family:
    """Return the family of an estimate that was made by a family's kernels."""
    family = estimate.family
    assert family is not None
    return family


def run_kernels(
    method: Method, solver: BatchSolver, model: Model, sample: Sample, fits_loc: bool = False
) -> Estimate:
    """Fit a batch by a family's kernels. `fits_loc` frees the location of a family of peaks."""
    family = model._tuned_family
    assert family is not None
    solution = solve_batch(solver, family, sample)
    names = family.field_names() if fits_loc else family.parameter_names()
    params = _params_by_name(family, solution.theta, names)
    return Estimate.of(model, sample, method, params, solution.loglik, solution.status)


def refit_by_kernel(
    solver: Callable[[Family, Sample], Theta], estimate: Estimate, resample: Sample
) -> Estimate:
    """Do `Method.refit` by a kernel for one sample. The log-likelihood is left as it was."""
    family = family_of(estimate)
    theta = solve_resample(solver, family, resample)
    params = _params_by_name(family, theta, estimate.layout.names)
    return replace(estimate, vector=jnp.stack(list(params.values())), sample=resample)
