"""The log density of a GEV or a GPD with its first two derivatives, written out for each value.

With z = (x - loc) / scale, the variate is t = log(1 + xi z) / xi. The log density is
-log(scale) - (1 + xi) t, less exp(-t) for a GEV. A test holds the derivatives to autodiff.
"""

import jax.numpy as jnp

from jaxev.numerics.pointwise import PointwiseQuadratic
from jaxev.numerics.series import log1p_ratio_derivatives
from jaxev.numerics.types import Elementwise


def log_density_expansion(
    x: Elementwise, loc: Elementwise, log_scale: Elementwise, xi: Elementwise, of_maxima: bool
) -> PointwiseQuadratic:
    """Return the log density of a GEV, or else of a GPD, in "loc", "scale" (its log) and "xi".

    Beyond an end point the value is -inf, and the derivatives are finite but mean nothing.
    """
    scale = jnp.exp(log_scale)
    z = (x - loc) / scale
    is_inside = xi * z > -1
    z = jnp.where(is_inside, z, 0)

    # The variate, and its derivatives.
    ratio, ratio_slope, ratio_curvature = log1p_ratio_derivatives(xi * z)
    t = z * ratio
    t_z = 1 / (1 + xi * z)
    t_xi = z * z * ratio_slope
    t_xi_xi = z * z * z * ratio_curvature

    # The log density, and its derivatives in t, z and xi.
    hazard = jnp.exp(-t) if of_maxima else jnp.zeros_like(t)
    value = -log_scale - (1 + xi) * t - hazard
    # The brackets keep the digits of a tiny hazard, beside an end point at xi = -1.
    by_t = hazard - (1 + xi)
    by_z = by_t * t_z
    by_z_z = -(hazard + xi * by_t) * t_z * t_z
    by_z_xi = -(1 + hazard * t_xi + z * by_z) * t_z
    by_z_and_log_scale = -(by_z + z * by_z_z)

    inverse_scale = 1 / scale
    slopes = {"loc": -by_z * inverse_scale, "scale": -1 - z * by_z, "xi": by_t * t_xi - t}
    curvatures = {
        ("loc", "loc"): by_z_z * inverse_scale * inverse_scale,
        ("loc", "scale"): -by_z_and_log_scale * inverse_scale,
        ("loc", "xi"): -by_z_xi * inverse_scale,
        ("scale", "scale"): -z * by_z_and_log_scale,
        ("scale", "xi"): -z * by_z_xi,
        ("xi", "xi"): by_t * t_xi_xi - (2 + hazard * t_xi) * t_xi,
    }
    return PointwiseQuadratic(jnp.where(is_inside, value, -jnp.inf), slopes, curvatures)
