"""The search for the maximum likelihood of one sample, under any model."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev.estimates.core import Curvature
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.methods.objective import Objective, moved_with_data, status_at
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
    held = jax.lax.stop_gradient(objective)
    if model.smooth_blocks:
        precisions, top, stiffened = choose_roughness(objective)
        objective = replace(objective, precisions=precisions)
    else:
        top = held.maximise(held.start())
        stiffened = jnp.array(False)
    lower, upper = bounds = held.bounds
    status = status_at(top, bounds)
    status = status_where(stiffened & (status == int(Status.OK)), Status.BOUNDARY, status)
    vector, covariance = with_derivatives(
        moved_with_data, (objective, zeros), (top.point, top.covariance)
    )
    degrees = (lower < upper).sum().astype(vector.dtype)
    if model.smooth_blocks:
        degrees -= objective.precisions @ jnp.diag(covariance)

    def if_fitted(x: Array) -> Array:
        return jnp.where(has_estimate(status), x, jnp.nan)

    curvature = Curvature(
        if_fitted(covariance), if_fitted(objective.precisions), if_fitted(degrees), status
    )
    return if_fitted(vector), if_fitted(objective.log_likelihood(vector)), curvature
