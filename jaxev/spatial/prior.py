"""The Gaussian process prior of one field: a smooth part, a rough part, a nugget and a trend.

Fields are in units of their standard deviation over the map, distances in units of the sites'
typical spacing, and covariates in units of their standard deviations.

Sums over a few matrices are made in Python. XLA then fuses them into one pass, which on a CPU is
many times faster than a reduction along a short axis.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.numerics.types import AnyArray, Numeric, Scalar

# Beside a field's unit variance, this leaves a patch's mean all but free.
_INTERCEPT_VARIANCE = 100.0


class Spots(NamedTuple):
    """Locations as one patch sees them. They may be sites, or new places with no record.

    Attributes:
        points: Their positions.
        detours: The detours to them from the patch's landmarks, which act as further coordinates.
        covariates: Their standardised covariates.
        number: A site's index, a higher number for a new place, or -1 for padding. Locations with
            the same number are one place, and share their nugget.
        outlier_variance: Further prior variance, at sites that stand apart from their neighbours.
    """

    points: Float[AnyArray, "*n 3"]
    detours: Float[AnyArray, "*n landmarks"]
    covariates: Float[AnyArray, "*n covariates"]
    number: Int[AnyArray, "*n"]
    outlier_variance: Float[AnyArray, "*n fields"]

    @property
    def present(self) -> Bool[AnyArray, "*n"]:
        """Whether each location is a real one, and not padding."""
        return self.number >= 0

    def take(self, rows: np.ndarray) -> "Spots":
        """Index every array along its first axis."""
        return Spots(*(array[rows] for array in self))


class FieldPrior(NamedTuple):
    """The hyperparameters of one field, all as logarithms. Stacked, they are those of every field.

    Attributes:
        smooth: The standard deviation of the smooth part.
        rough: The standard deviation of the rough part.
        nugget: The standard deviation of what each site has to itself.
        smooth_length: The correlation length of the smooth part.
        rough_length: The correlation length of the rough part.
        north_weight: The factor on northward distances.
        slopes: The standard deviation of the trend's slope in each covariate.
        covariate_weights: The factor on each covariate as a coordinate of the smooth part, which
            lets the field be nonlinear in it.
    """

    smooth: Scalar
    rough: Scalar
    nugget: Scalar
    smooth_length: Scalar
    rough_length: Scalar
    north_weight: Scalar
    slopes: Float[Array, " covariates"]
    covariate_weights: Float[Array, " covariates"]

    @classmethod
    def initial(cls, extent: float, covariate_count: int) -> Self:
        """Return the start of the search, for patches whose sites reach as far as `extent`."""
        deviations = [0.7, 0.15, 0.05]
        lengths = [extent / 3, extent / 2]
        north_weight = 1.0
        scalars = np.log([*deviations, *lengths, north_weight])
        slopes = np.full(covariate_count, -0.7)
        covariate_weights = np.full(covariate_count, -2.0)
        return cls._make([*scalars, slopes, covariate_weights])

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> Self:
        """Undo `np.hstack(prior)`."""
        scalars = vector[:6]
        slopes, covariate_weights = np.split(vector[6:], 2)
        return cls._make([*scalars, slopes, covariate_weights])

    def of_field(self, field: int) -> Self:
        """Select one field's hyperparameters from the stack."""
        return jax.tree.map(lambda stacked: stacked[field], self)


class Separations(NamedTuple):
    """What the covariance of any field needs to know of each pair of locations.

    Attributes:
        other_squared: The squared distance along all coordinates but north, with the detours.
        north_squared: The squared distance northwards.
        covariates_squared: The squared difference in each covariate.
        covariate_products: The product of the two values of each covariate.
        is_same_place: Whether the two are one place.
    """

    other_squared: Float[Array, "m n"]
    north_squared: Float[Array, "m n"]
    covariates_squared: list[Float[Array, "m n"]]
    covariate_products: list[Float[Array, "m n"]]
    is_same_place: Bool[Array, "m n"]

    @classmethod
    def between(cls, a: Spots, b: Spots) -> Self:
        """Compare each of the locations `a` with each of `b`."""
        x_squared, y_squared, north_squared = squared_differences(a.points, b.points)
        detour_squared = sum(squared_differences(a.detours, b.detours)) / a.detours.shape[1]
        return cls(
            other_squared=x_squared + y_squared + detour_squared,
            north_squared=north_squared,
            covariates_squared=squared_differences(a.covariates, b.covariates),
            covariate_products=list(map(jnp.outer, a.covariates.T, b.covariates.T)),
            is_same_place=a.number[:, None] == b.number,
        )


def squared_differences(
    a: Float[Array, "m d"], b: Float[Array, "n d"]
) -> list[Float[Array, "m n"]]:
    """Return the squared difference in each coordinate, for each pair of rows."""
    return [(first[:, None] - second) ** 2 for first, second in zip(a.T, b.T, strict=True)]


def _weighted_sum(weights: Float[Array, " k"], matrices: list[Float[Array, "m n"]]) -> Numeric:
    return sum(weight * matrix for weight, matrix in zip(weights, matrices, strict=True))


def residual_covariance(prior: FieldPrior, pairs: Separations) -> Float[Array, "m n"]:
    """Return the covariance about the trend: Matern of smoothness 5/2 and 1/2, and a nugget."""
    # The small constant keeps the square root's derivative finite at a distance of zero.
    squared_distance = (
        pairs.other_squared + jnp.exp(2 * prior.north_weight) * pairs.north_squared + 1e-18
    )
    along_covariates = _weighted_sum(jnp.exp(2 * prior.covariate_weights), pairs.covariates_squared)
    r = jnp.sqrt(5 * (squared_distance * jnp.exp(-2 * prior.smooth_length) + along_covariates))
    smooth = (1 + r + r * r / 3) * jnp.exp(2 * prior.smooth - r)
    rough = jnp.exp(2 * prior.rough - jnp.sqrt(squared_distance) * jnp.exp(-prior.rough_length))
    return smooth + rough + jnp.exp(2 * prior.nugget) * pairs.is_same_place


def trend_covariance(prior: FieldPrior, pairs: Separations) -> Numeric:
    """Return the covariance that an unknown intercept and slopes in the covariates give."""
    return _INTERCEPT_VARIANCE + _weighted_sum(jnp.exp(2 * prior.slopes), pairs.covariate_products)


def log_hyperprior(prior: FieldPrior, extent: Scalar) -> Scalar:
    """Return the log density of the hyperparameters, up to a constant.

    Each standard deviation has a gamma prior, whose density on the log scale keeps the mode off
    zero. The lengths and the weights have vague lognormal ones.
    """
    log_deviations = jnp.concatenate(
        [jnp.stack([prior.smooth, prior.rough, prior.nugget]), prior.slopes]
    )
    # Most of a field is expected in its smooth part; the rough part and the nugget may be tiny.
    gamma_shapes = jnp.ones_like(log_deviations).at[1:3].set(0.25)
    log_lengths = jnp.stack([prior.smooth_length, prior.rough_length]) - jnp.log(extent / 2)
    return (
        (gamma_shapes * log_deviations - jnp.exp(log_deviations) / 2).sum()
        - ((log_lengths / 1.2) ** 2).sum() / 2
        - (prior.north_weight / 0.5) ** 2 / 2
        - (((prior.covariate_weights + 2) / 1.5) ** 2).sum() / 2
    )
