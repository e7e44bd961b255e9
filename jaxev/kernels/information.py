"""Fisher information and covariance, over the parameters that a family estimates."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample, standardise
from jaxev.kernels.likelihood import log_likelihood
from jaxev.kernels.pwm import moment_covariance
from jaxev.numerics.linalg import invert_definite, sandwich
from jaxev.numerics.types import Scalar, Theta

INFORMATION_KINDS = ("observed", "expected")
# The covariance of PWM is a double integral, on about this many nodes.
QUADRATURE_ELEMENTS = 2**13


def _information_of_one_value(family: Family, theta: Theta) -> Float[Array, "3 3"]:
    """The mean square of the score, by quadrature over the variate."""
    t, dt = (jnp.asarray(x, theta.dtype) for x in (family.variate.nodes, family.variate.weights))
    shape = theta[2]

    def score(at: Scalar) -> Theta:
        # Working in t keeps full precision next to an end point, where 1 + xi z has none.
        by_t, by_shape = jax.grad(family.standard_log_density, (0, 1))(at, shape)
        z, z_by_shape = jax.value_and_grad(family.expand, 1)(at, shape)
        by_z = by_t * jnp.exp(-family.log_slope(at, shape))
        return jnp.stack(
            [-by_z / theta[1], -(1 + z * by_z) / theta[1], by_shape - by_z * z_by_shape]
        )

    weighted = jax.vmap(score)(t) * (dt**0.5 * jnp.exp(family.variate.log_density(t) / 2))[:, None]
    weighted = jnp.where(jnp.isfinite(weighted), weighted, 0)
    weighted = weighted if family.fits_location else weighted.at[:, 0].set(0)
    information = (weighted[:, :, None] * weighted[:, None, :]).sum(0)
    return jnp.where(family.is_regular(shape), information, jnp.nan)


def _expected(family: Family, theta: Theta, sample: Sample) -> Float[Array, "3 3"]:
    def observation(at: Theta) -> Theta:
        return family.from_theta(at).observation(sample.threshold).theta

    def count(at: Theta) -> Scalar:
        return family.from_theta(at).count_log_likelihood(sample.n, sample.threshold, sample.years)

    each = _information_of_one_value(family.observation_family(), observation(theta))
    return sample.n * sandwich(jax.jacfwd(observation)(theta).T, each) - jax.hessian(count)(theta)


def _free_block(family: Family, matrix: Float[Array, "3 3"]) -> Float[Array, "p p"]:
    free = np.array(family.free_indices())
    return matrix[free[:, None], free[None, :]]


def information(family: Family, kind: str, theta: Theta, sample: Sample) -> Float[Array, "p p"]:
    """The observed or expected information of one sample."""
    if kind == "expected" and sample.grouped:
        raise ValueError("the expected information ignores delta and bounds; use 'observed'")
    frame, standard = standardise(family, sample)
    theta = frame.enter_theta(theta)
    if kind == "observed":
        matrix = -jax.hessian(log_likelihood, 1)(family, theta, standard)
    else:
        matrix = _expected(family, theta, standard)
    unit = jnp.stack([frame.spread, frame.spread, jnp.ones_like(frame.spread)])
    return _free_block(family, matrix / unit[:, None] / unit[None, :])


def covariance(family: Family, kind: str, theta: Theta, sample: Sample) -> Float[Array, "p p"]:
    """The asymptotic covariance from either information, or, for kind "moments", that of PWM."""
    if kind != "moments":
        return invert_definite(information(family, kind, theta, sample))
    single = family.observation_family()
    observed = family.from_theta(theta).observation(sample.threshold).theta
    matrix = moment_covariance(single, observed, sample.n)
    if single is not family:

        def process(at: Theta, log_rate: Scalar) -> Theta:
            return family.from_observation(single.from_theta(at), jnp.exp(log_rate)).theta

        by_theta, by_rate = jax.jacfwd(process, (0, 1))(observed, jnp.log(sample.rate))
        matrix = sandwich(by_theta, matrix) + by_rate[:, None] * by_rate[None, :] / sample.n
    return _free_block(family, matrix)
