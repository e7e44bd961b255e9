"""The search for the maximum likelihood of each sample, under any model."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import Curvature
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.methods.objective import ITERATIONS, Objective, differentiable_maximum, status_at
from jaxev.methods.roughness import choose_roughness
from jaxev.models.base import Model
from jaxev.models.layout import Layout
from jaxev.numerics.ascent import Ascent
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import with_derivatives
from jaxev.numerics.newton import Point
from jaxev.numerics.precision import is_traced
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

# Nearly every regular fit takes fewer Newton steps than this.
_SHORT_PASS = 8


class SearchResult(NamedTuple):
    """The result of `maximum_likelihood`. All is NaN but the status if the search has failed.

    Attributes:
        vector: The parameters.
        loglik: The log-likelihood there.
        curvature: What else the search has learnt, with its status.
        stopped_short: Whether the search has not converged, so that more steps might move it.
    """

    vector: Point
    loglik: Scalar
    curvature: Curvature
    stopped_short: Flag


def search_batch(
    layout: Layout, sample: Sample, model: Model, usable: Numeric, chunk_size: int | None
) -> SearchResult:
    """Return `maximum_likelihood` for the usable samples of a batch.

    A chunk waits for its slowest member. So a short pass comes first, and then the same program
    starts again on the few samples that need more steps.
    """
    search = partial(
        batch_map,
        maximum_likelihood,
        (sample,),
        np.shape(usable),
        static=(layout,),
        elements=sample.values.shape[-1] * layout.size,
        chunk_size=chunk_size,
    )
    if model.smooth_blocks or is_traced(sample, model) or np.size(usable) == 1:
        return search(shared=(model, np.int32(ITERATIONS)), where=usable)
    fits = search(shared=(model, np.int32(_SHORT_PASS)), where=usable)
    return search(shared=(model, np.int32(ITERATIONS)), where=fits.stopped_short, otherwise=fits)


def find_maximum(objective: Objective, iterations: Numeric = ITERATIONS) -> Ascent:
    """Search from the model's start. The point and the covariance have derivatives in the data."""
    detached = jax.lax.stop_gradient(objective)
    return _with_derivatives(objective, detached.maximise(detached.start(), iterations))


def _with_derivatives(objective: Objective, maximum: Ascent) -> Ascent:
    """Attach derivatives to the result of a search, which is itself never differentiated."""
    problem = (objective, jnp.zeros_like(maximum.point))
    solution = (maximum.point, maximum.covariance)
    point, covariance = with_derivatives(differentiable_maximum, problem, solution)
    return maximum._replace(point=point, covariance=covariance)


def maximum_likelihood(
    layout: Layout, data: Sample, model: Model, iterations: Code
) -> SearchResult:
    """Fit one sample. With no smooth terms, the search takes at most so many Newton steps."""
    objective = Objective(layout, model, data, precisions=jnp.zeros(layout.size, data.n.dtype))
    bounds = jax.lax.stop_gradient(objective).bounds
    if model.smooth_blocks:
        precisions, maximum, stiffened = choose_roughness(objective)
        objective = replace(objective, precisions=precisions)
        maximum = _with_derivatives(objective, maximum)
    else:
        maximum = find_maximum(objective, iterations)
        stiffened = jnp.array(False)

    status = status_at(maximum, bounds)
    status = status_where(stiffened & (status == int(Status.OK)), Status.BOUNDARY, status)
    vector = maximum.point
    covariance = maximum.covariance

    lower, upper = bounds
    degrees = (lower < upper).sum().astype(vector.dtype)
    if model.smooth_blocks:
        degrees -= objective.precisions @ jnp.diag(covariance)

    def if_fitted(result: Array) -> Array:
        return jnp.where(has_estimate(status), result, jnp.nan)

    curvature = Curvature(
        covariance=if_fitted(covariance),
        precisions=if_fitted(objective.precisions),
        degrees=if_fitted(degrees),
        status=status,
    )
    loglik = if_fitted(objective.log_likelihood(vector))
    return SearchResult(if_fitted(vector), loglik, curvature, stopped_short=~maximum.converged)
