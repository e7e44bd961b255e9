"""The prior of one field: a smooth part, a rough part, each site's own, and lines in the covariates."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.numerics.types import Scalar

# Fields are in units of their spread over the map, beside which this leaves a patch's mean free.
_VAGUE_VARIANCE = 100.0


class Spots(NamedTuple):
    """Places as one patch sees them. Those with the same `number` are one place, and -1 is none."""

    points: Float[Any, "n 3"]
    detours: Float[Any, "n landmarks"]
    covariates: Float[Any, "n covariates"]
    number: Int[Any, " n"]
    excess: Float[Any, "n fields"]  # further variance, at sites that stand apart


class FieldPrior(NamedTuple):
    """Logs of deviations, of lengths, and of the weights of north and the covariates in a distance."""

    smooth: Scalar
    rough: Scalar
    nugget: Scalar
    smooth_length: Scalar
    rough_length: Scalar
    north: Scalar
    lines: Float[Array, " covariates"]
    bends: Float[Array, " covariates"]


class Gaps(NamedTuple):
    """What every field's covariance needs of two sets of spots. Distances are squared."""

    level: Array
    north: Array
    covariates: Array
    products: Array
    same: Array

    @classmethod
    def between(cls, a: Spots, b: Spots) -> "Gaps":
        def squares(x: Array, y: Array) -> Array:
            return (x.T[:, :, None] - y.T[:, None, :]) ** 2

        along = squares(a.points, b.points)
        level = along[0] + along[1] + squares(a.detours, b.detours).mean(0)
        products = a.covariates.T[:, :, None] * b.covariates.T[:, None, :]
        same = a.number[:, None] == b.number
        return cls(level, along[2], squares(a.covariates, b.covariates), products, same)


def variation(prior: FieldPrior, gaps: Gaps) -> Array:
    """Matern covariances of smoothness 5/2 and 1/2, and a nugget."""
    squared = gaps.level + jnp.exp(2 * prior.north) * gaps.north + 1e-18
    bent = (jnp.exp(2 * prior.bends)[:, None, None] * gaps.covariates).sum(0)
    r = jnp.sqrt(5 * (squared * jnp.exp(-2 * prior.smooth_length) + bent))
    smooth = (1 + r + r * r / 3) * jnp.exp(2 * prior.smooth - r)
    rough = jnp.exp(2 * prior.rough - jnp.sqrt(squared) * jnp.exp(-prior.rough_length))
    return smooth + rough + jnp.exp(2 * prior.nugget) * gaps.same


def trend(prior: FieldPrior, gaps: Gaps) -> Array:
    return _VAGUE_VARIANCE + (jnp.exp(2 * prior.lines)[:, None, None] * gaps.products).sum(0)


def log_hyperprior(prior: FieldPrior, extent: Scalar) -> Scalar:
    """Exponential on each deviation, with the Jacobian that keeps its mode off zero; vague on lengths."""
    deviations = jnp.concatenate([jnp.stack(prior[:3]), prior.lines])
    # Most of a field is expected in its smooth part, and the other two may be next to nothing.
    pull = jnp.ones_like(deviations).at[1:3].set(0.25)
    lengths = jnp.stack([prior.smooth_length, prior.rough_length]) - jnp.log(extent / 2)
    return (
        (pull * deviations - jnp.exp(deviations) / 2).sum()
        - ((lengths / 1.2) ** 2).sum() / 2
        - (prior.north / 0.5) ** 2 / 2
        - (((prior.bends + 2) / 1.5) ** 2).sum() / 2
    )


def first_prior(extent: float, covariates: int) -> FieldPrior:
    logs = np.log([0.7, 0.15, 0.05, extent / 3, extent / 2, 1.0])
    return FieldPrior._make([*logs, np.full(covariates, -0.7), np.full(covariates, -2.0)])


def of_field(priors: FieldPrior, field: int) -> FieldPrior:
    return jax.tree.map(lambda x: x[field], priors)
