"""What the methods share that run on a stationary family's own kernels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.kernels.batches import BatchSolver, solve_batch, solve_resample
from jaxev.methods.base import Method
from jaxev.models.base import Model
from jaxev.numerics.types import Numeric, Theta


def named(family: Family, theta: Numeric, names: tuple[str, ...]) -> dict[str, Numeric]:
    """Return these of the parameters that lie along the last axis of a kernel's `theta`."""
    return {name: theta[..., family.field_names().index(name)] for name in names}


def run_kernels(
    method: Method, solver: BatchSolver, model: Model, sample: Sample, fits_loc: bool = False
) -> Estimate:
    """Fit a batch by a family's kernels. `fits_loc` frees the location of a family of peaks."""
    family: Any = model._tuned_family
    solution = solve_batch(solver, family, sample)
    names = family.field_names() if fits_loc else family.parameter_names()
    params = named(family, solution.theta, names)
    return Estimate.of(model, sample, method, params, solution.loglik, solution.status)


def refit_by_kernel(
    solver: Callable[[Family, Sample], Theta], estimate: Estimate, resample: Sample
) -> Estimate:
    """`Method.refit`, by a kernel for one sample. The log-likelihood is left as it was."""
    family: Any = estimate.family
    theta = solve_resample(solver, family, resample)
    vector = jnp.stack(list(named(family, theta, estimate.layout.names).values()))
    return replace(estimate, vector=vector, sample=resample)
