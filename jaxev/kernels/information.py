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


def information(family: Family, kind: str, theta: Theta, sample: Sample) -> Float[Array, "p p"]:
    """The "observed" or "expected" information of one sample, in the data's units."""
    if kind == "expected" and sample.grouped:
        raise ValueError("the expected information ignores delta and bounds; use 'observed'")
    frame, standard = standardise(family, sample)
    theta = frame.enter_theta(theta)
    if kind == "observed":
        matrix = -jax.hessian(log_likelihood, argnums=1)(family, theta, standard)
    else:
        matrix = _expected_information(family, theta, standard)
    units = jnp.stack([frame.spread, frame.spread, jnp.ones_like(frame.spread)])
    return _free_block(family, matrix / units[:, None] / units[None, :])


def covariance(family: Family, kind: str, theta: Theta, sample: Sample) -> Float[Array, "p p"]:
    """The asymptotic covariance from either information, or, for kind "moments", that of PWM."""
    if kind == "moments":
        return _free_block(family, _pwm_covariance(family, theta, sample))
    return invert_definite(information(family, kind, theta, sample))


def _pwm_covariance(family: Family, theta: Theta, sample: Sample) -> Float[Array, "3 3"]:
    """The covariance of a PWM fit. For a point process it includes that of the rate."""
    observation_family = family.observation_family()
    observation_theta = family.from_theta(theta).observation(sample.threshold).theta
    matrix = moment_covariance(observation_family, observation_theta, sample.n)
    if observation_family is family:
        return matrix

    def process_theta(sizes_theta: Theta, log_rate: Scalar) -> Theta:
        observation = observation_family.from_theta(sizes_theta)
        return family.from_observation(observation, jnp.exp(log_rate)).theta

    jacobians = jax.jacfwd(process_theta, argnums=(0, 1))
    by_theta, by_log_rate = jacobians(observation_theta, jnp.log(sample.rate))
    # The log of a Poisson count has a variance of 1 / n, and is independent of the sizes.
    return sandwich(by_theta, matrix) + by_log_rate[:, None] * by_log_rate[None, :] / sample.n


def _expected_information(family: Family, theta: Theta, sample: Sample) -> Float[Array, "3 3"]:
    """The information in the n values, plus any in their count."""

    def observation_theta(point: Theta) -> Theta:
        return family.from_theta(point).observation(sample.threshold).theta

    def count_loglik(point: Theta) -> Scalar:
        distribution = family.from_theta(point)
        return distribution.count_log_likelihood(sample.n, sample.threshold, sample.years)

    per_value = _information_of_one_value(family.observation_family(), observation_theta(theta))
    jacobian = jax.jacfwd(observation_theta)(theta)
    return sample.n * sandwich(jacobian.T, per_value) - jax.hessian(count_loglik)(theta)


def _information_of_one_value(family: Family, theta: Theta) -> Float[Array, "3 3"]:
    """The mean square of the score, by quadrature over the variate t."""
    nodes = jnp.asarray(family.variate.nodes, theta.dtype)
    weights = jnp.asarray(family.variate.weights, theta.dtype)
    shape = theta[2]

    def score(t: Scalar) -> Theta:
        # Working in t keeps full precision next to an end point, where 1 + xi z has none.
        by_t, by_shape = jax.grad(family.standard_log_density, argnums=(0, 1))(t, shape)
        z, z_by_shape = jax.value_and_grad(family.expand, argnums=1)(t, shape)
        by_z = by_t * jnp.exp(-family.log_slope(t, shape))
        loc_score = -by_z / theta[1]
        scale_score = -(1 + z * by_z) / theta[1]
        shape_score = by_shape - by_z * z_by_shape
        return jnp.stack([loc_score, scale_score, shape_score])

    scores = jax.vmap(score)(nodes)
    root_mass = weights**0.5 * jnp.exp(family.variate.log_density(nodes) / 2)
    weighted = scores * root_mass[:, None]
    weighted = jnp.where(jnp.isfinite(weighted), weighted, 0)
    if not family.fits_location:
        weighted = weighted.at[:, 0].set(0)
    matrix = (weighted[:, :, None] * weighted[:, None, :]).sum(0)
    return jnp.where(family.is_regular(shape), matrix, jnp.nan)


def _free_block(family: Family, matrix: Float[Array, "3 3"]) -> Float[Array, "p p"]:
    """The rows and columns of the parameters that the family estimates."""
    free = np.array(family.free_indices())
    return matrix[free[:, None], free[None, :]]
