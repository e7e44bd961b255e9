"""The search for the maximum likelihood of one sample, under any model."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev.estimates.core import Curvature
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.methods.objective import Objective, differentiable_maximum, status_at
from jaxev.methods.roughness import choose_roughness
from jaxev.models.base import Model
from jaxev.models.layout import Layout
from jaxev.numerics.derivatives import with_derivatives
from jaxev.numerics.newton import Point
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar


def maximum_likelihood(
    layout: Layout, data: Sample, model: Model
) -> tuple[Point, Scalar, Curvature]:
    """Return one sample's vector, its log-likelihood and the curvature; NaN if the search fails."""
    zeros = jnp.zeros(layout.size, data.n.dtype)
    objective = Objective(layout, model, data, precisions=zeros)
    # The search itself is not differentiated: its result gets derivatives afterwards.
    detached = jax.lax.stop_gradient(objective)
    if model.smooth_blocks:
        precisions, maximum, stiffened = choose_roughness(objective)
        objective = replace(objective, precisions=precisions)
    else:
        maximum = detached.maximise(detached.start())
        stiffened = jnp.array(False)

    bounds = detached.bounds
    status = status_at(maximum, bounds)
    status = status_where(stiffened & (status == int(Status.OK)), Status.BOUNDARY, status)
    vector, covariance = with_derivatives(
        differentiable_maximum, (objective, zeros), (maximum.point, maximum.covariance)
    )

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
    return if_fitted(vector), if_fitted(objective.log_likelihood(vector)), curvature
