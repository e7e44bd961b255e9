"""The bias and covariance of each site's estimate, by simulation at its neighbours' parameters.

A site's own information would not do: it is largest where the shape came out too low, so a
weighted mean would be biased. And a bias that is small beside one site's standard error is not
small beside that of a smoothed map.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.distributions import Family
from jaxev.methods.fitting import fit
from jaxev.numerics.batching import batch_map
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar
from jaxev.spatial.links import Fields, Link

MIN_SAMPLE_SIZE = 10
# From a short record, a tail index beyond this is too far from normal to be used.
_MAX_TAIL_INDEX_IF_SHORT = 1.0

# Errors are simulated on a grid of sample sizes and shapes, and interpolated between its nodes.
_SAMPLE_SIZES = np.array([MIN_SAMPLE_SIZE, 14, 20, 32, 56, 112, 224])
_SHAPE_STEPS = 20
_REPLICATES = 4000
# Shorter samples are padded to this width, so that they share one compilation.
_MIN_WIDTH = 56


class Estimates(NamedTuple):
    """Each site's own fit, of an upper tail.

    Attributes:
        theta: (loc, scale, shape). For peaks, loc is the threshold.
        n: The number of extremes.
        status: The fit's `Status`.
        years: The length of the record.
        bits: The result of `half_sample_bits`.
        rate: The number of extremes a year.
    """

    theta: Float[np.ndarray, "sites 3"]
    n: np.ndarray
    status: Int[np.ndarray, " sites"]
    years: Float[np.ndarray, " sites"]
    bits: Int[np.ndarray, "sites 3"]
    rate: Float[np.ndarray, " sites"]

    def only(self, sites: np.ndarray) -> "Estimates":
        """Select some sites, by a mask or by their indices."""
        return Estimates(*(column[sites] for column in self))

    def usable(self, family: Family) -> Bool[np.ndarray, " sites"]:
        """Whether each estimate is near enough to normal to inform its neighbours."""
        return _is_usable(family, self.theta, self.n, self.status)


def _is_usable(
    family: Family, theta: Float[np.ndarray, "fits 3"], n: np.ndarray, status: np.ndarray
) -> Bool[np.ndarray, " fits"]:
    is_regular = (status == Status.OK) & (n >= MIN_SAMPLE_SIZE) & np.isfinite(theta).all(-1)
    is_short = n < 2 * MIN_SAMPLE_SIZE
    has_extreme_shape = np.abs(family.tail_index(theta[..., 2])) > _MAX_TAIL_INDEX_IF_SHORT
    return is_regular & ~(is_short & has_extreme_shape)


def error_moments(
    link: Link,
    method: str,
    pilot: Float[np.ndarray, "sites fields"],
    n: np.ndarray,
    log_rate_ratio: Float[np.ndarray, " sites"],
) -> tuple[Float[np.ndarray, "sites fields"], Float[np.ndarray, "sites fields components"]]:
    """Return the bias of each site's fields, and their loadings on independent error components.

    The last component is the shape's whole error, the one before is what is left of the scale's,
    and the first is what is left of the location's.

    Args:
        link: The family and its fields.
        method: The name of the method that fitted the sites.
        pilot: The fields that are taken as each site's truth.
        n: Each site's number of extremes.
        log_rate_ratio: For peaks, the log of a site's rate over the common one. Otherwise zero.
    """
    moments = _interpolated_moments(link, method, pilot, n)
    bias, jacobian, covariance = batch_map(
        _linearise_fields, (pilot, log_rate_ratio, moments), n.shape, static=(link,)
    )
    # Factorising in reverse order gives an upper triangular root, which starts from the shape.
    root = np.linalg.cholesky(covariance[:, ::-1, ::-1])[:, ::-1, ::-1]
    return bias, jacobian @ root


def _interpolated_moments(
    link: Link, method: str, pilot: Float[np.ndarray, "sites fields"], n: np.ndarray
) -> Float[np.ndarray, "sites 3 4"]:
    """Return the bias and covariance at each site's size and shape, simulating only where needed."""
    if link.has_shape:
        # The edges of the range are left out, since few fits there are usable.
        shape_nodes = np.linspace(*link.family.shape_range, _SHAPE_STEPS + 1)[2:-2]
        shapes = pilot[:, 2]
    else:
        shape_nodes = np.zeros(1)
        shapes = np.zeros(len(n))

    by_size = _interpolation_weights(np.log(n), np.log(_SAMPLE_SIZES))
    by_shape = _interpolation_weights(shapes, shape_nodes)
    family: Any = link.family  # mypy does not see that a class is hashable
    moments = np.zeros((len(n), 3, 4))
    for i, size_weights in by_size.items():
        for j, shape_weights in by_shape.items():
            weights = size_weights * shape_weights / n
            if not weights.any():
                continue
            size = int(_SAMPLE_SIZES[i])
            shape = round(float(shape_nodes[j]), 9)
            moments += weights[:, None, None] * _simulated_moments(family, method, size, shape)
    return moments


def _interpolation_weights(x: np.ndarray, nodes: np.ndarray) -> dict[int, np.ndarray]:
    """Return the weight at each `x` of every node that linear interpolation uses, by its index."""
    weights_by_node = {}
    for index, indicator in enumerate(np.eye(len(nodes))):
        weights = np.interp(x, nodes, indicator)
        if weights.any():
            weights_by_node[index] = weights
    return weights_by_node


@lru_cache(maxsize=256)
def _simulated_moments(
    family: Family, method: str, n: int, shape: float
) -> Float[np.ndarray, "3 4"]:
    """Return n times the bias, as the first column, and n times the covariance, as the rest.

    They are those of the standardised errors: of loc in units of the scale (or for peaks, of the
    log rate), of the log scale, and of the shape.
    """
    uniforms = np.random.default_rng(n).random((_REPLICATES, n))
    samples = np.full((_REPLICATES, max(n, _MIN_WIDTH)), np.nan)
    samples[:, :n] = family.from_theta(np.array([0, 1, shape])).quantile(uniforms)
    threshold = 0.0 if family.uses_threshold else None
    fits = fit(samples, family, method=method, threshold=threshold)

    theta = fits.theta[_is_usable(family, fits.theta, fits.n, fits.status)]
    errors = np.column_stack([theta[:, 0], np.log(theta[:, 1]), theta[:, 2] - shape])
    moments = n * np.column_stack([errors.mean(0), np.cov(errors.T)])
    if family.uses_threshold:
        # The log of a Poisson count has a bias of -1 / 2n and a variance of 1 / n.
        moments[0, 0] = -0.5
        moments[0, 1] = 1
    return moments


def _linearise_fields(
    link: Link, pilot: Fields, log_rate_ratio: Scalar, moments: Float[Array, "3 4"]
) -> tuple[Fields, Float[Array, "fields fields"], Float[Array, "fields fields"]]:
    """Return the fields' bias, their Jacobian in the standardised errors, and those errors' covariance."""
    site_theta = link.shift_location(link.theta(pilot), -log_rate_ratio)

    def fields_with(error: Float[Array, "3"]) -> Fields:
        loc, scale, shape = site_theta
        theta = jnp.stack([loc, scale * jnp.exp(error[1]), shape + error[2]])
        if link.family.uses_threshold:
            return link.fields(link.shift_location(theta, log_rate_ratio + error[0]))
        return link.fields(theta.at[0].add(scale * error[0]))

    count = link.field_count
    jacobian = jax.jacfwd(fields_with)(jnp.zeros(3))[:, :count]
    bias = moments[:count, 0]
    covariance = moments[:count, 1 : count + 1]
    return jacobian @ bias, jacobian, covariance
