"""Chains for any model, in coordinates that the curvature at its maximum makes spherical."""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Chains, root_of
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.coordinates import AroundMode
from jaxev.methods.mcmc.driver import run_chains
from jaxev.methods.mcmc.kernels import KERNELS
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.methods.ml import ML
from jaxev.models.base import Model
from jaxev.numerics.newton import Point
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar

# The variance of a step in a parameter whose mode is on a bound, and so has no curvature.
_VARIANCE_ON_A_BOUND = 0.01


def sample_any_model(options: ChainOptions, model: Model, sample: Sample, key: Array) -> Estimate:
    """Run chains that start around the ML fit. Any roughness stays as that fit chose it."""
    fit = ML().run_any_model(model, sample)
    elements = options.chains * options.draws * fit.layout.size
    chains = fit.map_with(model, options, _sample_one, key, elements=elements, on_cpu=1)
    xp = namespace(chains)
    chain_status = xp.where(chains.diagnostics.sound, int(Status.OK), int(Status.NOT_CONVERGED))
    status = xp.where(fit.has_result, chain_status, fit.status).astype(np.int32)
    return replace(fit, status=status, posterior=chains).with_setup(estimator=options)


def _sample_one(estimate: EstimateCore, key: Array) -> Chains:
    """Run one sample's chains. A position is a step from the mode, whitened by the curvature."""
    assert estimate.curvature is not None
    options = cast(ChainOptions, estimate.estimator)
    coordinates = AroundMode.of(estimate)
    covariance = estimate.curvature.covariance
    dtype = covariance.dtype
    on_a_bound = coordinates.free & ~(jnp.diag(covariance) > 0)
    added_covariance = jnp.diag(jnp.where(on_a_bound, _VARIANCE_ON_A_BOUND, 0).astype(dtype))
    factor = root_of(coordinates.covariance_of_steps(covariance) + added_covariance)

    def vector_at(position: Point) -> Point:
        return coordinates.vector_at(factor @ position)

    @jax.jit
    def log_density(position: Point) -> Scalar:
        # A pinned parameter does not move with its coordinate, which is given a normal law.
        pinned_penalty = jnp.where(coordinates.free, 0, position**2).sum() / 2
        return coordinates.log_density(factor @ position) - pinned_penalty

    starts_key, chains_key = jax.random.split(key)
    starts = jax.random.normal(starts_key, (options.chains, len(factor)), dtype)
    is_possible = jnp.isfinite(jax.vmap(log_density)(starts))
    starts = jnp.where(is_possible[:, None], starts, 0)
    identity = jnp.eye(len(factor), dtype=dtype)
    kernel = KERNELS[options.kernel](log_density, lambda _: identity, options.warmup)
    run = options.length(kernel.thin)
    trace = run_chains(kernel, starts, chains_key, run, lambda positions: positions, dtype)
    vectors = jax.vmap(jax.vmap(vector_at))(trace.records)
    return Chains(vectors, trace.diagnostics)
