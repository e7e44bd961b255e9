"""The bias and covariance of each site's estimate, by simulation at its neighbours' values.

A site's own information would not do: it is largest where the shape came out too low, so a
weighted mean would be biased. And a bias that is small beside one site's error is not beside a map's.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.methods.fitting import fit
from jaxev.numerics.batching import batch_map
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar
from jaxev.spatial.links import Fields, Link

LEAST_SIZE = 10
_SIZES = np.array([LEAST_SIZE, 14, 20, 32, 56, 112, 224])
_REPLICATES, _SHAPE_STEPS, _WILD_TAIL_INDEX = 4000, 20, 1.0


class Estimates(NamedTuple):
    """Each site's own fit, of an upper tail. For peaks, loc is the threshold and `rate` is known."""

    theta: Float[np.ndarray, "sites 3"]
    n: np.ndarray
    status: np.ndarray
    years: np.ndarray
    bits: np.ndarray
    rate: np.ndarray

    def only(self, sites: np.ndarray) -> "Estimates":
        return Estimates(*(x[sites] for x in self))


def is_usable(
    family: Family, theta: np.ndarray, n: np.ndarray, status: np.ndarray
) -> Bool[np.ndarray, "..."]:
    """Whether an estimate is near enough to normal to inform its neighbours."""
    wild = (n < 2 * LEAST_SIZE) & (np.abs(family.tail_index(theta[..., 2])) > _WILD_TAIL_INDEX)
    return (status == Status.OK) & (n >= LEAST_SIZE) & np.isfinite(theta).all(-1) & ~wild


@lru_cache(maxsize=256)
def _simulated(family: Family, method: str, n: int, shape: float) -> np.ndarray:
    """n times the bias and covariance, side by side, of: loc over scale or log rate, log scale, shape."""
    uniform = np.random.default_rng(n).random((_REPLICATES, n))
    values = np.full((_REPLICATES, _SIZES[np.searchsorted(_SIZES, max(n, 56))]), np.nan)
    values[:, :n] = family.from_theta(np.array([0, 1, shape])).quantile(uniform)
    found = fit(values, family, method=method, threshold=0.0 if family.uses_threshold else None)
    theta = found.theta[is_usable(family, found.theta, found.n, found.status)]
    errors = np.column_stack([theta[:, 0], np.log(theta[:, 1]), theta[:, 2] - shape])
    moments = n * np.column_stack([errors.mean(0), np.cov(errors.T)])
    if family.uses_threshold:
        moments[0, :2] = -0.5, 1
    return moments


def _shares(x: np.ndarray, nodes: np.ndarray) -> dict[int, np.ndarray]:
    """The weight of each node that linear interpolation uses."""
    weights = {i: np.interp(x, nodes, row) for i, row in enumerate(np.eye(len(nodes)))}
    return {i: w for i, w in weights.items() if w.any()}


def _error_law(
    link: Link, pilot: Fields, shift: Scalar, moments: Float[Array, "3 4"]
) -> tuple[Fields, tuple[Array, Array]]:
    at_site = link.moved(link.theta(pilot), -shift)

    def fields(error: Array) -> Fields:
        loc, scale, shape = at_site
        theta = jnp.stack([loc, scale * jnp.exp(error[1]), shape + error[2]])
        if link.family.uses_threshold:
            return link.fields(link.moved(theta, shift + error[0]))
        return link.fields(theta.at[0].add(scale * error[0]))

    slopes = jax.jacfwd(fields)(jnp.zeros(3))[:, : link.count]
    covariance = moments[: link.count, 1 : link.count + 1]
    return slopes @ moments[: link.count, 0], (slopes, covariance)


def error_law(
    link: Link, method: str, pilot: np.ndarray, n: np.ndarray, shift: np.ndarray
) -> tuple[Float[np.ndarray, "sites fields"], Float[np.ndarray, "sites fields parts"]]:
    """The bias of the fields, and their loadings on parts of the error that are independent.

    The last part is the shape's whole error, the one before is what is left of the scale's, and the
    first is what is left of the location's. For peaks, `shift` is the log of a site's rate over the
    common one.
    """
    family: Any = link.family
    moments = np.zeros((len(n), 3, 4))
    # The edges of the range are left out, since few fits there are usable.
    shapes = (
        np.linspace(*link.family.shape_range, _SHAPE_STEPS + 1)[2:-2] if link.count > 2 else [0.0]
    )
    shape = pilot[:, 2] if link.count > 2 else np.zeros(len(n))
    for i, by_size in _shares(np.log(n), np.log(_SIZES)).items():
        for j, by_shape in _shares(shape, np.asarray(shapes)).items():
            if (weight := by_size * by_shape / n).any():
                node = _simulated(family, method, int(_SIZES[i]), round(float(shapes[j]), 9))
                moments += weight[:, None, None] * node
    bias, (slopes, covariance) = batch_map(
        _error_law, (pilot, shift, moments), n.shape, static=(link,)
    )
    return bias, slopes @ np.linalg.cholesky(covariance[:, ::-1, ::-1])[:, ::-1, ::-1]
