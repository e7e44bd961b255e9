"""Growth curves: distributions with a mean of 1, from a region's L-CV, L-skewness and L-kurtosis.

As in Hosking and Wallis (1997), those ratios are t, t3 and t4. The shape xi is minus their k.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GEV, GLO, Family, Gumbel, Kappa, Lognormal3, Pearson3
from jaxev.distributions.variates import StandardLogistic
from jaxev.kernels.l_moments import standard_l_moments
from jaxev.numerics.types import Elementwise, Scalar

Ratios = Float[Array, "3"]  # t, t3 and t4
Curve = Float[Array, "4"]  # loc, scale, shape and the kappa's h

# The families of three parameters, which the Z statistic compares. Here the GPD has a location of
# its own, which makes it a kappa with h = 1.
CANDIDATES: dict[str, Family] = {
    "glo": GLO,
    "gev": GEV,
    "lognormal3": Lognormal3,
    "pearson3": Pearson3,
    "gpd": Kappa,
}
CURVES: dict[str, Family] = CANDIDATES | {"gumbel": Gumbel, "kappa": Kappa}

# A kappa has L-moments only if xi < 1 and, for a negative h, xi h < 1.
_MOMENT_BOUND = 0.98
_MIN_XI = -8.0
_H_OF_GLO = -1.0
_MAX_H = 6.0
_BISECTIONS = 30


def fit_curve(name: str, ratios: Ratios) -> Curve:
    """Return the parameters of the named growth curve that has these L-moment ratios."""
    t, t3, t4 = ratios
    # Unlike a constant, this is NaN where the ratios are.
    one = 1 + 0 * t
    family = CURVES[name]
    if family is not Kappa:
        theta = family.from_l_moments(jnp.stack([one, t, t * t3]))
        assert theta is not None
        return jnp.append(theta, 0)

    if name == "gpd":
        xi = (3 * t3 - 1) / (1 + t3)
        h = one
    else:
        xi, h = _kappa_shapes(t3, t4)
    l1, l2, _, _ = _kappa_l_moments(xi, h)
    loc = 1 - t * l1 / l2
    scale = t / l2
    return jnp.stack([loc, scale, xi, h])


def growth_factors(name: str, curve: Curve, gumbel_variates: Elementwise) -> Elementwise:
    """Return the quantiles of a growth curve, at probabilities given as standard Gumbel variates."""
    family = CURVES[name]
    loc, scale, xi, h = curve
    shape: Any = (xi, h) if family is Kappa else xi
    return loc + scale * family.expand(family.variate.from_gumbel(gumbel_variates), shape)


def kurtosis(name: str, t3: Scalar) -> Scalar:
    """Return the L-kurtosis of the member of one of the `CANDIDATES` that has this L-skewness."""
    one = 1 + 0 * t3
    # With three parameters, the shape depends on the L-skewness alone.
    _, _, shape, _ = fit_curve(name, jnp.stack([one, t3, t3]))
    if name == "gpd":
        _, l2, _, l4 = _kappa_l_moments(shape, one)
    else:
        _, l2, _, l4 = standard_l_moments(CURVES[name], shape)
    return l4 / l2


def _kappa_l_moments(xi: Scalar, h: Scalar) -> Float[Array, "4"]:
    return standard_l_moments(Kappa, (xi, h), StandardLogistic)


def _kappa_shapes(t3: Scalar, t4: Scalar) -> tuple[Scalar, Scalar]:
    """Solve for the kappa's xi and h, by nested bisection.

    Above the GLO's line on the L-moment diagram no kappa has these ratios, and the GLO is returned.
    """

    def xi_matching_skewness(h: Scalar) -> Scalar:
        def excess_skewness(xi: Scalar) -> Scalar:
            _, l2, l3, _ = _kappa_l_moments(xi, h)
            lower_tail_is_too_heavy = (h < 0) & (xi * h > _MOMENT_BOUND)
            return jnp.where(lower_tail_is_too_heavy, -1, l3 / l2 - t3)

        return _bisect(excess_skewness, _MIN_XI, _MOMENT_BOUND)

    def kurtosis_shortfall(h: Scalar) -> Scalar:
        _, l2, _, l4 = _kappa_l_moments(xi_matching_skewness(h), h)
        return t4 - l4 / l2

    glo_kurtosis = (1 + 5 * t3**2) / 6
    h = jnp.where(t4 >= glo_kurtosis, _H_OF_GLO, _bisect(kurtosis_shortfall, _H_OF_GLO, _MAX_H))
    return xi_matching_skewness(h), h


def _bisect(increasing: Callable[[Scalar], Scalar], low: float, high: float) -> Scalar:
    """Return the root of an increasing function, or the end of the bracket that is nearer to it."""

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        upper_half = bracket.at[0].set(middle)
        lower_half = bracket.at[1].set(middle)
        return jnp.where(increasing(middle) < 0, upper_half, lower_half)

    return jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.array([low, high])).mean()
