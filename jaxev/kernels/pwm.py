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

_PLOTTING_OFFSET = 0.35
_PWM_TO_L_MOMENTS = np.array([[1.0, 0, 0], [-1, 2, 0], [1, -6, 6]])


def has_moment_estimator(family: Family) -> bool:
    moments = jax.ShapeDtypeStruct((3,), jnp.float32)
    return jax.eval_shape(family.observation_family().from_l_moments, moments) is not None


def sample_l_moments(family: Family, sample: Sample, plotting: bool) -> Float[Array, "3"]:
    """The first three L-moments of a sample in its frame, unbiased or from plotting positions."""
    n, mean = sample.n, sample.mean()
    rank = jnp.arange(sample.values.shape[-1], dtype=n.dtype)
    if plotting:
        first = (rank + 1 - _PLOTTING_OFFSET) / n
        second = first**2
    else:
        first = rank / (n - 1)
        second = first * (rank - 1) / (n - 2)
    # Plotting positions depend on the origin: for maxima, the mean is the one that moves with them.
    x = jnp.where(sample.present, sample.values, 0) - (mean if family.fits_location else 0)
    spread, third = sample.total((2 * first - 1) * x), sample.total((6 * (second - first) + 1) * x)
    return jnp.stack([mean, spread / n, third / n])


def fit_moments(family: Family, plotting: bool, sample: Sample) -> Solution:
    """The estimate for one sample. Its log-likelihood is -inf if a value is outside its support."""
    frame = Frame.of(family, sample)
    theta = family.from_l_moments(sample_l_moments(family, frame.enter(sample), plotting))
    assert theta is not None
    valid = jnp.isfinite(theta).all() & (theta[1] > jnp.finfo(theta.dtype).eps ** 0.75)
    theta = jnp.where(valid, frame.leave_theta(theta), jnp.nan)
    status = status_where(valid, Status.OK, Status.DEGENERATE)
    return Solution(theta, log_likelihood(family, theta, sample), status)


def _standard_moments(
    family: Family, shape: Scalar
) -> tuple[Float[Array, "3"], Float[Array, "3 3"]]:
    """The L-moments at loc 0 and scale 1, and n times the covariance of their estimates."""
    variate, dtype = family.variate, shape.dtype
    t, dt = (jnp.asarray(x, dtype) for x in (variate.nodes, variate.weights))
    gap, dgap = (jnp.asarray(x, dtype) for x in (UnitExponential.nodes, UnitExponential.weights))
    to_l = jnp.asarray(_PWM_TO_L_MOMENTS, dtype)

    def powers(at: Array) -> Array:
        cdf = jnp.exp(variate.log_cdf(at))
        return jnp.stack([jnp.ones_like(cdf), cdf, cdf**2])

    weight = dt * jnp.exp(variate.log_density(t))
    integrand = jnp.where(weight > 0, weight * family.expand(jnp.where(weight > 0, t, 1), shape), 0)
    pwm = (powers(t) * jnp.where(jnp.isfinite(integrand), integrand, 0)[None, :]).sum(1)
    # n Cov(b_r, b_s) = g_rs + g_sr, with g_rs the integral of F(x)^(r+1) F(y)^s (1 - F(y)), x < y.
    later = t[:, None] + gap[None, :]
    below = variate.log_cdf(t) + family.log_slope(t, shape)
    above = variate.log_survival(later) + family.log_slope(later, shape)
    both = jnp.nan_to_num(below[:, None] + above, nan=-jnp.inf)
    inner = (powers(later) * (dgap[None, :] * jnp.exp(both))[None]).sum(2)
    g = (powers(t)[:, None, :] * inner[None, :, :] * dt[None, None, :]).sum(2)
    return (to_l * pwm[None, :]).sum(1), sandwich(to_l, g + g.T)


def moment_covariance(family: Family, theta: Theta, n: Scalar) -> Float[Array, "3 3"]:
    """The asymptotic covariance of (loc, scale, shape). NaN unless the variance is finite."""
    moments, covariance = _standard_moments(family, theta[2])
    unit = jnp.stack([theta[1], theta[1], jnp.ones_like(n)])
    jacobian = unit[:, None] * jax.jacfwd(family.from_l_moments)(moments)
    return jnp.where(family.has_variance(theta[2]), sandwich(jacobian, covariance) / n, jnp.nan)
