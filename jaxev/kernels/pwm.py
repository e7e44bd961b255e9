"""Probability-weighted moments (Hosking, Wallis and Wood 1985; Hosking and Wallis 1987)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import Family
from jaxev.distributions.variates import UnitExponential
from jaxev.extremes.sample import Frame, Sample, Solution, status_where
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.linalg import sandwich
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar, Theta

# The plotting position of the i-th of n values is (i - 0.35) / n.
_PLOTTING_OFFSET = 0.35
_PWM_TO_L_MOMENTS = np.array([[1.0, 0, 0], [-1, 2, 0], [1, -6, 6]])


def has_moment_estimator(family: Family) -> bool:
    """Whether the family's parameters can be found from its L-moments."""
    moments = jax.ShapeDtypeStruct((3,), jnp.float32)
    return jax.eval_shape(family.observation_family().from_l_moments, moments) is not None


def sample_l_moments(family: Family, sample: Sample, plotting: bool) -> Float[Array, "3"]:
    """The first three L-moments of a sample in its frame, unbiased or from plotting positions."""
    n = sample.n
    mean = sample.mean()
    rank = jnp.arange(sample.values.shape[-1], dtype=n.dtype)
    # Estimates of the cdf and of its square at each value.
    if plotting:
        cdf = (rank + 1 - _PLOTTING_OFFSET) / n
        cdf_squared = cdf**2
    else:
        cdf = rank / (n - 1)
        cdf_squared = cdf * (rank - 1) / (n - 2)
    # Plotting positions depend on the origin: for maxima, the mean is the one that moves with them.
    origin = mean if family.fits_location else 0
    values = jnp.where(sample.present, sample.values, 0) - origin
    l2 = sample.total((2 * cdf - 1) * values) / n
    l3 = sample.total((6 * (cdf_squared - cdf) + 1) * values) / n
    return jnp.stack([mean, l2, l3])


def fit_moments(family: Family, plotting: bool, sample: Sample) -> Solution:
    """The PWM fit of one sample. Its log-likelihood is -inf if a value is outside its support."""
    frame = Frame.of(family, sample)
    theta = family.from_l_moments(sample_l_moments(family, frame.enter(sample), plotting))
    assert theta is not None
    least_scale = jnp.finfo(theta.dtype).eps ** 0.75
    valid = jnp.isfinite(theta).all() & (theta[1] > least_scale)
    theta = jnp.where(valid, frame.leave_theta(theta), jnp.nan)
    status = status_where(valid, Status.OK, Status.DEGENERATE)
    return Solution(theta, log_likelihood(family, theta, sample), status)


def moment_covariance(family: Family, theta: Theta, n: Scalar) -> Float[Array, "3 3"]:
    """The asymptotic covariance of (loc, scale, shape). It is NaN unless the variance is finite."""
    l_moments, l_covariance = _standard_moments(family, theta[2])
    units = jnp.stack([theta[1], theta[1], jnp.ones_like(n)])
    jacobian = units[:, None] * jax.jacfwd(family.from_l_moments)(l_moments)
    return jnp.where(family.has_variance(theta[2]), sandwich(jacobian, l_covariance) / n, jnp.nan)


def _standard_moments(
    family: Family, shape: Scalar
) -> tuple[Float[Array, "3"], Float[Array, "3 3"]]:
    """The L-moments at loc 0 and scale 1, and n times the covariance of their estimates.

    For the probability-weighted moments, n Cov(b_r, b_s) = g_rs + g_sr, where g_rs is the integral
    of F(x)^(r+1) F(y)^s (1 - F(y)) over x < y. The variate of x is t, and that of y is t + gap.
    """
    variate = family.variate
    t = jnp.asarray(variate.nodes, shape.dtype)
    t_weights = jnp.asarray(variate.weights, shape.dtype)
    gap = jnp.asarray(UnitExponential.nodes, shape.dtype)
    gap_weights = jnp.asarray(UnitExponential.weights, shape.dtype)
    to_l_moments = jnp.asarray(_PWM_TO_L_MOMENTS, shape.dtype)

    def cdf_powers(variates: Float[Array, "*nodes"]) -> Float[Array, "3 *nodes"]:
        cdf = jnp.exp(variate.log_cdf(variates))
        return jnp.stack([jnp.ones_like(cdf), cdf, cdf**2])

    mass = t_weights * jnp.exp(variate.log_density(t))
    quantiles = family.expand(jnp.where(mass > 0, t, 1), shape)
    terms = jnp.where(mass > 0, mass * quantiles, 0)
    terms = jnp.where(jnp.isfinite(terms), terms, 0)
    pwm = (cdf_powers(t) * terms[None, :]).sum(1)

    upper_t = t[:, None] + gap[None, :]
    log_lower_factor = variate.log_cdf(t) + family.log_slope(t, shape)
    log_upper_factor = variate.log_survival(upper_t) + family.log_slope(upper_t, shape)
    log_integrand = jnp.nan_to_num(log_lower_factor[:, None] + log_upper_factor, nan=-jnp.inf)
    integrand = gap_weights[None, :] * jnp.exp(log_integrand)
    over_gap = (cdf_powers(upper_t) * integrand[None]).sum(2)
    g = (cdf_powers(t)[:, None, :] * over_gap[None, :, :] * t_weights[None, None, :]).sum(2)

    l_moments = (to_l_moments * pwm[None, :]).sum(1)
    return l_moments, sandwich(to_l_moments, g + g.T)
